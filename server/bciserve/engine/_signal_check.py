"""Faults that show in the raw signal, judged against the decoder's training data.

A stuck channel or a wrong scale spoils the filters, so the session starts over. An artifact passes,
and only holds back commands while it is in the window.
"""

import math
from collections.abc import Sequence

import numpy as np

from ._arrays import Float64
from ._artifacts import KINDS, meter_for
from ._decision import Fault, Status
from ._errors import listing
from ._manifest import Manifest
from ._units import unit_name

_BLOCK_SECONDS = 0.125
_FEWEST_SAMPLES = 12
# Amplifiers and people differ by up to tens of times; units differ by a thousand.
_FAR_OFF = 100.0
# An amplifier's rail, in microvolts, is beyond this.
_RAIL = 1000.0
_CAUSES = {
    "flat": "Flat or stuck",
    "railed": "Railed",
    "blink": "A blink or movement",
    "mains": "Mains noise",
    "muscle": "Muscle",
}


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
    """Judges one block at a time, counted from a cold start, so chunking cannot move a verdict.

    Artifacts are measured on a frame of two blocks. `hindsight` is how many samples back it may be
    asked about, beyond those that it last took.
    """

    def __init__(self, manifest: Manifest, sample_rate: float, gain: float, hindsight: int) -> None:
        self._channels, self._gain = manifest.channels, gain
        self._usual = manifest.usual_scale
        usual = np.array(self._usual or [0.0] * len(self._channels))
        # Within these variances, no channel needs a closer look.
        self._least, self._most = (usual / _FAR_OFF) ** 2, (usual * _FAR_OFF) ** 2
        self._most[usual == 0] = math.inf
        self.length = block_length(sample_rate)
        self._mean = np.full(self.length, 1 / self.length)
        self._limits = None
        if limits := manifest.artifact_limits:
            self._limits = np.square([getattr(limits, kind) for kind in KINDS])
            self._meter = meter_for(2 * self.length, sample_rate, manifest.sample_rate)
        self._hindsight = hindsight
        self.reach = 0  # for how many samples an artifact weighs on decisions
        self.restart(0)

    @property
    def last_sample(self) -> Float64:
        return np.array(self._held[-1][-1])

    def restart(self, position: int) -> None:
        self._start = self._end = position
        self._due = position + self.length
        self._held: list[Float64] = []
        self.artifacts: list[tuple[int, dict[str, str]]] = []  # where each was seen

    def take(self, signal: Float64) -> tuple[int, Fault | None]:
        """How many samples come before the last one of a faulty block, and its fault.

        It keeps `signal`, which must not change afterwards.
        """
        before, self._end = self._end, self._end + len(signal)
        self._held.append(signal)
        if self._end < self._due:
            return len(signal), None
        rows = self._joined()
        while self._due <= self._end:
            due, self._due = self._due, self._due + self.length
            upto = rows[: len(rows) - (self._end - due)]
            if fault := self._judge_block(upto[-self.length :]):
                return due - before - 1, fault
            self._judge_frame(upto, due)
        self._held = [rows[-(len(signal) + 2 * self.length + self._hindsight) :]]
        if self.artifacts:
            forgotten = before - self._hindsight - self.reach
            self.artifacts = [each for each in self.artifacts if each[0] > forgotten]
        return len(signal), None

    def look_again(self, tick: int) -> None:
        """Before a command: an artifact may have begun since the last whole block."""
        rows = self._joined()
        self._judge_frame(rows[: len(rows) - (self._end - tick)], tick)

    def artifact_at(self, tick: int) -> Fault | None:
        faults: dict[str, str] = {}
        for seen, found in self.artifacts:
            if seen <= tick < seen + self.reach:
                faults |= found
        return Fault(Status.ARTIFACT, _in_words(faults), faults) if faults else None

    def _joined(self) -> Float64:
        self._held = [np.concatenate(self._held)]
        return self._held[0]

    def _judge_block(self, block: Float64) -> Fault | None:
        # Products, since numpy's reductions cost more than a whole graph call.
        moved = block - block[0]
        means = self._mean.dot(moved)
        variances = self._mean.dot(moved * moved) - means * means
        if not np.count_nonzero((variances <= self._least) | (variances >= self._most)):
            return None
        spread = np.sqrt(np.abs(variances))
        # A channel that was flat in training too is as it should be.
        alive = np.array(self._usual or [1.0] * len(spread)) > 0
        dead = alive & (spread == 0)
        if self._usual and not dead.any():
            if problem := scale_problem(spread.tolist(), self._usual, self._gain):
                return Fault(Status.WRONG_SCALE, f"The signal does not fit the decoder. {problem}")
            dead = alive & (variances <= self._least)
        faults = {
            self._channels[column]: "railed" if abs(block[0, column]) > _RAIL else "flat"
            for column in np.flatnonzero(dead)
        }
        reason = f"{_in_words(faults)} Check the electrodes."
        return Fault(Status.BAD_CHANNEL, reason, faults) if faults else None

    def _judge_frame(self, rows: Float64, end: int) -> None:
        if self._limits is None or end - self._start < 2 * self.length:
            return
        frame = rows[-2 * self.length :]
        powers = self._meter(frame)
        if np.count_nonzero(over := powers > self._limits):
            worst = (powers / self._limits).argmax(axis=0)
            extremes = (frame == frame.max(axis=0)) | (frame == frame.min(axis=0))
            clipped = extremes.sum(axis=0) > self.length / 2
            faults = {
                self._channels[column]: "railed" if clipped[column] else KINDS[worst[column]]
                for column in np.flatnonzero(over.any(axis=0))
            }
            self.artifacts.append((end, faults))


def _in_words(faults: dict[str, str]) -> str:
    names = {kind: [name for name in faults if faults[name] == kind] for kind in _CAUSES}
    return " ".join(f"{_CAUSES[kind]}: {listing(names[kind])}." for kind in names if names[kind])
