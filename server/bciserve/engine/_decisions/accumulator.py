"""The usual policy: a sequential test on each class's log odds."""

import math
from collections.abc import Sequence
from typing import Literal

from pydantic import Field

from .policy import MARGIN, Integrator, Policy

# No probability counts as higher, so that one wild decision cannot outweigh its neighbours.
_SUREST = 0.999


class Accumulator(Policy):
    """Adds up each class's log odds, and commands a class whose sum passes `bound`.

    Windows overlap, so each decision adds its log odds times `hop / window`. A class whose
    probability is falling gives no command, and nor do the samples that have already given one.

    Attributes:
        type: Always "accumulator".
        bound: The sum of natural log odds that a class must pass.
        neutral: The probability that adds nothing, from 0.5 to under 1. Less takes evidence away.
        pause: Seconds with no command after each one.

    Raises:
        ValueError: A field is out of range.
    """

    type: Literal["accumulator"] = "accumulator"
    bound: float = Field(default=0.2, gt=0)
    neutral: float = Field(default=0.6, ge=0.5, lt=1)
    pause: float = Field(default=1.0, ge=0)

    def _integrator(self, class_count: int) -> Integrator:
        return _LogOddsSum(class_count, self)


class _LogOddsSum(Integrator):
    def __init__(self, class_count: int, policy: Accumulator) -> None:
        super().__init__(class_count, policy.bound)
        self._neutral = _log_odds(policy.neutral)

    def add(
        self, probabilities: Sequence[float], interval: float, window: float, barred: Sequence[int]
    ) -> float:
        if interval == math.inf:
            self.restart()
        share, levels, trend = min(1.0, interval / window), [], self._trend
        for index, (level, new) in enumerate(zip(self.levels, probabilities, strict=True)):
            trend[index] += min(1.0, 2 * share) * (new - trend[index])
            if level or new > 0.5:
                level += share * (_log_odds(new) - self._neutral)
            levels.append(level if level > 0.0 and index not in barred else 0.0)
        self.levels = levels
        top = levels.index(most := max(levels))
        # For a window's length after the user lets go, the odds are still high, but falling.
        holding = probabilities[top] >= min(trend[top] - MARGIN, _SUREST)
        return most if holding and probabilities[top] > 0.5 else 0.0

    def forget(self) -> None:
        super().forget()
        self._trend = [0.0] * self.class_count  # the probabilities over the last half window


def _log_odds(probability: float) -> float:
    bounded = min(_SUREST, max(1 - _SUREST, probability))
    return math.log(bounded / (1 - bounded))
