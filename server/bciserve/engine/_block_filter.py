"""A bank of IIR filters as one matrix product per chunk.

A filter is linear in its state and its input, so for a chunk of n samples there is a matrix with
`[next state; output] = matrix @ [state; input]`. On short chunks that product takes a tenth of the
time of a call to `scipy.signal.sosfilt`.
"""

import numpy as np
from scipy.signal import sosfilt, sosfilt_zi

from ._arrays import Float64
from ._steps import FilterBank

# The matrix grows with the square of the length, so longer chunks go in blocks.
_BLOCK = 32


class BlockFilter:
    """Shared by sessions. Each keeps its own state, of shape (order, columns)."""

    def __init__(self, bank: FilterBank) -> None:
        self._cascades = [np.array(each.sections) for each in bank.filters]
        self._settled = np.concatenate([sosfilt_zi(sos).ravel() for sos in self._cascades])
        self._order = len(self._settled)
        self._matrices: dict[int, Float64] = {}

    def __call__(self, signal: Float64, state: Float64 | None) -> tuple[Float64, Float64]:
        """(samples, columns) in; (samples, filters * columns) and the next state out."""
        if state is None:
            # As if the first sample had always been there: an electrode's offset makes no step.
            state = np.outer(self._settled, signal[0])
        length = len(signal)
        if length > _BLOCK:
            outputs = []
            for start in range(0, length, _BLOCK):
                output, state = self(signal[start : start + _BLOCK], state)
                outputs.append(output)
            return np.concatenate(outputs), state

        matrix = self._matrices.get(length)
        if matrix is None:
            matrix = self._matrices[length] = self._matrix(length)
        result = matrix.dot(np.concatenate((state, signal)))
        return result[self._order :].reshape(length, -1), result[: self._order]

    def _matrix(self, length: int) -> Float64:
        """Each column is what scipy makes of one unit of state or of input."""
        units = np.eye(self._order + length)
        states, outputs, row = [], [], 0
        for sos in self._cascades:
            own_state = units[row : row + 2 * len(sos)].reshape(len(sos), 2, -1)
            output, state = sosfilt(sos, units[self._order :], axis=0, zi=own_state)
            states.append(state.reshape(-1, len(units)))
            outputs.append(output)
            row += 2 * len(sos)
        # Rows by sample, then filter, so that the product needs no transposing.
        return np.concatenate([*states, np.stack(outputs, axis=1).reshape(-1, len(units))])
