"""Recordings from files."""

from .columns import ReadingSettings as ReadingSettings
from .sources import (
    RecordingLike as RecordingLike,
    Recordings as Recordings,
    as_recordings as as_recordings,
    read_recording as read_recording,
    recordings_in as recordings_in,
)
