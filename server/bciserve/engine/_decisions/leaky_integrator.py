"""A policy that smooths the probabilities over time."""

import math
from collections.abc import Sequence
from typing import Literal

from pydantic import Field

from .policy import Integrator, Policy


class LeakyIntegrator(Policy):
    """Smooths the probabilities exponentially, and commands a class that passes `threshold`.

    Attributes:
        type: Always "leaky_integrator".
        time_constant: Of the smoothing, in seconds.
        threshold: The smoothed probability that a class must pass, from 0.5 to under 1.
        pause: Seconds with no command after each one.

    Raises:
        ValueError: A field is out of range.
    """

    type: Literal["leaky_integrator"] = "leaky_integrator"
    time_constant: float = Field(default=1.0, gt=0)
    # From a half up, only one class can pass at a time.
    threshold: float = Field(default=0.8, ge=0.5, lt=1)
    pause: float = Field(default=1.0, ge=0)

    def _integrator(self, class_count: int) -> Integrator:
        return _Smoother(class_count, self)


class _Smoother(Integrator):
    def __init__(self, class_count: int, policy: LeakyIntegrator) -> None:
        super().__init__(class_count, policy.threshold)
        self._time_constant = policy.time_constant

    def add(
        self, probabilities: Sequence[float], interval: float, window: float, barred: Sequence[int]
    ) -> float:
        kept = math.exp(-interval / self._time_constant)
        self.levels = [
            new + kept * (old - new) for old, new in zip(self.levels, probabilities, strict=True)
        ]
        return max(self.levels)

    def restart(self) -> None:
        self.levels = [1 / self.class_count] * self.class_count
