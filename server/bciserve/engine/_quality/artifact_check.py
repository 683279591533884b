"""Finds blinks, muscle and hum in the raw signal, and judges whether they reach the decoder."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from bciserve._common import listing

from .._compiled import Flags, Integers, Matrix, State, Vector, kernel
from .._decisions import Fault, Status
from .._format import Manifest
from .._signal import FilterBank, FrontEnd, Mix, Step, band_pass, notch
from .artifact_meter import KINDS, ArtifactMeter
from .levels import IN_BAND, TIMES_THE_MEDIAN

# Multiples of the usual level in the decoder's band, as logarithms. Past the first, an artifact in
# the raw signal counts as reaching the decoder. Past the second, the level alone is a fault.
_REACHES, _OVERWHELMS = math.log(2.5), math.log(8)
_CAUSES = {
    "flat": "Flat or stuck",
    "railed": "Railed",
    "blink": "A blink or movement",
    "mains": "Mains noise",
    "muscle": "Muscle",
    "loud": "Far louder than usual",
}
_FOUND = (*KINDS, "railed", "loud")
_NOTHING, _RAILED, _LOUD = -1, _FOUND.index("railed"), _FOUND.index("loud")
_STANDS_OUT = math.log(TIMES_THE_MEDIAN)


@kernel
def _is_clipped(values: Vector) -> bool:
    lowest = highest = values[0]
    for t in range(len(values)):
        lowest, highest = min(lowest, values[t]), max(highest, values[t])
    count = 0
    for t in range(len(values)):
        count += values[t] in (lowest, highest)
    return 4 * count > len(values)


class ArtifactCheck(State):
    """Judges frames. The caller fills `raw` and `in_band`, (channels, samples)."""

    raw: Matrix
    in_band: Matrix
    levels: Matrix  # log RMS microvolts, (kinds, channels), as `Levels` takes them
    felt: Flags  # the channels on which an artifact reaches the decoder's band
    _found: Integers
    _meter: ArtifactMeter

    def __init__(self, manifest: Manifest, length: int, sample_rate: float) -> None:
        self._channels, width = manifest.channels, len(manifest.channels)
        self._meter = ArtifactMeter(length, width, sample_rate, manifest.sample_rate)
        self.raw, self.in_band = np.zeros((2, width, length))
        self.levels, self.felt = np.zeros((IN_BAND + 1, width)), np.zeros(width, bool)
        self._found = np.full(width, _NOTHING, np.int64)

    @property
    def fault(self) -> Fault | None:
        """What was last found. If nothing reaches the decoder's band, its status is `OK`."""
        found = zip(self._channels, self._found.tolist(), strict=True)
        faults = {name: _FOUND[kind] for name, kind in found if kind != _NOTHING}
        return (
            Fault(Status.ARTIFACT if self.felt.any() else Status.OK, "", faults) if faults else None
        )

    @kernel
    def judge(self, usual: Matrix) -> bool:
        """Returns whether any channel has an artifact, by the `usual` levels.

        With no usual level for the decoder's band, every artifact counts as reaching it.
        """
        self._measure()
        levels, anything = self.levels, False
        for c in range(len(self.felt)):
            found, most = _NOTHING, _STANDS_OUT
            for kind in range(IN_BAND):
                excess = levels[kind, c] - usual[kind, c]
                if excess > most:
                    found, most = kind, excess
            excess = levels[IN_BAND, c] - usual[IN_BAND, c]
            if found == _NOTHING:
                found = _LOUD if excess > _OVERWHELMS else _NOTHING
            elif _is_clipped(self.raw[c]):
                found = _RAILED
            self._found[c] = found
            self.felt[c] = found == _RAILED or (found != _NOTHING and not excess <= _REACHES)
            anything |= found != _NOTHING
        return anything

    @kernel
    def _measure(self) -> None:
        levels, (width, length) = self.levels, self.raw.shape
        self._meter.measure(self.raw, levels)
        for c in range(width):
            total = 0.0
            for t in range(length):
                total += self.in_band[c, t] * self.in_band[c, t]
            levels[IN_BAND, c] = total / length
            for kind in range(len(levels)):
                levels[kind, c] = math.log(levels[kind, c]) / 2 if levels[kind, c] > 0 else math.nan


def in_words(faults: dict[str, str]) -> str:
    names = {kind: [name for name in faults if faults[name] == kind] for kind in _CAUSES}
    return " ".join(f"{_CAUSES[kind]}: {listing(names[kind])}." for kind in names if names[kind])


@functools.lru_cache(maxsize=16)
def band_of(front_end: tuple[Step, ...], width: int, sample_rate: float) -> FrontEnd:
    """What lets through the decoder's band, channel by channel."""
    return FrontEnd(list(_up_to_the_band(front_end, width, sample_rate)))


def _up_to_the_band(front_end: tuple[Step, ...], width: int, rate: float) -> Iterator[Step]:
    """The front end as far as its pass band, designed again for the source's rate.

    One filter stands for a whole bank, so that a column still stands for a channel.
    """
    for step in front_end:
        if isinstance(step, Mix) and step.output_width(width) == width:
            yield step
        elif isinstance(step, FilterBank) and step.filters[0].stops:
            if 1 < (mains := sum(step.filters[0].band) / 2) < rate / 2 - 1:
                yield notch(mains, rate)
        else:
            if isinstance(step, FilterBank):
                edges = [edge for each in step.filters for edge in each.band]
                if 0 < (low := min(edges)) < (high := min(max(edges), 0.49 * rate)):
                    yield band_pass([(low, high)], rate)
            return
