"""Features for imagery: each band's covariance over the window, recentred on its running mean.

With `C` the covariance after recentring, the features are `2 (C - I) / (C + I)`. Near the mean that
is the tangent space's matrix logarithm. It needs no eigenvalues, and no outlier takes it past 2.
"""

import math
from typing import Literal

import numpy as np
from pydantic import Field

from .._compiled import (
    Array3,
    Matrix,
    Matrix32,
    Vector,
    Vector32,
    clear,
    copy,
    kernel,
    multiply,
    transpose,
    whiten,
)
from .baseline import Baseline
from .feature_step import Extractor, FeatureStep
from .matrix_root import find_root

_MEMORY_SECONDS = 60.0
# The mean from training counts for this much signal, and for far less if today's plainly differs:
# if a channel's log size is further off than it gets by chance. Left in, that would be an intent.
_TRAINED_SECONDS, _USUAL_MISMATCH = 7.0, 0.35
# A channel's size in the mean stays within this factor of that in training.
_FARTHEST = 10.0
# Of each channel's mean power, so that the channels' gains make no difference.
_RIDGE = 0.05
_FLOOR = 1e-30  # keeps a flat channel finite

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
        return _CovarianceExtractor(self, width, rate, window, baseline)

    def baseline_key(self) -> object:
        return self.type, self.adapts


@kernel
def _mismatch(trained: Array3, today: Array3) -> float:
    """The largest change in a channel's log size, over all bands together."""
    bands, size, _ = trained.shape
    largest = 0.0
    for c in range(size):
        change = 0.0
        for band in range(bands):
            ratio = (abs(today[band, c, c]) + _FLOOR) / (abs(trained[band, c, c]) + _FLOOR)
            change += math.log(ratio) / 2 / bands
        largest = max(largest, abs(change))
    return largest


@kernel
def _blend(trained: Matrix, today: Matrix, share: float, mean: Matrix, gains: Matrix) -> None:
    """Fills `mean`, with `share` of today's correlations and of its channels' log sizes.

    As logarithms, a channel that is quieter today is met as soon as one that is louder.
    """
    old, new = gains[0], gains[1]
    for i in range(len(mean)):
        was, now = math.sqrt(abs(trained[i, i]) + _FLOOR), math.sqrt(abs(today[i, i]) + _FLOOR)
        size = was * min(max((now / was) ** share, 1 / _FARTHEST), _FARTHEST)
        old[i], new[i] = size / was, size / now
        mean[i, i] = size * size * (1 + _RIDGE)
        for j in range(i):
            before, after = old[i] * old[j] * trained[i, j], new[i] * new[j] * today[i, j]
            mean[i, j] = mean[j, i] = (1 - share) * before + share * after


class _CovarianceExtractor(Extractor):
    """The arrays are (bands, channels, channels), but for the ring and those to work in."""

    _adapts: bool
    _window_seconds: float
    _ring: Matrix32  # the window's samples
    _leaving: Vector
    _entering: Vector
    _place: int
    _covariances: Array3
    _lap: Array3  # sums the same window afresh, so that rounding errors last no longer than it
    _trained: Array3
    _means: Array3
    _eigenvectors: Array3  # of the means, as rows
    _roots: Array3
    _changes_seen: int
    _joined: Matrix
    _work: Array3
    _gains: Matrix

    def __init__(
        self, step: Covariance, width: int, rate: float, window: int, baseline: Baseline
    ) -> None:
        super().__init__(step, width, baseline)
        self._trained = np.array(step.centre, np.float64)
        bands, size, _ = shape = self._trained.shape
        self._adapts, self._window_seconds = step.adapts, window / rate
        self._ring, self._changes_seen = np.zeros((window, width), np.float32), -1
        self._leaving, self._entering = np.zeros((2, width))
        self._covariances, self._lap, self._means, self._roots = np.zeros((4, *shape))
        self._eigenvectors = np.tile(np.eye(size), (bands, 1, 1))
        self._joined, self._work = np.zeros((size, 2 * size)), np.zeros((3, size, size))
        self._gains = np.zeros((2, size))

    @kernel
    def take(self, sample: Vector) -> None:
        """Adds the sample, and takes out the one that leaves the window."""
        covariances, lap, oldest = self._covariances, self._lap, self._ring[self._place]
        (bands, size, _), share = lap.shape, 1 / len(self._ring)
        for c in range(len(sample)):
            self._leaving[c], oldest[c] = oldest[c], sample[c]
            self._entering[c] = oldest[c]  # as rounded, so that the very same will leave
        for band in range(bands):
            new, old = self._entering[band * size :], self._leaving[band * size :]
            for i in range(size):
                entering, leaving = share * new[i], share * old[i]
                for j in range(size):
                    lap[band, i, j] += entering * new[j]
                    covariances[band, i, j] += entering * new[j] - leaving * old[j]
        self._place = (self._place + 1) % len(self._ring)
        for band in range(0 if self._place else bands):
            for i in range(size):
                copy(lap[band, i], covariances[band, i])
            clear(lap[band])

    @kernel
    def adapt(self, seconds: float) -> None:
        if self._adapts:
            self.baseline.add(self._covariances, seconds)

    @kernel
    def write(self, features: Vector32) -> None:
        """With `R` the root of the mean `M`, the features are `2 I - 4 R inverse(C + M) R`."""
        if self._changes_seen != self.baseline.changes:
            self._recentre()
        (bands, size, _), joined, at = self._means.shape, self._joined, 0
        rows, columns, product = self._work[0], self._work[1], self._work[2]
        for band in range(bands):
            covariance, mean, ridge = self._covariances[band], self._means[band], 0.0
            for i in range(size):
                ridge += _RIDGE * covariance[i, i] / mean[i, i]
            for i in range(size):
                for j in range(size):
                    joined[i, j] = covariance[i, j] + mean[i, j]
                joined[i, i] += ridge / size * mean[i, i]
                copy(self._roots[band, i], joined[i, size:])
            whiten(joined)
            for i in range(size):
                copy(joined[i, size:], rows[i])
            transpose(rows, columns)
            multiply(columns, rows, product)
            for i in range(size):
                written, at = features[at:], at + i + 1
                for j in range(i):
                    written[j] = -4 * math.sqrt(2) * product[i, j]
                written[i] = 2 - 4 * product[i, i]

    @kernel
    def _recentre(self) -> None:
        self._changes_seen, today = self.baseline.changes, self.baseline.means
        seconds = self.baseline.seconds
        seconds += self._window_seconds * (seconds > 0)  # its first window was a whole one
        trust = min(1.0, _USUAL_MISMATCH / (_mismatch(self._trained, today) + _FLOOR)) ** 8
        share = seconds / (seconds + trust * _TRAINED_SECONDS)
        for band in range(len(today)):
            _blend(self._trained[band], today[band], share, self._means[band], self._gains)
            find_root(self._means[band], self._eigenvectors[band], self._roots[band], self._work)
