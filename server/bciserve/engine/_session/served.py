"""A session as a server holds it: timed, and able to follow another and take its place."""

from .._decisions import Decision, Fault
from .._inference import Stopwatch
from .handover_state import Adapted, HandoverState
from .session import Session
from .signal_state import Phase


class ServedSession(Session):
    @property
    def stopwatch(self) -> Stopwatch:
        return self._stopwatch

    def withhold_before(self, sample_index: int, fault: Fault) -> None:
        """As `expire`, for any fault."""
        self._maker.withheld_before, self._maker.withheld_for = sample_index, fault

    def handover_state(self) -> HandoverState:
        return HandoverState(
            self._state.started_at,
            self._clock,
            self._settings.decision_rate,
            self._overrides,
            self.classes,
            self._maker.policy_state.paused_until,
            self._maker.withheld_before,
            self._epochs.waiting if self._epochs else (),
            self._adapted(),
        )

    def follow(self, old: HandoverState, start: int) -> None:
        """Takes the old session's samples from `start` on, and makes no decisions."""
        self._state.position, self._decides_by_clock = start, False
        self._maker.order_classes(old.classes or self.classes)
        self._copy_settings(old)
        self._start_cold()

    def is_ready(self, settling: int) -> bool:
        """It has been past its warm-up for `settling` samples."""
        return self._state.phase_at(self.position - settling) is Phase.READY

    def take_over(self, old: HandoverState) -> list[Decision]:
        """Starts to decide. Returns its answers to the old session's markers that are due."""
        self._copy_settings(old)
        if old.adapted:
            self._adapted().copy_from(old.adapted)
        self._maker.policy_state.paused_until = old.paused_until
        self._decides_by_clock = not self._epochs
        self._stopwatch.front_end = self._stopwatch.graph = 0.0
        return [decision for marker in old.markers for decision in self.mark(*marker)]

    def _copy_settings(self, old: HandoverState) -> None:
        self.configure(decision_rate=old.decision_rate, **old.overrides)
        self._maker.withheld_before = old.withheld_before
        self._clock = old.clock.after(self.position)

    def _adapted(self) -> Adapted:
        return Adapted(self._manifest, self._check.levels, self._baseline)
