"""The recent rows of an endless sequence, contiguous in memory."""

import operator
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

_Number = TypeVar("_Number", np.float32, np.float64)


class History(Generic[_Number]):
    """Holds the newest block of rows, and at least `keep` rows before it.

    Rows move only when the buffer fills, so the cost of a row does not depend on `keep`.
    """

    def __init__(self, keep: int, width: int, dtype: type[_Number]) -> None:
        self.keep = keep
        self._rows: NDArray[_Number] = np.zeros((1, width), dtype)
        self._end = 1  # a row of zeros stands before the first real one

    def extend(self, count: int) -> NDArray[_Number]:
        """Room for `count` new rows, for the caller to fill."""
        if self._end + count > len(self._rows):
            kept = self._rows[max(0, self._end - self.keep) : self._end]
            self._rows = np.empty((2 * self.keep + count, kept.shape[1]), kept.dtype)
            self._end = len(kept)
            self._rows[: self._end] = self._carry_over(kept)
        self._end += count
        return self._rows[self._end - count : self._end]

    def rows(self, count: int, back: int) -> NDArray[_Number]:
        """The `count` rows that end `back` rows before the newest."""
        return self._rows[self._end - back - count : self._end - back]

    def _carry_over(self, kept: NDArray[_Number]) -> NDArray[_Number]:
        return kept


class RunningTotals(History[np.float64]):
    """Cumulative sums, so that the sum over any window is one subtraction."""

    def add(self, values: NDArray[np.float32]) -> None:
        self.extend(len(values))[...] = values
        totals = self._rows[self._end - len(values) - 1 : self._end]
        np.add.accumulate(totals, out=totals)

    def sum(self, count: int, back: int) -> list[float]:
        last = self._end - back - 1
        before, after = self._rows[last - count : last + 1 : count].tolist()
        return list(map(operator.sub, after, before))

    def _carry_over(self, kept: NDArray[np.float64]) -> NDArray[np.float64]:
        # Only differences matter. Starting from zero again keeps an old session exact.
        return kept - kept[:1]
