"""The causal signal chain ahead of the graph. Training and serving both run this code."""

from collections.abc import Callable, Sequence

import numpy as np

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
        case Standardise():
            mean, scale = np.array(step.mean), np.array(step.scale)
            return lambda signal, _: ((signal - mean) / scale, None)
