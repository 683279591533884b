"""What a session learns of today's signal, with no labels: running means of covariances."""

import math

import numpy as np

from bciserve._common import Float64

from .kernels import kernel, mean_diagonal

# A stretch counts as no more than this many times as powerful as the mean.
_LOUDEST = 4.0


class Baseline:
    """Exponential means of `count` covariances, over about `memory` seconds of clean signal.

    Nothing here comes from training, so another decoder can take it over.
    """

    def __init__(self, count: int, channels: int, memory: float) -> None:
        self._memory = memory
        self.means = np.zeros((count, channels, channels))
        self.seconds = 0.0  # how much signal the means stand for; at most about `memory`
        self.changes = 0

    def add(self, covariances: Float64, seconds: float) -> None:
        self.seconds = self.seconds * math.exp(-seconds / self._memory) + seconds
        _move(self.means, covariances, seconds / self.seconds)
        self.changes += 1

    def forget(self) -> None:
        self.changes += bool(self.seconds)
        self.seconds = 0.0

    def copy_from(self, other: "Baseline") -> None:
        self.means[...], self.seconds = other.means, other.seconds
        self.changes += 1


@kernel("void(f8[:, :, ::1], f8[:, :, ::1], f8)")
def _move(means: Float64, covariances: Float64, share: float) -> None:
    count, size, _ = means.shape
    for k in range(count):
        loudness = mean_diagonal(covariances[k]) / mean_diagonal(means[k])
        gain = _LOUDEST / loudness if loudness > _LOUDEST and share < 1 else 1.0
        for i in range(size):
            for j in range(size):
                means[k, i, j] += share * (gain * covariances[k, i, j] - means[k, i, j])
