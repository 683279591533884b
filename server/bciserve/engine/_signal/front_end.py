"""The causal signal chain ahead of the graph. Training and serving both run this code."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.signal import lfilter

from bciserve._common import Float64

from .filter_bank import BlockFilter, RunningFilter
from .step import FilterBank, Mix, Standardise, Step

# One or more finite (samples, columns) in. Its next call may overwrite what comes out.
Stage = Callable[[Float64], Float64]


class FrontEnd:
    """Shared by sessions. Each runs its chunks through its own `stages`, which hold state."""

    def __init__(self, steps: Sequence[Step]) -> None:
        self._makers = [_maker_of(step) for step in steps]

    def stages(self) -> list[Stage]:
        return [make() for make in self._makers]

    def __call__(self, signal: Float64) -> Float64:
        """A whole signal, from a cold start: (samples, channels) in, (samples, features) out."""
        for stage in self.stages():
            signal = stage(signal)
        return signal


def _maker_of(step: Step) -> Callable[[], Stage]:
    match step:
        case FilterBank():
            bank = BlockFilter(step)
            return lambda: RunningFilter(bank).run
        case Mix():
            matrix = np.array(step.matrix)
            return lambda: lambda signal: signal.dot(matrix)
        case Standardise() if step.weight:
            return lambda: _MovingStandard(step).run
        case Standardise():
            mean, scale = np.array(step.mean), np.array(step.scale)
            return lambda: lambda signal: (signal - mean) / scale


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
