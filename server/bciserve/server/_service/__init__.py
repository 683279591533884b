"""Putting a server together: its settings, its start and stop, its process and its log."""

from .config import load_config
from .embedded import EmbeddedServer
from .process import freeze_gc, serve
from .server import Server, ServerSettings
