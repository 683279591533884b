"""Putting a server together: its settings, its start and stop, its process and its log."""

from .config import load_config
from .process import freeze_gc, serve
from .server import Server, ServerSettings, add_route
