"""Making a decoder with no recording, and describing a file. None of it needs a server."""

from .converted_decoder import convert
from .description import inspect
from .starter_decoder import MOST_STARTER_CHANNELS, starter
