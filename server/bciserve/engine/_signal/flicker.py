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

from bciserve._common import Float32, Float64

from .baseline import Baseline
from .feature_step import Extractor, FeatureStep
from .kernels import kernel, mean_diagonal, whiten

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


class _FlickerExtractor:
    def __init__(
        self, step: Flicker, width: int, rate: float, window: int, baseline: Baseline
    ) -> None:
        lines, self._baseline = len(step.lines), baseline
        self._turns, self._phases = 2 * np.pi * np.array(step.lines) / rate, np.zeros(lines)
        self._weights = -np.expm1(-1 / (window * np.append(_SMOOTHING, _RECENT_NOISE)))
        self._low_pass = butter(2, min(NOISE_HERTZ, rate / 4), fs=rate, output="sos")[0]
        # With these gains, plain noise gives an amplitude as large as itself.
        self._gains = np.sqrt(4 * _SMOOTHING * window / rate * _NOISE_BANDWIDTH)
        self._smoothed = np.zeros((lines, 2, SMOOTHERS, 2, width))  # part, smoother, pole
        self._near = np.zeros((lines, 2, 3, width))  # part; the filter's output and two delays
        self._recent = np.zeros((lines, width, width))
        self._strengths = np.zeros((lines, NOISES, SMOOTHERS))
        self._amplitudes = np.zeros((lines, SMOOTHERS, 2, width))
        self._noises = np.zeros((lines, NOISES, width, width))
        self._scratch = np.zeros((width, width)), np.zeros((2 * SMOOTHERS, width))

    def absorb(self, signal: Float64) -> None:
        state = self._phases, self._smoothed, self._near, self._recent
        _demodulate(signal, self._turns, self._weights, self._low_pass, *state)

    def adapt(self, seconds: float) -> None:
        self._baseline.add(self._recent, seconds)

    def read(self) -> Float32:
        usual = self._baseline.means if self._baseline.seconds else self._recent
        parts = self._strengths, self._amplitudes, self._noises
        _normalise(self._smoothed, self._gains, self._recent, usual, *parts[1:])
        _measure(*parts, *self._scratch)
        return np.concatenate(parts, axis=None, dtype=np.float32)


@kernel(
    "void(f8[:, ::1], f8[::1], f8[::1], f8[::1],"
    " f8[::1], f8[:, :, :, :, ::1], f8[:, :, :, ::1], f8[:, :, ::1])"
)
def _demodulate(
    signal: Float64,
    turns: Float64,
    weights: Float64,
    low_pass: Float64,
    phases: Float64,
    smoothed: Float64,
    near: Float64,
    recent: Float64,
) -> None:
    b0, b1, b2, a1, a2 = low_pass[0], low_pass[1], low_pass[2], low_pass[4], low_pass[5]
    count, width = signal.shape
    for line in range(len(turns)):
        for t in range(count):
            phases[line] = (phases[line] + turns[line]) % (2 * math.pi)
            for part in range(2):
                wave = math.sin(phases[line]) if part else math.cos(phases[line])
                poles, band = smoothed[line, part], near[line, part]
                for c in range(width):
                    shifted = wave * signal[t, c]
                    for s in range(SMOOTHERS):
                        poles[s, 0, c] += weights[s] * (shifted - poles[s, 0, c])
                        poles[s, 1, c] += weights[s] * (poles[s, 0, c] - poles[s, 1, c])
                    band[0, c] = b0 * shifted + band[1, c]
                    band[1, c] = b1 * shifted - a1 * band[0, c] + band[2, c]
                    band[2, c] = b2 * shifted - a2 * band[0, c]
            real, imaginary = near[line, 0, 0], near[line, 1, 0]
            for i in range(width):
                for j in range(width):
                    product = real[i] * real[j] + imaginary[i] * imaginary[j]
                    recent[line, i, j] += weights[SMOOTHERS] * (product - recent[line, i, j])


@kernel(
    "void(f8[:, :, :, :, ::1], f8[::1], f8[:, :, ::1], f8[:, :, ::1],"
    " f8[:, :, :, ::1], f8[:, :, :, ::1])"
)
def _normalise(
    smoothed: Float64,
    gains: Float64,
    recent: Float64,
    usual: Float64,
    amplitudes: Float64,
    noises: Float64,
) -> None:
    """Fills `amplitudes` and `noises`, in units of each line's usual noise."""
    lines, width, _ = recent.shape
    for line in range(lines):
        power = mean_diagonal(usual[line])
        for s in range(SMOOTHERS):
            gain = gains[s] / math.sqrt(power)
            for part in range(2):
                for c in range(width):
                    amplitudes[line, s, part, c] = gain * smoothed[line, part, s, 1, c]
        for n in range(NOISES):
            share = _RECENT_SHARES[n]
            for i in range(width):
                for j in range(width):
                    mixed = share * recent[line, i, j] + (1 - share) * usual[line, i, j]
                    noises[line, n, i, j] = mixed / power + _RIDGE * (i == j)


@kernel("void(f8[:, :, ::1], f8[:, :, :, ::1], f8[:, :, :, ::1], f8[:, ::1], f8[:, ::1])")
def _measure(
    strengths: Float64, amplitudes: Float64, noises: Float64, noise: Float64, rows: Float64
) -> None:
    """Fills `strengths`. `noise` and `rows` are room to work in."""
    lines, _, width, _ = noises.shape
    for line in range(lines):
        for n in range(NOISES):
            for i in range(width):
                for j in range(width):
                    noise[i, j] = noises[line, n, i, j]
                for row in range(2 * SMOOTHERS):
                    rows[row, i] = amplitudes[line, row // 2, row % 2, i]
            whiten(noise, rows)
            for s in range(SMOOTHERS):
                total = 0.0
                for c in range(width):
                    total += rows[2 * s, c] ** 2 + rows[2 * s + 1, c] ** 2
                strengths[line, n, s] = math.sqrt(total)
