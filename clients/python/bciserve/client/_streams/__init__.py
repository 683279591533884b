"""The calls that stay open, `Stream` and `Watch`, and their buffers in each direction."""

from .stream import Stream
from .watch import Watch
