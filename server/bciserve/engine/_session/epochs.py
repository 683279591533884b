"""The decisions of an epoch decoder: one for each marker, when its epoch has ended."""

import bisect
from operator import attrgetter

from bciserve._common import InputError

from .._decisions import LATEST_MARKER, Decision, Fault, Marker, Status, check_marker_name
from .._inference import Evidence
from .decision_maker import UNSCORABLE, DecisionMaker
from .signal_state import NEVER, SignalState

_MOST_WAITING = 4096
_INDEX = attrgetter("sample_index")
_LATE_MARKER = Fault(
    Status.LATE_MARKER, f"The marker came over {LATEST_MARKER:g} s after its epoch. Send it sooner."
)


class Epochs:
    """Holds the markers that wait for their samples. Each epoch ends `delay` samples after it."""

    def __init__(
        self, delay: int, sample_rate: float, state: SignalState, maker: DecisionMaker
    ) -> None:
        self.delay, self._latest = delay, LATEST_MARKER * sample_rate
        self._state, self._maker = state, maker
        self.waiting: list[Marker] = []

    def add(self, marker: Marker) -> list[Decision]:
        """Returns the marker's decision only if it has come too late to wait with the others."""
        end = marker.sample_index + self.delay
        if self._state.position - end > self._latest:
            return [_about(marker, self._maker.withhold(_LATE_MARKER, end))]
        check_marker_name(marker.name)
        if len(self.waiting) == _MOST_WAITING:
            raise InputError(
                f"{_MOST_WAITING} markers are waiting for their samples. "
                "Send each marker with its samples, and check its sample index."
            )
        bisect.insort(self.waiting, marker, key=_INDEX)
        return []

    @property
    def next_end(self) -> int:
        return min(self.waiting[0].sample_index + self.delay, NEVER) if self.waiting else NEVER

    def decide_due(self, evidence: Evidence) -> list[Decision]:
        count = bisect.bisect_right(self.waiting, self._state.position - self.delay, key=_INDEX)
        due, self.waiting = self.waiting[:count], self.waiting[count:]
        return [_about(x, self._decide(x.sample_index + self.delay, evidence)) for x in due]

    def _decide(self, end: int, evidence: Evidence) -> Decision:
        state, maker = self._state, self._maker
        if not state.is_ready(end):
            return maker.withhold(state.why_epoch_is_unusable(end), end)
        if not maker.find_probabilities(evidence.totals_at(state.position - end)):
            return maker.withhold(UNSCORABLE, end)
        maker.weigh(end)
        return maker.decide(end)


def _about(marker: Marker, decision: Decision) -> Decision:
    decision.marker, decision.marker_index = marker
    return decision
