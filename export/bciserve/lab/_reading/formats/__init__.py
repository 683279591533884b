"""One file for each format. `_reading/__init__.py` imports it, which registers its reader."""
