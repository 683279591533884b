"""The simplest policy: one verdict for each window of signal."""

from collections.abc import Sequence
from typing import Literal

from pydantic import Field

from .policy import MARGIN, Integrator, Policy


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

    def add(
        self, probabilities: Sequence[float], interval: float, window: float, barred: Sequence[int]
    ) -> float:
        self.levels = list(probabilities)
        self._windows += min(1.0, interval / window)
        if self._windows < 1 - MARGIN:
            return 0.0
        self._windows = 0.0
        return max(probabilities)

    def restart(self) -> None:
        super().restart()
        self._windows = 0.0
