"""The markers of an epoch decoder that still wait for their samples."""

import bisect
from typing import NamedTuple

from ._errors import InputError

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
        self._waiting: list[Marker] = []

    def add(self, marker: Marker) -> None:
        if len(marker.name) > _LONGEST_NAME:
            raise InputError(f"A marker's name is too long. Use up to {_LONGEST_NAME} characters.")
        if len(self._waiting) == _MOST_WAITING:
            raise InputError(
                f"{_MOST_WAITING} markers are waiting for their samples. "
                "Send each marker with its samples, and check its sample index."
            )
        bisect.insort(self._waiting, marker, key=_index)

    def take_due(self, position: int) -> list[Marker]:
        """Those whose epochs have ended by `position`, in order."""
        count = bisect.bisect_right(self._waiting, position - self.delay, key=_index)
        due, self._waiting = self._waiting[:count], self._waiting[count:]
        return due


def _index(marker: Marker) -> int:
    return marker.sample_index
