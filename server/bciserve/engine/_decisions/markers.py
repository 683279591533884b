"""The markers of an epoch decoder that still wait for their samples."""

import bisect
from typing import NamedTuple

from bciserve._common import InputError

# How long after its epoch has ended a marker can still be scored, in seconds.
LATEST_MARKER = 2.0

_MOST_WAITING = 4096
_LONGEST_NAME = 1000


class Marker(NamedTuple):
    name: str
    sample_index: int


class Markers:
    """A marker's epoch ends `delay` samples after it."""

    def __init__(self, delay: int) -> None:
        self.delay = delay
        self.waiting: list[Marker] = []

    def add(self, marker: Marker) -> None:
        check_marker_name(marker.name)
        if len(self.waiting) == _MOST_WAITING:
            raise InputError(
                f"{_MOST_WAITING} markers are waiting for their samples. "
                "Send each marker with its samples, and check its sample index."
            )
        bisect.insort(self.waiting, marker, key=_index)

    def take_due(self, position: int) -> list[Marker]:
        """Those whose epochs have ended by `position`, in order."""
        count = bisect.bisect_right(self.waiting, position - self.delay, key=_index)
        due, self.waiting = self.waiting[:count], self.waiting[count:]
        return due


def check_marker_name(name: str) -> str:
    if len(name) > _LONGEST_NAME:
        raise InputError(f"A marker's name is too long. Use up to {_LONGEST_NAME} characters.")
    return name


def _index(marker: Marker) -> int:
    return marker.sample_index
