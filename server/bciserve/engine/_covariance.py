"""Features for imagery: each band's covariance over the window, recentred on its running mean.

With `C` the covariance after recentring, the features are `2 (C - I) / (C + I)`. Near the mean that
is the tangent space's matrix logarithm. It needs no eigenvalues, and no outlier takes it past 2.
"""

import math
from typing import Literal

import numpy as np
from pydantic import Field

from ._arrays import Float32, Float64
from ._baseline import Baseline
from ._features import Extractor, FeatureStep
from ._kernels import kernel, mean_diagonal, whiten

_MEMORY_SECONDS = 60.0
# The mean from training counts for this much signal, so it always keeps a thirteenth of the weight.
_TRAINED_SECONDS = 5.0
# The mean's power stays within this factor of that in training.
_FARTHEST = 100.0
# Of each channel's mean power, so that the channels' gains make no difference.
_RIDGE = 0.05
_FLOOR = 1e-9  # keeps a flat channel finite

_Matrix = tuple[tuple[float, ...], ...]


class Covariance(FeatureStep):
    """The columns that come in are every channel of the first band, then of the next.

    `centre` is each band's mean in training. Unless the step `adapts`, it stays the mean. The
    features are each band's lower triangle, row by row, with the norm of the whole matrix.
    """

    type: Literal["covariance"] = "covariance"
    centre: tuple[_Matrix, ...] = Field(min_length=1)
    adapts: bool = True

    def output_width(self, width: int) -> int:
        bands, size = len(self.centre), width // len(self.centre)
        sizes = {len(each) for matrix in self.centre for each in (matrix, *matrix)}
        if sizes != {size} or bands * size != width:
            raise ValueError(f"the centre needs a square matrix for each band of {width} columns")
        return bands * size * (size + 1) // 2

    def baseline(self, width: int) -> Baseline:
        return Baseline(len(self.centre), len(self.centre[0]), _MEMORY_SECONDS)

    def extractor(self, width: int, rate: float, window: int, baseline: Baseline) -> Extractor:
        return _CovarianceExtractor(self, width, window, baseline)

    def untrained(self) -> object:
        return self.type, self.adapts


class _CovarianceExtractor:
    def __init__(self, step: Covariance, width: int, window: int, baseline: Baseline) -> None:
        centre = np.array(step.centre)
        bands, size, _ = centre.shape
        self._adapts, self._baseline = step.adapts, baseline
        self._trained = _shapes_and_powers(centre)
        self._ring, self._next = np.zeros((window, bands, size)), 0
        self._covariances, self._lap = np.zeros_like(centre), np.zeros_like(centre)
        self._scratch = np.zeros((size, size)), np.zeros((size, size))
        self._features = np.zeros(step.output_width(width), np.float32)
        self._changes_seen = -1

    def absorb(self, signal: Float64) -> None:
        self._next = _slide(signal, self._ring, self._next, self._covariances, self._lap)

    def adapt(self, seconds: float) -> None:
        if self._adapts:
            self._baseline.add(self._covariances, seconds)

    def read(self) -> Float32:
        if self._changes_seen != self._baseline.changes:
            self._changes_seen = self._baseline.changes
            self._recentre()
        _project(self._covariances, self._means, self._roots, *self._scratch, self._features)
        return self._features.copy()

    def _recentre(self) -> None:
        """Powers are blended as logarithms, so a quieter day is met as soon as a louder one."""
        shapes, powers = self._trained
        if seconds := self._baseline.seconds:
            share = seconds / (seconds + _TRAINED_SECONDS)
            new_shapes, new_powers = _shapes_and_powers(self._baseline.means)
            shapes = shapes + share * (new_shapes - shapes)
            powers = powers * ((new_powers / powers) ** share).clip(1 / _FARTHEST, _FARTHEST)
        self._means = powers * (
            shapes * (1 + _RIDGE * np.eye(shapes.shape[1])) + _FLOOR * np.eye(shapes.shape[1])
        )
        values, vectors = np.linalg.eigh(self._means)
        self._roots = (vectors * np.sqrt(np.abs(values))[:, None]) @ vectors.mT


def _shapes_and_powers(covariances: Float64) -> tuple[Float64, Float64]:
    powers = np.array(list(map(mean_diagonal, covariances)))[:, None, None]
    return covariances / powers, powers


@kernel("i8(f8[:, ::1], f8[:, :, ::1], i8, f8[:, :, ::1], f8[:, :, ::1])")
def _slide(signal: Float64, ring: Float64, place: int, covariances: Float64, lap: Float64) -> int:
    """Adds each sample, and takes out the one that leaves the window. Returns the ring's place.

    `lap` sums the same window afresh, so that rounding errors last no longer than it.
    """
    window, bands, size = ring.shape
    for t in range(len(signal)):
        for band in range(bands):
            new, old = signal[t, band * size : (band + 1) * size], ring[place, band]
            for i in range(size):
                entering, leaving = new[i] / window, old[i] / window
                for j in range(size):
                    lap[band, i, j] += entering * new[j]
                    covariances[band, i, j] += entering * new[j] - leaving * old[j]
            for i in range(size):
                old[i] = new[i]
                if place == window - 1:
                    for j in range(size):
                        covariances[band, i, j], lap[band, i, j] = lap[band, i, j], 0.0
        place = (place + 1) % window
    return place


@kernel("void(f8[:, :, ::1], f8[:, :, ::1], f8[:, :, ::1], f8[:, ::1], f8[:, ::1], f4[::1])")
def _project(
    covariances: Float64,
    means: Float64,
    roots: Float64,
    total: Float64,
    rows: Float64,
    features: Float32,
) -> None:
    """With `R` the root of the mean `M`, the features are `2 I - 4 R inverse(C + M) R`."""
    bands, size, _ = covariances.shape
    at = 0
    for band in range(bands):
        ridge = 0.0
        for i in range(size):
            ridge += _RIDGE * covariances[band, i, i] / means[band, i, i] / size
        for i in range(size):
            for j in range(size):
                total[i, j] = covariances[band, i, j] + means[band, i, j] * (1 + ridge * (i == j))
                rows[i, j] = roots[band, i, j]
        whiten(total, rows)
        for i in range(size):
            for j in range(i + 1):
                product = 0.0
                for k in range(size):
                    product += rows[i, k] * rows[j, k]
                features[at] = 2 - 4 * product if i == j else -4 * math.sqrt(2) * product
                at += 1
