"""Recordings from files as labs have them, and from objects in memory.

To add a format, write a file in `formats` with a function marked `@reads`, and import it here.
"""

from .annotations import is_bad_span
from .columns import READERS, ReadingSettings
from .formats import (
    bci2000,
    brainvision,
    cnt,
    edf,
    eeglab,
    egi,
    enobio,
    fif,
    gdf,
    matlab,
    npz,
    tables,
    xdf,
)
from .sources import RecordingLike, Recordings, as_recordings, read_recording
