"""The calls that stay open, `Stream` and `Watch`, and their buffers in each direction."""

from .axis import Axis
from .stream import Stream
from .watch import Watch
