"""What a session learns of today's signal, with no labels: running means of covariances."""

import math

import numpy as np

from .._compiled import Array3, State, kernel, mean_diagonal

# A stretch counts as no more than this many times as powerful as the mean.
_LOUDEST = 4.0


class Baseline(State):
    """Exponential means of `count` covariances, over about `memory` seconds of clean signal.

    Nothing here comes from training, so another decoder can take it over.
    """

    means: Array3
    seconds: float  # how much signal the means stand for; at most about `memory`
    changes: int
    _memory: float

    def __init__(self, count: int, channels: int, memory: float) -> None:
        self._memory, self.means = memory, np.zeros((count, channels, channels))

    def copy_from(self, other: "Baseline") -> None:
        self.means[...], self.seconds = other.means, other.seconds
        self.changes += 1

    @kernel
    def add(self, covariances: Array3, seconds: float) -> None:
        self.seconds = self.seconds * math.exp(-seconds / self._memory) + seconds
        self.changes += 1
        means, share = self.means, seconds / self.seconds
        count, size, _ = means.shape
        for k in range(count):
            loudness = mean_diagonal(covariances[k]) / mean_diagonal(means[k])
            gain = _LOUDEST / loudness if loudness > _LOUDEST and share < 1 else 1.0
            for i in range(size):
                for j in range(size):
                    means[k, i, j] += share * (gain * covariances[k, i, j] - means[k, i, j])

    @kernel
    def forget(self) -> None:
        self.changes += self.seconds > 0
        self.seconds = 0.0
