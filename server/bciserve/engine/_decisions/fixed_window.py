"""The simplest policy: one verdict for each window of signal."""

from typing import Literal

from pydantic import Field

from .._compiled import Flags, Vector, copy, kernel
from .policy import MARGIN, Integrator, Policy, highest


class FixedWindow(Policy):
    """Once in each window's length, commands the most probable class.

    Attributes:
        type: Always "fixed_window".
        threshold: The probability that the class must pass, from 0 to under 1.
        pause: Seconds with no command after each one.

    Raises:
        ValueError: A field is out of range.
    """

    type: Literal["fixed_window"] = "fixed_window"
    threshold: float = Field(default=0.0, ge=0, lt=1)
    pause: float = Field(default=0.0, ge=0)

    def _integrator(self, class_count: int) -> Integrator:
        return _Countdown(class_count, self.threshold)


class _Countdown(Integrator):
    _windows: float  # since the last verdict

    @kernel
    def add(self, probabilities: Vector, interval: float, window: float, barred: Flags) -> float:
        copy(probabilities, self.levels)
        self._windows += min(1.0, interval / window)
        if self._windows < 1 - MARGIN:
            return 0.0
        self._windows = 0.0
        return float(probabilities[highest(probabilities)])

    @kernel
    def restart(self) -> None:
        self._windows = 0.0
        for k in range(len(self.levels)):
            self.levels[k] = 0.0
