"""Features for imagery: each band's covariance over the window, recentred on its running mean.

With `C` the covariance after recentring, the features are `2 (C - I) / (C + I)`. Near the mean that
is the tangent space's matrix logarithm. It needs no eigenvalues, and no outlier takes it past 2.
"""

import math
from typing import Literal

import numpy as np
from pydantic import Field

from bciserve._common import Float32, Float64

from .baseline import Baseline
from .feature_step import Extractor, FeatureStep
from .kernels import kernel, whiten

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


class _CovarianceExtractor:
    def __init__(
        self, step: Covariance, width: int, rate: float, window: int, baseline: Baseline
    ) -> None:
        centre = np.array(step.centre)
        bands, size, _ = centre.shape
        self._adapts, self._baseline = step.adapts, baseline
        self._window_seconds = window / rate
        self._centre, self._means = centre, np.zeros_like(centre)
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
        seconds, today = self._baseline.seconds, self._baseline.means
        seconds += self._window_seconds * bool(seconds)  # its first window was a whole one
        trust = min(1.0, _USUAL_MISMATCH / (_mismatch(self._centre, today) + _FLOOR)) ** 8
        share = seconds / (seconds + trust * _TRAINED_SECONDS)
        _blend(self._centre, today, share, self._means)
        values, vectors = np.linalg.eigh(self._means)
        self._roots = (vectors * np.sqrt(np.abs(values))[:, None]) @ vectors.mT


@kernel("f8(f8[:, :, ::1], f8[:, :, ::1])")
def _mismatch(trained: Float64, today: Float64) -> float:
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


@kernel("void(f8[:, :, ::1], f8[:, :, ::1], f8, f8[:, :, ::1])")
def _blend(trained: Float64, today: Float64, share: float, means: Float64) -> None:
    """Fills `means`, with `share` of today's correlations and of its channels' log sizes.

    As logarithms, a channel that is quieter today is met as soon as one that is louder.
    """
    bands, size, _ = means.shape
    for band in range(bands):
        for i in range(size):
            for j in range(i + 1):
                old = new = blended = 1.0
                for c in (i, j):
                    was = math.sqrt(abs(trained[band, c, c]) + _FLOOR)
                    now = math.sqrt(abs(today[band, c, c]) + _FLOOR)
                    old, new = old * was, new * now
                    blended *= was * min(max((now / was) ** share, 1 / _FARTHEST), _FARTHEST)
                correlation = (1 - share) * trained[band, i, j] / old + share * today[
                    band, i, j
                ] / new
                means[band, i, j] = means[band, j, i] = blended * (
                    correlation if j < i else 1 + _RIDGE
                )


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
