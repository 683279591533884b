"""Notices a driver that sends its last buffer again and again."""

import numpy as np

from .._compiled import Integers, Matrix, State, kernel

_REMEMBERED_BLOCKS = 64
# An odd number with no pattern in its bits.
_SCRAMBLER = 0x1E3779B97F4A7C15


class RepeatCounter(State):
    """Counts the stretches of 16 samples that came, sample for sample, in the 8 s before."""

    count: int
    _hash: int  # of the last 16 samples
    _hashes: Integers  # what it was at the ends of earlier blocks
    _blocks: int

    def __init__(self) -> None:
        self._hashes = np.zeros(_REMEMBERED_BLOCKS, np.int64)

    @kernel
    def take(self, block: Matrix) -> None:
        """`block` is (channels, samples)."""
        latest, count = np.int64(self._hash), 0
        for t in range(block.shape[1]):
            sample, held = np.int64(0), t > 0
            for c in range(len(block)):
                sample = (sample ^ np.float64(block[c, t]).view(np.int64)) * _SCRAMBLER
                sample ^= sample >> 32
                held &= block[c, t] == block[c, t - 1]
            if not held:  # as over a lost packet
                latest = (latest << 4) ^ sample
                for k in range(_REMEMBERED_BLOCKS):
                    count += self._hashes[k] == latest
        self._hash = self._hashes[self._blocks % _REMEMBERED_BLOCKS] = int(latest)
        self._blocks, self.count = self._blocks + 1, self.count + count
