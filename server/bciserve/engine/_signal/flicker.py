"""Features for SSVEP: how far each flicker's frequency stands out from the noise around it.

A line is one frequency, a flicker's or its double. The signal is shifted so that the line lies at
0 Hz. Smoothing then leaves each channel's complex amplitude, and a low-pass filter leaves the noise
within 3 Hz. A line's strength is its amplitude, whitened by that noise. It has no unit, so it means
the same on any amplifier and day, and an artifact raises the noise along with the amplitude.
"""

import math
from typing import Literal

import numpy as np
from pydantic import Field, PositiveFloat
from scipy.signal import butter

from .._compiled import Array3, Matrix, Vector, Vector32, kernel, mean_diagonal, whiten
from .baseline import Baseline
from .feature_step import Extractor, FeatureStep

# Time constants, as shares of the window: 0.15, 0.3, 0.6 and 0.4 s for a window of 2 s.
_SMOOTHING, _RECENT_NOISE = np.array([0.075, 0.15, 0.3]), 0.2
_USUAL_NOISE_SECONDS = 20.0
NOISE_HERTZ = 3.0
# The equivalent noise bandwidth of the low-pass filter, to both sides.
_NOISE_BANDWIDTH = 2 * 1.11 * NOISE_HERTZ
# The noise is measured twice: mostly over the last moment, and over the session.
_RECENT_SHARES = np.array([0.8, 0.0])
_RIDGE = 1e-3

SMOOTHERS, NOISES = len(_SMOOTHING), len(_RECENT_SHARES)
STRENGTHS = NOISES * SMOOTHERS  # for each line


class Flicker(FeatureStep):
    """Measures each flicker's frequency, and its double, against the noise around it.

    The features are three flat arrays. First the strengths, (lines, noises, smoothers), which are
    about the root of the channel count in plain noise. Then the amplitudes, (lines, smoothers, real
    and imaginary, channels), and the noise covariances, (lines, noises, channels, channels). The
    last two let a graph measure a line through a spatial filter of its own.
    """

    type: Literal["flicker"] = "flicker"
    lines: tuple[PositiveFloat, ...] = Field(min_length=1, max_length=64)  # in Hz
    scale_free = True

    def output_width(self, width: int) -> int:
        return len(self.lines) * (STRENGTHS + 2 * SMOOTHERS * width + NOISES * width**2)

    def baseline(self, width: int) -> Baseline:
        return Baseline(len(self.lines), width, _USUAL_NOISE_SECONDS)

    def extractor(self, width: int, rate: float, window: int, baseline: Baseline) -> Extractor:
        return _FlickerExtractor(self, width, rate, window, baseline)


