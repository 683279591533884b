"""Measures of a raw signal that tell EEG from what an amplifier gives with no head on it.

None depends on the signal's scale. They come from frames of about a second, which overlap by half.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bciserve._common import Float64

from .._signal import kernel

_BLOCKS_PER_HOP = 4
# In Hz. Channels are compared below muscle activity, and tones are looked for below the mains.
_LOWEST, _HIGHEST_COMPARED, _HIGHEST = 2.0, 30.0, 44.0
_FEWEST_BINS = 12
# A tone couples the channels too, so the strongest bin and this many to each side are left out.
_PEAK_BINS = 2
# The weight of each frame in an exponential mean. It gives a time constant of 2 s.
_FRAME_WEIGHT = 0.22
_REMEMBERED_BLOCKS = 64


class Measures(NamedTuple):
    """Of the last few seconds. Each array has a value for each channel.

    `coupling` is a channel's best correlation with another, with all frequencies counting alike.
    In `correlation` they count by their power. `likeness` is the coupling in the last frame alone,
    and only in phase. `flux` is how much the spectrum has changed since the frame before: about 0.4
    for noise, and 0 for a tone. `in_band` is the share of the power that lies at 2 to 44 Hz, and
    `purity` the share of that in its highest peak, slow waves aside.
    `memory` is the correlation of a sample with the two before it. `repeats` counts the stretches
    in the last half second that came, sample for sample, in the 8 s before.
    """

    coupling: Float64
    correlation: Float64
    likeness: Float64
    flux: Float64
    in_band: Float64
    purity: Float64
    memory: Float64
    repeats: int


def can_measure(block: int, sample_rate: float) -> bool:
    return len(_waves(block, sample_rate)[0]) >= _FEWEST_BINS


class EegMeter:
    """Takes blocks of `block` samples. What it has averaged outlasts a `restart`."""

    def __init__(self, width: int, block: int, sample_rate: float) -> None:
        self._waves = _waves(block, sample_rate)
        length, bins, _ = self._waves.shape
        self._compared = min(bins, round((_HIGHEST_COMPARED - _LOWEST) * length / sample_rate) + 1)
        self._spectra = np.zeros((2, bins, 2, width))  # of two frames, real and imaginary
        self._sums = np.zeros((2, 4, width))
        self._origins, self._before = np.zeros((2, width)), np.zeros((2, width))
        self._amplitudes = np.zeros((bins, width))
        self._couplings, self._correlations = np.zeros((2, width, width))
        self._weight = 0.0
        self._hashes, self._blocks = np.zeros(1 + _REMEMBERED_BLOCKS, np.uint64), 0
        self.restart()

    def restart(self) -> None:
        self._taken = self._repeats = 0

    def take(self, block: Float64) -> Measures | None:
        """(samples, channels), in C order. There are new measures at the end of each frame."""
        length = len(self._waves)
        state = self._origins, self._before, self._spectra, self._sums
        _transform(block, self._taken, self._waves, *state)
        self._repeats += _count_repeats(block.view(np.uint64), self._hashes)
        self._hashes[1 + self._blocks % _REMEMBERED_BLOCKS] = self._hashes[0]
        self._blocks, self._taken = self._blocks + 1, self._taken + len(block)
        if self._taken < length or self._taken % (length // 2):
            return None
        frame, repeats, self._repeats = 2 * self._taken // length % 2, self._repeats, 0
        return self._measure(self._spectra[frame], self._sums[frame] / length, repeats)

    def _measure(self, spectrum: Float64, means: Float64, repeats: int) -> Measures:
        self._weight += _FRAME_WEIGHT * (1 - self._weight)
        best = np.zeros((3, spectrum.shape[2]))
        amplitudes, before = np.hypot(spectrum[:, 0], spectrum[:, 1]) + 1e-100, self._amplitudes
        self._amplitudes, powers = amplitudes, np.square(amplitudes)
        power = powers.sum(axis=0)
        peak = int((powers / power).sum(axis=1).argmax())
        # A peak in the lowest bins is a slow wave, and no tone.
        tone = range(peak - _PEAK_BINS, peak + _PEAK_BINS + 1) if peak > _PEAK_BINS else range(0)
        averages = self._couplings, self._correlations
        compared, share = amplitudes[: self._compared], _FRAME_WEIGHT / self._weight
        _compare(spectrum, compared, tone.start, tone.stop, share, *averages, best)
        variance = np.abs(means[1] - means[0] ** 2) + 1e-200
        purity = powers[tone.start : tone.stop].sum(axis=0) / power
        flux = np.square(amplitudes - before).sum(axis=0) / power
        memory = np.abs(1 - means[2:] / (2 * variance)).max(axis=0)
        return Measures(best[0], best[1], best[2], flux, power / variance, purity, memory, repeats)


@functools.lru_cache(maxsize=16)
def _waves(block: int, sample_rate: float) -> Float64:
    """(samples, bins, 2): cosines and sines under a Hann window, scaled to give powers."""
    length = 2 * _BLOCKS_PER_HOP * block
    step = sample_rate / length
    bins = np.arange(max(2, round(_LOWEST / step)), min(_HIGHEST / step, 0.45 * length))
    turns = 2 * np.pi * np.arange(length)[:, None] / length
    window = (1 - np.cos(turns)) / (math.sqrt(0.75) * length)
    return np.stack([window * np.cos(bins * turns), window * np.sin(bins * turns)], axis=2)


@kernel(
    "void(f8[:, ::1], i8, f8[:, :, ::1], f8[:, ::1], f8[:, ::1], f8[:, :, :, ::1], f8[:, :, ::1])"
)
def _transform(
    block: Float64,
    taken: int,
    waves: Float64,
    origins: Float64,
    before: Float64,
    spectra: Float64,
    sums: Float64,
) -> None:
    """Adds samples to the Fourier sums of both frames, less each frame's first sample.

    `sums` has the samples, their squares, and the squares of their steps over one and two samples.
    """
    (length, bins, _), width = waves.shape, block.shape[1]
    for t in range(len(block)):
        for frame in range(2):
            place = (taken + t + frame * length // 2) % length
            kept = 1.0 if place else 0.0
            for c in range(width):
                if not place:
                    origins[frame, c] = block[t, c]
                value = block[t, c] - origins[frame, c]
                sums[frame, 0, c] = kept * sums[frame, 0, c] + value
                sums[frame, 1, c] = kept * sums[frame, 1, c] + value * value
                for lag in range(2):
                    step = block[t, c] - before[lag, c] if place > lag else 0.0
                    sums[frame, 2 + lag, c] = kept * sums[frame, 2 + lag, c] + step * step
            for k in range(bins):
                for part in range(2):
                    wave, bin_sums = waves[place, k, part], spectra[frame, k, part]
                    for c in range(width):
                        bin_sums[c] = kept * bin_sums[c] + wave * (block[t, c] - origins[frame, c])
        for c in range(width):
            before[1, c], before[0, c] = before[0, c], block[t, c]


@kernel("void(f8[:, :, ::1], f8[:, ::1], i8, i8, f8, f8[:, ::1], f8[:, ::1], f8[:, ::1])")
def _compare(
    spectrum: Float64,
    amplitudes: Float64,
    tone_start: int,
    tone_stop: int,
    share: float,
    couplings: Float64,
    correlations: Float64,
    best: Float64,
) -> None:
    """Moves each pair's averages, and fills `best`: coupling, correlation and likeness."""
    bins, width = amplitudes.shape
    for i in range(width):
        for j in range(i):
            in_phase = shared = first = second = used = 0.0
            for k in range(bins):
                if not tone_start <= k < tone_stop:
                    product = spectrum[k, 0, i] * spectrum[k, 0, j]
                    product += spectrum[k, 1, i] * spectrum[k, 1, j]
                    in_phase += product / (amplitudes[k, i] * amplitudes[k, j])
                    shared, used = shared + product, used + 1
                    first, second = first + amplitudes[k, i] ** 2, second + amplitudes[k, j] ** 2
            correlation = shared / (math.sqrt(first) * math.sqrt(second))
            couplings[i, j] += share * (in_phase / used - couplings[i, j])
            correlations[i, j] += share * (correlation - correlations[i, j])
            for c in (i, j):
                best[0, c] = max(best[0, c], abs(couplings[i, j]))
                best[1, c] = max(best[1, c], abs(correlations[i, j]))
                best[2, c] = max(best[2, c], in_phase / used)


@kernel("i8(u8[:, ::1], u8[::1])")
def _count_repeats(block: NDArray[np.uint64], hashes: NDArray[np.uint64]) -> int:
    """`hashes[0]` follows the last 16 samples. The others are what it was at earlier block ends."""
    repeats = 0
    for t in range(len(block)):
        sample, held = np.uint64(0), t > 0
        for c in range(block.shape[1]):
            sample = (sample ^ block[t, c]) * np.uint64(0x9E3779B97F4A7C15)
            sample ^= sample >> np.uint64(32)
            held = held and block[t, c] == block[t - 1, c]
        if not held:  # as over a lost packet
            hashes[0] = (hashes[0] << np.uint64(4)) ^ sample
            for k in range(1, len(hashes)):
                repeats += hashes[k] == hashes[0]
    return repeats
