"""Finds blinks, muscle and hum in the raw signal, and judges whether they reach the decoder."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from bciserve._common import Float64, Mask, listing

from .._decisions import Fault, Status
from .._format import Manifest
from .._signal import FilterBank, FrontEnd, Mix, Step, band_pass, notch
from .artifact_meter import KINDS, meter_for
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


class ArtifactCheck:
    """Works on frames of `length` rows, each a raw sample beside its filtered self."""

    def __init__(self, manifest: Manifest, length: int, sample_rate: float) -> None:
        self._channels = manifest.channels
        self._meter = meter_for(length, sample_rate, manifest.sample_rate)
        self._mean = np.full(length, 1 / length)
        self._band = None
        if manifest.quality:
            self._band = _band_of(manifest.front_end, len(self._channels), sample_rate)
        self.restart()

    def restart(self) -> None:
        self._filter = self._band.start() if self._band else None

    def rows(self, signal: Float64) -> Float64:
        """(samples, channels) in. With no band to look at, the filtered half is left off."""
        if not self._filter:
            return signal
        return np.concatenate((signal, self._filter(signal) if len(signal) else signal), axis=1)

    def levels(self, frame: Float64) -> Float64:
        """A frame's log RMS microvolts, (kinds, channels), as `Levels` takes them."""
        width = len(self._channels)
        powers = np.zeros((IN_BAND + 1, width))
        powers[:IN_BAND] = self._meter(frame[:, :width])
        if self._band:
            powers[IN_BAND] = self._mean.dot(np.square(frame[:, width:]))
        return np.log(powers, np.full_like(powers, np.nan), where=powers > 0) / 2

    def judge(self, frame: Float64, excess: Float64) -> tuple[Fault | None, Mask]:
        """Finds the artifacts in a frame. `excess` is its levels less the usual ones.

        Returns them as a fault, and a mask of the channels on which one reaches the decoder's band.
        If none does, the fault's status is `OK`. With no usual level for that band, all count as
        reaching it.
        """
        if not (over := excess > math.log(TIMES_THE_MEDIAN)).any():
            return None, over[0]
        found, loud = over[:IN_BAND], excess[IN_BAND] > _OVERWHELMS
        anything = found.any(axis=0)
        felt = (anything & ~(excess[IN_BAND] <= _REACHES)) | loud
        if not (columns := np.flatnonzero(anything | loud)).size:
            return None, felt
        raw = frame[:, : len(felt)]
        clipped = ((raw == raw.max(axis=0)) | (raw == raw.min(axis=0))).mean(axis=0) > 1 / 4
        worst = np.where(found, excess[:IN_BAND], 0).argmax(axis=0)
        kinds = np.where(anything, np.where(clipped, "railed", np.take(KINDS, worst)), "loud")
        felt |= anything & clipped
        faults = {self._channels[column]: str(kinds[column]) for column in columns}
        return Fault(Status.ARTIFACT if felt.any() else Status.OK, "", faults), felt


def in_words(faults: dict[str, str]) -> str:
    names = {kind: [name for name in faults if faults[name] == kind] for kind in _CAUSES}
    return " ".join(f"{_CAUSES[kind]}: {listing(names[kind])}." for kind in names if names[kind])


@functools.lru_cache(maxsize=16)
def _band_of(front_end: tuple[Step, ...], width: int, sample_rate: float) -> FrontEnd:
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
