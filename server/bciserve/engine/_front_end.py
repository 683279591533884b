"""The causal signal chain ahead of the graph. Training and serving both run this code."""

import functools
from collections.abc import Callable, Sequence

import numpy as np
from scipy.signal import lfilter

from ._arrays import Float64
from ._block_filter import BlockFilter
from ._steps import FilterBank, Mix, Standardise, Step

_State = Float64 | None
_Stage = Callable[[Float64, _State], tuple[Float64, _State]]


class FrontEnd:
    """Shared by sessions. Each keeps the state that `cold_state` gives it."""

    def __init__(self, steps: Sequence[Step]) -> None:
        self._stages = [_compile(step) for step in steps]

    def cold_state(self) -> list[_State]:
        return [None] * len(self._stages)

    def __call__(self, signal: Float64, state: list[_State]) -> Float64:
        """One or more finite (samples, channels) in, (samples, features) out. Updates `state`."""
        for index, stage in enumerate(self._stages):
            signal, state[index] = stage(signal, state[index])
        return signal


def _compile(step: Step) -> _Stage:
    match step:
        case FilterBank():
            return BlockFilter(step)
        case Mix():
            matrix = np.array(step.matrix)
            return lambda signal, _: (signal.dot(matrix), None)
        case Standardise() if step.weight:
            return functools.partial(_standardise_moving, step)
        case Standardise():
            mean, scale = np.array(step.mean), np.array(step.scale)
            return lambda signal, _: ((signal - mean) / scale, None)


def _standardise_moving(
    step: Standardise, signal: Float64, state: _State
) -> tuple[Float64, Float64]:
    """The state is three rows: the mean, the variance, and the least that the variance may be."""
    if state is None:
        usual = np.square(step.scale)
        state = np.stack([np.array(step.mean), usual, 1e-4 * usual])
    kept = 1 - step.weight

    def smooth(values: Float64, last: Float64) -> Float64:
        return np.asarray(lfilter([step.weight], [1, -kept], values, 0, zi=kept * last[None])[0])

    means = smooth(signal, state[0])
    centred = signal - means
    variances = smooth(centred * centred, state[1])
    next_state = np.stack([means[-1], variances[-1], state[2]])
    return centred / np.sqrt(np.maximum(variances, state[2])), next_state
