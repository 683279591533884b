"""Faults that show in the raw signal: a channel that is stuck, and a scale that is far off."""

import math
from collections.abc import Sequence

import numpy as np

from ._arrays import Float64
from ._decision import Status
from ._errors import listing
from ._manifest import Manifest
from ._units import unit_name

Fault = tuple[Status, str]

_BLOCK_SECONDS = 0.125
_FEWEST_SAMPLES = 12
# Amplifiers and people differ by up to tens of times; units differ by a thousand.
_FAR_OFF = 100.0


def block_length(sample_rate: float) -> int:
    return max(_FEWEST_SAMPLES, round(_BLOCK_SECONDS * sample_rate))


def usual_scale(signal: Float64, sample_rate: float) -> Float64:
    """Each channel's typical spread within a block, for (samples, channels). NaN is passed over."""
    length = min(block_length(sample_rate), len(signal))
    blocks = signal[: len(signal) // length * length].reshape(-1, length, signal.shape[1])
    blocks = blocks[np.isfinite(blocks).all(axis=(1, 2))]
    return np.asarray(
        np.median(blocks.std(axis=1), axis=0) if len(blocks) else np.zeros(signal.shape[1])
    )


def scale_problem(spread: Sequence[float], usual: Sequence[float], gain: float = 1.0) -> str | None:
    """`gain` is the microvolts that one of the source's numbers is now taken for."""
    ratios = sorted([a / b for a, b in zip(spread, usual, strict=True) if a > 0 < b])
    if not ratios or 1 / _FAR_OFF < (ratio := ratios[len(ratios) // 2]) < _FAR_OFF:
        return None
    size = f"{ratio:.2g} times larger" if ratio > 1 else f"{1 / ratio:.2g} times smaller"
    unit = unit_name(gain / 1000 ** round(math.log(ratio, 1000)))
    return f"Its scale is {size} than in training. If the unit is wrong, give --unit {unit}."


class SignalCheck:
    """Judges one block at a time, counted from a cold start, so chunking cannot move a verdict."""

    def __init__(self, manifest: Manifest, sample_rate: float, gain: float) -> None:
        self._channels, self._gain = manifest.channels, gain
        self._usual = manifest.usual_scale
        self.length = block_length(sample_rate)
        self._block = np.zeros((self.length, len(self._channels)))
        self._mean = np.full(self.length, 1 / self.length)
        self._filled = 0

    @property
    def last_sample(self) -> Float64:
        return np.array(self._block[self._filled - 1])

    def restart(self) -> None:
        self._filled = 0

    def take(self, signal: Float64) -> tuple[int, Fault | None]:
        """How many samples come before the last one of a faulty block, and its fault."""
        used = 0
        while (room := self.length - self._filled) <= len(signal) - used:
            self._block[self._filled :] = signal[used : used + room]
            self._filled, used = 0, used + room
            if fault := self._judge():
                return used - 1, fault
        end = self._filled + len(signal) - used
        self._block[self._filled : end] = signal[used:] if used else signal
        self._filled = end
        return len(signal), None

    def _judge(self) -> Fault | None:
        # Products and plain floats, since numpy's reductions cost more than a whole graph call.
        moved = self._block - self._block[0]
        means, squares = self._mean.dot(moved).tolist(), self._mean.dot(moved * moved).tolist()
        spread = [
            abs(square - mean * mean) ** 0.5 for mean, square in zip(means, squares, strict=True)
        ]
        if 0 in squares and (stuck := self._stuck(squares)):
            names = listing(stuck)
            return Status.BAD_CHANNEL, f"Flat or stuck: {names}. Check the electrodes."
        if self._usual is not None and (problem := scale_problem(spread, self._usual, self._gain)):
            return Status.WRONG_SCALE, f"The signal does not fit the decoder. {problem}"
        return None

    def _stuck(self, squares: Sequence[float]) -> list[str]:
        """A channel that was flat in training too is as it should be."""
        usual = self._usual or [1.0] * len(squares)
        return [
            name for name, a, b in zip(self._channels, squares, usual, strict=True) if b and not a
        ]
