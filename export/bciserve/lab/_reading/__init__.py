"""Recordings from files as labs have them, and from objects in memory.

To add a format, write a file with a function marked `@reads`, and import it here.
"""

from . import raw, tables, xdf
from .columns import ReadingSettings
from .sources import RecordingLike, Recordings, as_recordings, read_recording
