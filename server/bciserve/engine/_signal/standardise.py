"""Scaling each column to zero mean and unit variance, by fixed or by moving statistics."""

from collections.abc import Callable
from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy.signal import lfilter

from bciserve._common import Float64

from .step import Refittable, Stage

# After this many time constants, under 1% of where a moving mean started is left in it.
_TIME_CONSTANTS = 5


class Standardise(Refittable):
    """`(signal - mean) / scale`, column by column.

    With a `weight`, those are only where they start: each sample then moves the mean and the
    variance by that share of the way.
    """

    type: Literal["standardise"] = "standardise"
    mean: tuple[float, ...]
    scale: tuple[Annotated[float, Field(gt=0)], ...]
    weight: float = Field(default=0, ge=0, lt=1)

    def output_width(self, width: int) -> int:
        if not len(self.mean) == len(self.scale) == width:
            raise ValueError(f"standardising needs {width} means and scales")
        return width

    def prepare(self) -> Callable[[], Stage]:
        if self.weight:
            return lambda: _MovingStandard(self).run
        mean, scale = np.array(self.mean), np.array(self.scale)
        return lambda: lambda signal: (signal - mean) / scale

    @property
    def has_state(self) -> bool:
        return bool(self.weight)

    @property
    def memory(self) -> float:
        return _TIME_CONSTANTS / self.weight if self.weight else 0.0


class _MovingStandard:
    def __init__(self, step: Standardise) -> None:
        self._weight = step.weight
        self._mean, self._variance = np.array(step.mean), np.square(step.scale)
        self._least_variance = 1e-4 * self._variance

    def run(self, signal: Float64) -> Float64:
        means = self._smooth(signal, self._mean)
        centred = signal - means
        variances = self._smooth(centred * centred, self._variance)
        self._mean, self._variance = means[-1], variances[-1]
        return np.asarray(centred / np.sqrt(np.maximum(variances, self._least_variance)))

    def _smooth(self, values: Float64, last: Float64) -> Float64:
        kept = 1 - self._weight
        return np.asarray(lfilter([self._weight], [1, -kept], values, 0, zi=kept * last[None])[0])
