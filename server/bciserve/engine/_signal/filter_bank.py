"""A bank of IIR filters, run as one matrix product per chunk.

A filter is linear in its state and its input, so for a chunk of n samples there is a matrix with
`[next state; output] = matrix @ [state; input]`. On short chunks that product takes a tenth of the
time of a call to `scipy.signal.sosfilt`.
"""

from collections.abc import Callable
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.signal import sosfilt, sosfilt_zi

from bciserve._common import Float64, Schema

from .step import Stage, Step

# In samples. The matrix grows with the square of the length, so longer chunks go in blocks.
_BLOCK = 32

Section = tuple[float, float, float, float, float, float]


class Filter(Schema):
    """A cascade of second-order sections, in scipy's `sos` layout."""

    band: tuple[float, float]
    stops: bool = False  # it removes `band`, and passes the rest
    sections: tuple[Section, ...] = Field(min_length=1, max_length=16)

    @model_validator(mode="after")
    def _check_stable(self) -> Self:
        for *_, a0, a1, a2 in self.sections:
            if a0 != 1 or abs(a2) >= 1 or abs(a1) >= 1 + a2:
                raise ValueError("each section must be stable, with a0 = 1")
        return self


class FilterBank(Step):
    """Runs every filter over every column. The first filter's columns come out first."""

    type: Literal["filter_bank"] = "filter_bank"
    filters: tuple[Filter, ...] = Field(min_length=1, max_length=32)

    def output_width(self, width: int) -> int:
        return width * len(self.filters)

    def prepare(self) -> Callable[[], Stage]:
        matrices = _Matrices(self)
        return lambda: _RunningFilter(matrices).run

    @property
    def has_state(self) -> bool:
        return True

    def summary(self) -> dict[str, Any]:
        kind = "notch" if self.filters[0].stops else self.type
        return {"type": kind, "bands": [list(each.band) for each in self.filters]}


class _Matrices:
    """A bank's matrix for each length of chunk. Sessions share them."""

    def __init__(self, bank: FilterBank) -> None:
        self._cascades = [np.array(each.sections) for each in bank.filters]
        self.settled = np.concatenate([sosfilt_zi(sos).ravel() for sos in self._cascades])
        self._matrices: dict[int, Float64] = {}

    def matrix(self, length: int) -> Float64:
        if length not in self._matrices:
            self._matrices[length] = self._work_out(length)
        return self._matrices[length]

    def _work_out(self, length: int) -> Float64:
        """Each column is what scipy makes of one unit of state or of input."""
        order = len(self.settled)
        units = np.eye(order + length)
        states, outputs, row = [], [], 0
        for sos in self._cascades:
            own_state = units[row : row + 2 * len(sos)].reshape(len(sos), 2, -1)
            output, state = sosfilt(sos, units[order:], axis=0, zi=own_state)
            states.append(state.reshape(-1, len(units)))
            outputs.append(output)
            row += 2 * len(sos)
        # Rows by sample, then filter, so that the product needs no transposing.
        return np.concatenate([*states, np.stack(outputs, axis=1).reshape(-1, len(units))])


class _RunningFilter:
    """One signal's state. While its chunks keep their length, no array is made for them."""

    _state: Float64

    def __init__(self, bank: _Matrices) -> None:
        self._bank, self._length = bank, 0

    def run(self, signal: Float64) -> Float64:
        """(samples, columns) in, (samples, filters * columns) out. The next call overwrites it."""
        if len(signal) != self._length:
            if len(signal) > _BLOCK:
                starts = range(0, len(signal), _BLOCK)
                return np.concatenate([self.run(signal[i : i + _BLOCK]).copy() for i in starts])
            self._fit(signal)
        self._input[...] = signal
        self._matrix.dot(self._before, self._after)
        self._state[...] = self._next_state
        return self._output

    def _fit(self, signal: Float64) -> None:
        settled = self._bank.settled
        # At first, as if that sample had always been there: an electrode's offset makes no step.
        state = self._state if self._length else np.outer(settled, signal[0])
        self._length, order = len(signal), len(settled)
        self._matrix = self._bank.matrix(len(signal))
        self._before = np.concatenate((state, signal))
        self._after = np.empty((len(self._matrix), signal.shape[1]))
        self._state, self._input = self._before[:order], self._before[order:]
        self._next_state = self._after[:order]
        self._output = self._after[order:].reshape(len(signal), -1)
