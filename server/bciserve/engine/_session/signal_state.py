"""Which state a session's signal is in, and since which sample.

    WARMING_UP --a window of valid samples--> READY
    WARMING_UP or READY --bad samples, a bad channel or a gap--> FAULT
    FAULT --the next decision, which reports it--> WARMING_UP, from a cold start

An artifact is no state. It withholds commands while it is in the window, and the filters go on.
"""

import math
from enum import Enum, auto

from .._decisions import Fault, Status

# In seconds: one lost packet of a Bluetooth headset.
LONGEST_BRIDGE = 0.05
_WARMING_UP = Fault(Status.WARMING_UP, "Gathering evidence.")
_LASTING = (Status.BAD_CHANNEL, Status.WRONG_SCALE)


class Phase(Enum):
    WARMING_UP = auto()
    READY = auto()
    FAULT = auto()


class SignalState:
    """Every position and length is a count of the source's samples.

    `started_at` is the last cold start, and `valid_from` the first sample that counts as evidence.
    """

    def __init__(self, sample_rate: float, window: int) -> None:
        self._sample_rate, self.window = sample_rate, window
        self.position = self.started_at = self.valid_from = 0
        self.fault: Fault | None = None
        self._last_fault = _WARMING_UP
        self._last_bridged = -math.inf

    def phase_at(self, position: int) -> Phase:
        """For a decision whose window ends at `position`."""
        if self.fault:
            return Phase.FAULT
        return Phase.READY if position >= self.valid_from + self.window else Phase.WARMING_UP

    def restart(self, settling: int) -> None:
        """A cold start here. The filters need `settling` samples before their output counts."""
        self.started_at, self.valid_from = self.position, self.position + settling

    def clear_fault(self) -> None:
        """It has been reported."""
        self._last_fault, self.fault = self.fault or self._last_fault, None

    def bridge(self, lost: int) -> bool:
        """Whether a gap is short and rare enough to fill in with the last sample."""
        rare = self.position - self._last_bridged >= self._sample_rate
        running = not self.fault and self.position > self.started_at
        if bridged := rare and running and lost <= LONGEST_BRIDGE * self._sample_rate:
            self._last_bridged = self.position
        return bridged

    def why_not_ready(self, position: int, block: int) -> Fault:
        """A fault that lasts stays the reason until a `block` of samples has passed the checks."""
        unchecked = self._last_fault.status in _LASTING and position < self.started_at + block
        return self._last_fault if unchecked else _WARMING_UP

    def why_epoch_is_unusable(self, end: int) -> Fault:
        restarted_within = end - self.window < self.started_at
        return self.fault or (self._last_fault if restarted_within else _WARMING_UP)
