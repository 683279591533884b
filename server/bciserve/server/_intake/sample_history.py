"""The last seconds of a session's raw samples, for a new decoder to catch up on."""

import numpy as np

from bciserve._common import Float32
from bciserve.engine._compiled import Integers, Matrix32, State, kernel

# Covers the longest memory of any front end that training makes, with its window.
_SECONDS = 24
_MOST_BYTES = 64 << 20


class SampleHistory(State):
    _samples: Matrix32  # a ring
    _indices: Integers
    _count: int
    _end: int  # the index of the next sample

    def __init__(self, width: int, sample_rate: float) -> None:
        length = min(round(_SECONDS * sample_rate), _MOST_BYTES // (4 * width + 8))
        self._make_room(length, width)

    @property
    def oldest(self) -> int:
        first = max(0, self._count - len(self._indices)) % len(self._indices)
        return int(self._indices[first]) if self._count else self._end

    def forget(self) -> None:
        self._make_room(1, self._samples.shape[1])

    def since(self, index: int) -> list[tuple[int, Float32]]:
        """A copy, from about `index` on: each run of samples with the index of its first."""
        held = min(self._count, len(self._indices), max(0, self._end - index))
        rows = np.arange(self._count - held, self._count) % len(self._indices)
        samples, indices = self._samples.take(rows, axis=0), self._indices[rows]
        starts = np.flatnonzero(np.diff(indices, prepend=-2) != 1)
        runs = zip(indices[starts].tolist(), np.split(samples, starts)[1:], strict=True)
        return [*runs, (self._end, samples[:0])]  # the last one shows a gap at the very end

    def _make_room(self, length: int, width: int) -> None:
        self._samples, self._count = np.zeros((length, width), np.float32), 0
        self._indices = np.zeros(length, np.int64)

    @kernel
    def add(self, first: int, samples: Matrix32) -> None:
        for t in range(len(samples)):
            row = (self._count + t) % len(self._indices)
            self._indices[row], kept = first + t, self._samples[row]
            for c in range(len(kept)):
                kept[c] = samples[t, c]
        self._count, self._end = self._count + len(samples), first + len(samples)
