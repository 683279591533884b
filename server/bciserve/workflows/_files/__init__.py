"""Making a starter decoder, and describing a file. Neither needs a server."""

from .description import inspect
from .starter_decoder import starter
