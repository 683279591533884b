"""Measures of a raw signal that tell EEG from what an amplifier gives with no head on it.

None depends on the signal's scale. They come from frames of about a second, which overlap by half.
"""

import functools
import math

import numpy as np

from .._compiled import Array3, Matrix, State, Vector, add_product, clear, kernel

_BLOCKS_PER_HOP = 4
# In Hz. Channels are compared below muscle activity, and tones are looked for below the mains.
_LOWEST, _HIGHEST_COMPARED, _HIGHEST = 2.0, 30.0, 44.0
_FEWEST_BINS = 12
# A tone couples the channels too, so the strongest bin and this many to each side are left out.
_PEAK_BINS = 2
# The weight of each frame in an exponential mean. It gives a time constant of 2 s.
_FRAME_WEIGHT = 0.22


def can_measure(block: int, sample_rate: float) -> bool:
    return len(_bins(block, sample_rate)) >= _FEWEST_BINS


class EegMeter(State):
    """Takes blocks of `block` samples. What it has averaged outlasts a `restart`.

    Each measure is of the last few seconds, and has a value for each channel.
    """

    coupling: Vector  # its best correlation with another, with all frequencies counting alike
    correlation: Vector  # the same, with frequencies counting by their power
    likeness: Vector  # the coupling in the last frame alone, and only in phase
    flux: Vector  # the change of spectrum since the frame before: 0.4 for noise, 0 for a tone
    in_band: Vector  # the share of the power that lies at 2 to 44 Hz
    purity: Vector  # the share of that in its highest peak, slow waves aside
    memory: Vector  # the correlation of a sample with the two before it

    _waves: Matrix
    _wave_sums: Vector
    _first_bin: int
    _compared: int  # how many bins
    _taken: int
    _weight: float
    _halves: Array3  # the Fourier sums of two frames' first halves
    _spectrum: Matrix  # (channels, bins * 2), with real and imaginary parts in turn
    _plain: Vector  # one channel's spectrum, before the window
    _sums: Array3  # (two frames, channels, 4)
    _origins: Matrix
    _centred: Matrix
    _before: Matrix
    _amplitudes: Matrix
    _powers: Vector
    _directions: Array3
    _averages: Array3

    def __init__(self, width: int, block: int, sample_rate: float) -> None:
        self._waves, self._first_bin = _waves(block, sample_rate), _bins(block, sample_rate)[0]
        self._wave_sums, self._plain = self._waves.sum(axis=0), np.zeros(self._waves.shape[1])
        length, bins = 2 * len(self._waves), len(_bins(block, sample_rate))
        self._compared = min(bins, round((_HIGHEST_COMPARED - _LOWEST) * length / sample_rate) + 1)
        self.coupling, self.correlation, self.likeness, self._powers = np.zeros((4, width))
        self.flux, self.in_band, self.purity, self.memory = np.zeros((4, width))
        self._halves, self._sums = np.zeros((2, width, len(self._plain))), np.zeros((2, width, 4))
        self._spectrum = np.zeros((width, 2 * bins))
        self._origins, self._before = np.zeros((2, width)), np.zeros((width, 2))
        self._centred, self._amplitudes = np.zeros((width, block)), np.zeros((width, bins))
        self._directions = np.zeros((2, width, 2 * self._compared))
        self._averages = np.zeros((2, width, width))

    def restart(self) -> None:
        self._taken = 0

    @kernel
    def take(self, block: Matrix) -> bool:
        """`block` is (channels, samples). Returns whether a frame has ended, with new measures."""
        length = 2 * len(self._waves)
        for frame in range(2):
            self._add(block, frame, (self._taken + frame * length // 2) % length)
        for c in range(len(block)):
            self._before[c, 0], self._before[c, 1] = block[c, -1], block[c, -2]
        self._taken += block.shape[1]
        if self._taken < length or self._taken % (length // 2):
            return False
        ended = 2 * self._taken // length % 2
        self._join_halves(ended)
        self._measure(self._spectrum, self._sums[ended])
        return True

    @kernel
    def _add(self, block: Matrix, frame: int, place: int) -> None:
        """Adds to a frame's sums, less its first sample.

        `sums` has the samples, their squares, and the squares of their steps over one and two.
        """
        sums, origins, centred = self._sums[frame], self._origins[frame], self._centred
        if not place:
            clear(sums)
            clear(self._halves[frame])
        for c in range(len(block)):
            values, total, squares, short, long = block[c], 0.0, 0.0, 0.0, 0.0
            if place:
                last, earlier = self._before[c, 0], self._before[c, 1]
                short, long = (values[0] - last) ** 2, (values[0] - earlier) ** 2
                long += (values[1] - last) ** 2
            else:
                origins[c] = values[0]
            origin, short = origins[c], short + (values[1] - values[0]) ** 2
            for t in range(len(values)):
                centred[c, t] = value = values[t] - origin
                total, squares = total + value, squares + value * value
            for t in range(len(values) - 2):
                short += (values[t + 2] - values[t + 1]) ** 2
                long += (values[t + 2] - values[t]) ** 2
            for k, part in enumerate((total, squares, short, long)):
                sums[c, k] += part
        if place < len(self._waves):
            add_product(centred, self._waves[place : place + block.shape[1]], self._halves[frame])

    @kernel
    def _join_halves(self, frame: int) -> None:
        """Fills `_spectrum`. A frame's second half is the other's first, so it is summed once."""
        first, second, plain = self._halves[frame], self._halves[1 - frame], self._plain
        for c in range(len(first)):
            shift = self._origins[1 - frame, c] - self._origins[frame, c]
            for j in range(len(plain)):
                # Half a frame later, the wave of an odd bin has the other sign.
                sign = 1 if (self._first_bin + j // 2) % 2 else -1
                plain[j] = first[c, j] + sign * (second[c, j] + shift * self._wave_sums[j])
            for j in range(len(plain) - 4):
                self._spectrum[c, j] = plain[j + 2] - (plain[j] + plain[j + 4]) / 2  # Hann's window

    @kernel
    def _measure(self, spectrum: Matrix, sums: Matrix) -> None:
        amplitudes, length = self._amplitudes, 2 * len(self._waves)
        for c in range(len(spectrum)):
            power = flux = 0.0
            for k in range(amplitudes.shape[1]):
                size = math.sqrt(spectrum[c, 2 * k] ** 2 + spectrum[c, 2 * k + 1] ** 2) + 1e-100
                power, flux = power + size * size, flux + (size - amplitudes[c, k]) ** 2
                amplitudes[c, k] = size
            variance = abs(sums[c, 1] / length - (sums[c, 0] / length) ** 2) + 1e-200
            short, long = sums[c, 2] / length / variance, sums[c, 3] / length / variance
            self._powers[c], self.flux[c], self.in_band[c] = power, flux / power, power / variance
            self.memory[c] = max(abs(1 - short / 2), abs(1 - long / 2))
        self._leave_out_tone(spectrum, self._highest_peak())
        self._compare()

    @kernel
    def _highest_peak(self) -> int:
        amplitudes, peak, most = self._amplitudes, 0, 0.0
        for k in range(amplitudes.shape[1]):
            total = 0.0
            for c in range(len(amplitudes)):
                total += amplitudes[c, k] ** 2 / self._powers[c]
            if total > most:
                peak, most = k, total
        return peak

    @kernel
    def _leave_out_tone(self, spectrum: Matrix, peak: int) -> None:
        """Finds the purity, and each channel's phases and spectrum as unit vectors."""
        phases, weighted = self._directions[0], self._directions[1]
        # A peak in the lowest bins is a slow wave, and no tone.
        reach = _PEAK_BINS if peak > _PEAK_BINS else -1
        for c in range(len(spectrum)):
            amplitudes, tone, rest, used = self._amplitudes[c], 0.0, 0.0, 0
            for k in range(len(amplitudes)):
                if abs(k - peak) <= reach:
                    tone += amplitudes[k] ** 2
                elif k < self._compared:
                    rest, used = rest + amplitudes[k] ** 2, used + 1
            self.purity[c] = tone / self._powers[c]
            evenly, by_power = 1 / math.sqrt(used), 1 / math.sqrt(rest)
            for j in range(phases.shape[1]):
                value = 0.0 if abs(j // 2 - peak) <= reach else spectrum[c, j]
                phases[c, j], weighted[c, j] = evenly * value / amplitudes[j // 2], by_power * value

    @kernel
    def _compare(self) -> None:
        """Moves the averages of each pair of channels, and finds each channel's best."""
        self._weight += _FRAME_WEIGHT * (1 - self._weight)
        phases, weighted = self._directions[0], self._directions[1]
        couplings, correlations = self._averages[0], self._averages[1]
        share = _FRAME_WEIGHT / self._weight
        for i in range(len(phases)):
            self.coupling[i] = self.correlation[i] = self.likeness[i] = 0.0
            for j in range(i):
                in_phase = correlation = 0.0
                for k in range(phases.shape[1]):
                    in_phase += phases[i, k] * phases[j, k]
                    correlation += weighted[i, k] * weighted[j, k]
                couplings[i, j] += share * (in_phase - couplings[i, j])
                correlations[i, j] += share * (correlation - correlations[i, j])
                for c in (i, j):
                    self.coupling[c] = max(self.coupling[c], abs(couplings[i, j]))
                    self.correlation[c] = max(self.correlation[c], abs(correlations[i, j]))
                    self.likeness[c] = max(self.likeness[c], in_phase)


def _bins(block: int, sample_rate: float) -> range:
    length = 2 * _BLOCKS_PER_HOP * block
    step = sample_rate / length
    return range(max(2, round(_LOWEST / step)), math.ceil(min(_HIGHEST / step, 0.45 * length)))


@functools.lru_cache(maxsize=16)
def _waves(block: int, sample_rate: float) -> Matrix:
    """Half a frame of cosines and sines, scaled to give powers, with a bin more at each end."""
    half, bins = _BLOCKS_PER_HOP * block, _bins(block, sample_rate)
    turns = np.pi / half * np.outer(np.arange(half), np.arange(bins.start - 1, bins.stop + 1))
    waves = np.stack([np.cos(turns), np.sin(turns)], axis=2) / (math.sqrt(0.75) * 2 * half)
    return np.asarray(waves.reshape(half, -1))
