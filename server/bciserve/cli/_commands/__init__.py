"""The commands, a file for each group. To start quickly, each imports only when it runs."""

from . import (
    access,
    converting,
    deleting,
    demos,
    files,
    lsl,
    playing,
    recording,
    serving,
    steering,
    training,
    versions,
)