class _FlickerExtractor(Extractor):
    """A row of the shifted signal is flat: (lines, real and imaginary, channels)."""

    _turns: Matrix  # each line's turn in one sample, as a cosine and a sine
    _waves: Matrix
    _weights: Vector
    _low_pass: Vector
    _gains: Vector
    _shifted: Vector
    _smoothed: Array3  # (smoothers, poles, row)
    _near: Matrix  # the low-pass filter's output, and its two delays
    _recent: Array3
    _joined: Matrix  # a noise covariance, and the amplitudes as further columns

    def __init__(
        self, step: Flicker, width: int, rate: float, window: int, baseline: Baseline
    ) -> None:
        super().__init__(step, width, baseline)
        lines, angles = len(step.lines), 2 * np.pi * np.array(step.lines) / rate
        self._turns = np.column_stack([np.cos(angles), np.sin(angles)])
        self._waves = np.tile([1.0, 0.0], (lines, 1))
        self._weights = -np.expm1(-1 / (window * np.append(_SMOOTHING, _RECENT_NOISE)))
        self._low_pass = butter(2, min(NOISE_HERTZ, rate / 4), fs=rate, output="sos")[0]
        # With these gains, plain noise gives an amplitude as large as itself.
        self._gains = np.sqrt(4 * _SMOOTHING * window / rate * _NOISE_BANDWIDTH)
        self._shifted = np.zeros(row := lines * 2 * width)
        self._smoothed, self._near = np.zeros((SMOOTHERS, 2, row)), np.zeros((3, row))
        self._recent = np.zeros((lines, width, width))
        # Vector instructions take whole rows of 16 most quickly.
        self._joined = np.zeros((width, 16 * math.ceil((width + 2 * SMOOTHERS) / 16)))

    @kernel
    def take(self, sample: Vector) -> None:
        self._shift(sample)
        shifted, near, sos = self._shifted, self._near, self._low_pass
        for s in range(SMOOTHERS):
            weight, first, second = self._weights[s], self._smoothed[s, 0], self._smoothed[s, 1]
            for k in range(len(shifted)):
                first[k] += weight * (shifted[k] - first[k])
                second[k] += weight * (first[k] - second[k])
        b0, b1, b2, a1, a2 = sos[0], sos[1], sos[2], sos[4], sos[5]
        for k in range(len(shifted)):
            x = shifted[k]
            near[0, k] = y = b0 * x + near[1, k]
            near[1, k], near[2, k] = b1 * x - a1 * y + near[2, k], b2 * x - a2 * y
        weight, recent, width = self._weights[SMOOTHERS], self._recent, len(sample)
        for line in range(len(recent)):
            real, imaginary = near[0, 2 * line * width :], near[0, (2 * line + 1) * width :]
            for i in range(width):
                a, b = real[i], imaginary[i]
                for j in range(width):
                    product = a * real[j] + b * imaginary[j]
                    recent[line, i, j] += weight * (product - recent[line, i, j])

    @kernel
    def _shift(self, sample: Vector) -> None:
        waves, turns, width = self._waves, self._turns, len(sample)
        for line in range(len(waves)):
            cosine = waves[line, 0] * turns[line, 0] - waves[line, 1] * turns[line, 1]
            sine = waves[line, 0] * turns[line, 1] + waves[line, 1] * turns[line, 0]
            waves[line, 0], waves[line, 1] = cosine, sine
            shifted = self._shifted[2 * line * width :]
            for c in range(width):
                shifted[c], shifted[width + c] = cosine * sample[c], sine * sample[c]

    @kernel
    def adapt(self, seconds: float) -> None:
        self.baseline.add(self._recent, seconds)

    @kernel
    def write(self, features: Vector32) -> None:
        """Amplitudes and noises are in units of each line's usual noise."""
        usual = self.baseline.means if self.baseline.seconds else self._recent
        lines, width, _ = usual.shape
        amplitudes = features[lines * STRENGTHS :]
        noises, joined = amplitudes[lines * 2 * SMOOTHERS * width :], self._joined
        for line in range(lines):
            scale, recent, steady = 1 / mean_diagonal(usual[line]), self._recent[line], usual[line]
            for n in range(NOISES):
                share, written = _RECENT_SHARES[n], noises[(line * NOISES + n) * width**2 :]
                for i in range(width):
                    for j in range(width):
                        joined[i, j] = scale * (share * recent[i, j] + (1 - share) * steady[i, j])
                    joined[i, i] += _RIDGE
                    for j in range(width):
                        written[i * width + j] = joined[i, j]
                self._measure(
                    line,
                    math.sqrt(scale),
                    amplitudes[line * 2 * SMOOTHERS * width :],
                    features[line * STRENGTHS + n * SMOOTHERS :],
                )

    @kernel
    def _measure(self, line: int, scale: float, amplitudes: Vector32, strengths: Vector32) -> None:
        """Fills in a line's amplitudes, and its strengths against the noise in `_joined`."""
        joined, width = self._joined, len(self._joined)
        for k in range(2 * SMOOTHERS):
            gain = scale * self._gains[k // 2]
            smoothed = self._smoothed[k // 2, 1, (2 * line + k % 2) * width :]
            for c in range(width):
                amplitudes[k * width + c] = joined[c, width + k] = gain * smoothed[c]
        whiten(joined)
        for s in range(SMOOTHERS):
            total = 0.0
            for c in range(width):
                total += joined[c, width + 2 * s] ** 2 + joined[c, width + 2 * s + 1] ** 2
            strengths[s] = math.sqrt(total)
