"""Whether a live source delivers samples at the rate that it declares. It does no I/O.

Samples can arrive late but not early. So each second is judged by its best moment: the arrival at
which delivery was furthest ahead of the clock.
"""

import itertools
from collections import deque

_PERIOD = 1.0
# (periods in a span, tolerance): a large error shows soon, and 250 Hz for 256 Hz in ten seconds.
_SCALES = ((1, 0.05), (3, 0.015))
# One slow span is a loss or a stall. Only several in a row are a wrong rate.
_SPANS_OF_PROOF = 3


class RateCheck:
    """`wrong_rate` is the measured rate in Hz while it is too far off, and otherwise None."""

    def __init__(self, sample_rate: float) -> None:
        self._rate = sample_rate
        self.wrong_rate: float | None = None
        # For each recent period: the time of its best moment, and the samples delivered by then.
        self._best: deque[tuple[float, int]] = deque(maxlen=_SCALES[-1][0] * _SPANS_OF_PROOF + 1)
        self._period_end = -float("inf")

    def take(self, delivered: int, arrival: float) -> None:
        """`delivered` counts all samples so far, and `arrival` is in seconds on a steady clock."""
        best = self._best
        if arrival >= self._period_end:
            self._judge()
            best.append((arrival, delivered))
            self._period_end = arrival + _PERIOD
        elif delivered - best[-1][1] > (arrival - best[-1][0]) * self._rate:
            best[-1] = arrival, delivered

    def _judge(self) -> None:
        if self.wrong_rate:
            # Half the tolerance, so that a rate near the limit does not come and go.
            periods, tolerance = _SCALES[-1]
            [error] = self._errors(periods, 1)
            self.wrong_rate = self._rate * (1 + error) if abs(error) > tolerance / 2 else None
            if not self.wrong_rate:
                self._best.clear()
            return
        for periods, tolerance in _SCALES:
            errors = sorted(self._errors(periods, _SPANS_OF_PROOF))
            if errors and (errors[0] > tolerance or errors[-1] < -tolerance):
                self.wrong_rate = self._rate * (1 + errors[len(errors) // 2])
                return

    def _errors(self, periods: int, spans: int) -> list[float]:
        """The relative error of the rate in each of the latest spans, if there are that many."""
        moments = list(self._best)[::-periods][: spans + 1]
        if len(moments) <= spans:
            return []
        return [
            (last - first) / self._rate / (end - start) - 1
            for (end, last), (start, first) in itertools.pairwise(moments)
        ]
