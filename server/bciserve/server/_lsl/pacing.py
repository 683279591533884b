"""Finds lost and late samples from an LSL stream's timestamps and arrival times. It does no I/O.

Samples are counted, never timed one by one: amplifiers send in bursts and stamp them late. A stamp
can be late but not early, so the least delay over a second is the one to trust.
"""

import math

from .._intake import RateCheck

_PERIOD = 1.0
# In seconds. No burst is this long, so a larger jump in the stamps is a gap or a new clock.
_LONGEST_BURST = 1.0
_SMALLEST_LOSS = 0.1
# Samples that have waited this much longer than usual are too old to act on.
_STALE = 0.75
_DRIFT = 0.01


class StreamTiming:
    """`position` counts the source's samples, lost ones included. A replay has no wall clock."""

    def __init__(self, sample_rate: float, *, live: bool) -> None:
        self._rate, self._live = sample_rate, live
        self.position = 0
        self._rate_check = RateCheck(sample_rate)
        self._delivered = 0
        self._last_stamp: float | None = None
        self._last_arrival = 0.0
        self._transit = math.inf  # the least of arrival - stamp, lately
        # The least of stamp - position / rate, in the last whole period and in this one.
        self._origin = self._new_origin = math.inf
        self._period_end = 0.0

    @property
    def wrong_rate(self) -> float | None:
        """The measured rate, while it is far off."""
        return self._rate_check.wrong_rate or None

    def take(self, count: int, first: float, last: float, arrival: float) -> tuple[int, int]:
        """Take in `count` samples with no jump among their stamps, `first` to `last`.

        Returns how many samples were lost before them, and how many of them are too old to use.
        """
        lost = 0
        if self._last_stamp is None or abs(step := first - self._last_stamp) > _LONGEST_BURST:
            if self._last_stamp is not None:
                # After a jump of the clock, nobody knows. Anything too long to bridge will do.
                lost = round(self._rate * (step if 0 < step < 3600 else _LONGEST_BURST))
                if not 0 < step < arrival - self._last_arrival + _LONGEST_BURST:
                    self._transit = math.inf
            self._origin = self._new_origin = math.inf
            self._period_end = last + _PERIOD
        elif first >= self._period_end:
            if (slip := self._new_origin - self._origin) > _SMALLEST_LOSS and not self.wrong_rate:
                lost = round(slip * self._rate)
            self._origin, self._new_origin = self._new_origin - lost / self._rate, math.inf
            self._period_end = last + _PERIOD
        self.position += lost + count
        self._new_origin = min(self._new_origin, last - (self.position - 1) / self._rate)
        stale = self._watch_clock(count, first, last, arrival) if self._live else 0
        self._last_stamp, self._last_arrival = last, arrival
        return lost, stale

    def index_at(self, stamp: float) -> float:
        """The position of the sample with this stamp, or infinity before the first sample."""
        return (stamp - min(self._origin, self._new_origin)) * self._rate

    def _watch_clock(self, count: int, first: float, last: float, arrival: float) -> int:
        self._delivered += count
        self._rate_check.take(self._delivered, arrival)
        if self.wrong_rate:
            self._transit = math.inf
        allowance = _DRIFT * (arrival - self._last_arrival)
        self._transit = min(self._transit + allowance, arrival - last)
        oldest_fresh = arrival - self._transit - _STALE
        if first >= oldest_fresh:
            return 0
        return (
            count
            if last <= oldest_fresh
            else math.ceil(count * (oldest_fresh - first) / (last - first))
        )


def pieces(stamps: list[float]) -> list[slice]:
    """Cut where the stamps jump."""
    if max(stamps) - min(stamps) <= _LONGEST_BURST:
        return [slice(0, len(stamps))]
    cuts = [k for k in range(1, len(stamps)) if abs(stamps[k] - stamps[k - 1]) > _LONGEST_BURST]
    return list(map(slice, [0, *cuts], [*cuts, len(stamps)]))
