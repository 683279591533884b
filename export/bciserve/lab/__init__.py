"""Recordings, training and evaluation. Needs the `lab` extra."""

import importlib.util

from bciserve._common import MissingExtraError, install_command

if not all(map(importlib.util.find_spec, ("lazy_loader", "mne", "pyxdf", "sklearn", "torch"))):
    raise MissingExtraError(
        "This needs torch and MNE, which the base install leaves out. "
        f"Add the `lab` extra: {install_command('lab')}"
    )

import lazy_loader

# torch takes seconds to import, and reading a recording does not need it. The public names are
# those in __init__.pyi.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
