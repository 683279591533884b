"""Notices a signal that comes from no brain, which a decoder would score like any other.

EEG is shared between channels but never the same on two, has more slow waves than white noise,
keeps changing, and never repeats. Each check is the lack of one of these.
"""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from bciserve._common import Float64, Mask, listing

from .._decisions import Fault, Status
from .._format import Manifest, NotEeg
from .eeg_meter import EegMeter, Measures, can_measure

# In the order in which they are reported, with how many frames in a row it takes.
_CHECKS: dict[NotEeg, tuple[int, str]] = {
    "repeating": (2, "The same samples keep coming. Restart the amplifier and its driver."),
    "tone": (3, "It is a tone or hum. Turn off any test signal, and check the ground."),
    "bridged": (3, "{} carry one signal. Wipe off any gel between them, and check the reference."),
    "open": (
        1,
        "{} carry only noise, as open or shorted inputs do. Check their contact.",
    ),
    "white": (
        3,
        "It is white noise. Check that the headset is on and its inputs connected.",
    ),
}
# A verdict stands for this many frames more, so that a borderline signal stays withheld.
_HELD_FRAMES = 2

# Noise gives couplings of 0.1 to 0.17, a four-electrode headband over 0.22, and caps over 0.5.
_UNCOUPLED, _UNCOUPLED_ON_A_HEADBAND, _WELL_COUPLED = 0.25, 0.2, 0.6
_LARGEST_HEADBAND = 5
# An artifact can make neighbours on a dense cap `_ALIKE`. So one pair counts as bridged only if it
# was `_APART` in training, and is now many times closer.
_ALIKE, _TIMES_CLOSER, _APART = 0.985, 20, 0.95
# For a file with no couplings. Gel between real electrodes has stayed under 0.9996.
_SAME = 0.9999
# Real signals stay over 0.09, 0.002 and 0.2.
_LEAST_FLUX, _LEAST_IN_BAND, _LEAST_MEMORY = 0.07, 1e-5, 0.17
_MOST_PURITY = 0.995


class EegCheck:
    """`fault` is the verdict on the last few seconds. It outlasts a `restart`.

    `verdicts` counts the frames in which each check has failed, of `frames`.
    """

    def __init__(self, manifest: Manifest, block: int, sample_rate: float) -> None:
        # A channel that was flat in training is as it should be.
        alive = np.array(manifest.usual_scale or [1.0] * len(manifest.channels)) > 0
        self._columns = np.flatnonzero(alive)
        self._names = np.array(manifest.channels)[alive]
        self._meter = None
        if alive.any() and can_measure(block, sample_rate):
            self._meter = EegMeter(len(self._columns), block, sample_rate)
        quality = manifest.quality
        self._exempt = quality.exempt if quality else ()
        coupling = np.array((quality and quality.coupling) or [math.nan] * len(alive))
        self._were_coupled = (coupling >= _WELL_COUPLED)[alive]
        closer = np.maximum(_ALIKE, 1 - (1 - coupling) / _TIMES_CLOSER)
        bridged = np.where(coupling <= _APART, closer, math.inf)
        if not quality:
            bridged = np.where(_levels_differ(manifest), _SAME, math.inf)
        self._newly_bridged = bridged[alive]
        self._streaks: dict[NotEeg, int] = {}
        self._held = self.frames = 0
        self.verdicts = Counter[NotEeg]()
        self.fault: Fault | None = None

    def restart(self) -> None:
        if self._meter:
            self._meter.restart()

    def take(self, block: Float64) -> Measures | None:
        """Returns the measures behind a new verdict, when there is one."""
        if not self._meter or not (measures := self._meter.take(block.take(self._columns, 1))):
            return None
        failed = {kind: x for kind, x in self._failures(measures) if kind not in self._exempt}
        self._streaks = {kind: self._streaks.get(kind, 0) + 1 for kind in failed}
        lasting = [kind for kind in _CHECKS if self._streaks.get(kind, 0) >= _CHECKS[kind][0]]
        self.verdicts.update(lasting)
        self.frames += 1
        if lasting:
            self.fault, self._held = _fault(lasting[0], failed[lasting[0]]), _HELD_FRAMES
        elif self._held:
            self._held -= 1
        else:
            self.fault = None
        return measures

    def _failures(self, measures: Measures) -> Iterator[tuple[NotEeg, list[str]]]:
        """Each check that this frame fails, and the channels to blame."""
        names, every = self._names, self._names.tolist()
        if measures.repeats > 1:
            yield "repeating", every
        steady, pure = measures.flux < _LEAST_FLUX, measures.purity > _MOST_PURITY
        if _most(steady | pure | (measures.in_band < _LEAST_IN_BAND)):
            yield "tone", every
        if _most(measures.memory < _LEAST_MEMORY):
            yield "white", every
        # Dense caps often have a bridged pair from the start, which training has allowed for.
        alike, newly = measures.likeness > _ALIKE, (measures.likeness > self._newly_bridged).sum()
        if 3 * alike.sum() > 2 * len(names) or newly > 1:
            yield "bridged", names[alike].tolist()
        alone = measures.coupling < _UNCOUPLED
        if len(names) <= _LARGEST_HEADBAND:
            # Dry electrodes may share little but blinks, which only the correlation shows.
            alone = measures.coupling < _UNCOUPLED_ON_A_HEADBAND
            alone &= measures.correlation < _UNCOUPLED
        # Two electrodes far apart may have nothing in common.
        if (len(names) > 2 and _most(alone)) or (alone & self._were_coupled).any():
            yield "open", names[alone].tolist()


def _most(failing: Mask) -> bool:
    return 2 * int(np.count_nonzero(failing)) > len(failing)


def _fault(kind: NotEeg, channels: list[str]) -> Fault:
    reason = f"This is not EEG. {_CHECKS[kind][1].format(listing(channels))}"
    return Fault(Status.NOT_EEG, reason, dict.fromkeys(channels, kind))


def _levels_differ(manifest: Manifest) -> Mask:
    """A channel that was a copy of another in training has the same levels."""
    if not (limits := manifest.artifact_limits) or not manifest.usual_scale:
        return np.zeros(len(manifest.channels), bool)
    levels = np.log(np.add([manifest.usual_scale, limits.blink, limits.muscle], 1e-30))
    distances = np.abs(levels[:, :, None] - levels[:, None]).max(axis=0)
    return np.asarray((distances < 0.003).sum(axis=0) == 1)
