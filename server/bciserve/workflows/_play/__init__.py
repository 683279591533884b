"""The page that leads from a headset to a game. Its scripts are in `static`."""

from .page_server import play
