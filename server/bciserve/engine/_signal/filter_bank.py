"""A bank of IIR filters as one matrix product per chunk.

A filter is linear in its state and its input, so for a chunk of n samples there is a matrix with
`[next state; output] = matrix @ [state; input]`. On short chunks that product takes a tenth of the
time of a call to `scipy.signal.sosfilt`.
"""

import numpy as np
from scipy.signal import sosfilt, sosfilt_zi

from bciserve._common import Float64

from .step import FilterBank

# The matrix grows with the square of the length, so longer chunks go in blocks.
_BLOCK = 32


class BlockFilter:
    """The matrices, which sessions share."""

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


class RunningFilter:
    """One signal's state. While its chunks keep their length, no array is made for them."""

    _state: Float64

    def __init__(self, bank: BlockFilter) -> None:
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
