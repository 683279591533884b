"""From probabilities to commands."""

import math
from collections.abc import Sequence
from typing import Literal

from pydantic import Field

from ._schema import Schema


class LeakyIntegrator(Schema):
    """Smooth the probabilities, give a command when one passes `threshold`, then pause.

    `time_constant` and `pause` are seconds, and mean the same at any decision rate.
    """

    type: Literal["leaky_integrator"] = "leaky_integrator"
    time_constant: float = Field(default=1.0, gt=0)
    # From a half up, only one class can pass at a time.
    threshold: float = Field(default=0.8, ge=0.5, lt=1)
    pause: float = Field(default=1.0, ge=0)


class Commander:
    """One session's smoothed evidence and pause. Times are seconds of signal."""

    def __init__(self, policy: LeakyIntegrator, class_count: int, rest: int | None) -> None:
        self.policy = policy
        self._rest = rest
        self._undecided = [1 / class_count] * class_count
        self._levels = self._undecided
        self.paused_until = 0.0

    def forget(self) -> None:
        """Drop pending evidence. A pause goes on."""
        self._levels = self._undecided

    def update(self, probabilities: Sequence[float], now: float, interval: float) -> int | None:
        """Take in a decision that stands for `interval` seconds. Returns the class to command."""
        if now < self.paused_until:
            return None
        policy = self.policy
        kept = math.exp(-interval / policy.time_constant)
        self._levels = levels = [
            new + kept * (old - new) for old, new in zip(self._levels, probabilities, strict=True)
        ]
        top = max(levels)
        if top <= policy.threshold or (winner := levels.index(top)) == self._rest:
            return None
        self.forget()
        # The margin keeps rounding from deciding whether the pause's last instant is inside it.
        self.paused_until = now + policy.pause + 1e-9 if policy.pause else 0.0
        return winner
