"""Faults that show in the raw signal, judged against the decoder's training data.

A stuck channel or a wrong unit spoils the filters, so the session starts over. An artifact, a
change of gain or a signal from no brain only holds back commands while it is in the window.
"""

import math
from collections.abc import Sequence

import numpy as np

from bciserve._common import Float64, unit_name

from .._decisions import Fault, Status
from .._format import Manifest
from .artifact_check import ArtifactCheck, in_words
from .eeg_check import EegCheck
from .levels import Levels

_BLOCK_SECONDS = 0.125
_FEWEST_SAMPLES = 12
# Amplifiers and people differ by up to tens of times; units differ by a thousand.
_FAR_OFF = 100.0
# An amplifier's rail, in microvolts, is beyond this.
_RAIL = 1000.0
_GRAVEST_FIRST = (Status.NOT_EEG, Status.WRONG_SCALE, Status.ARTIFACT, Status.OK)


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
    """Checks one block (an eighth of a second) at a time, so chunking cannot move a verdict.

    Artifacts are measured on a frame of two blocks. `hindsight` is how many samples back it may be
    asked about, beyond those that it last took. The next block ends at the sample `due`.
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
        self._artifacts = ArtifactCheck(manifest, 2 * self.length, sample_rate)
        self.eeg, self.levels = EegCheck(manifest, self.length, sample_rate), Levels(manifest)
        self._hindsight = hindsight
        self.reach = 0  # for how many samples a finding weighs on decisions
        self.restart(0)

    @property
    def last_sample(self) -> Float64:
        return np.array(self._held[-1][-1, : len(self._channels)])

    @property
    def clean(self) -> bool:
        """A block has just ended, and no fault lies in the window that ends with it."""
        return self._end == self.due - self.length and self._end >= self._clean_from + self.reach

    def restart(self, position: int) -> None:
        self._start = self._end = self._clean_from = position
        self.due = position + self.length
        self._held: list[Float64] = []
        # Each with the sample from which it holds.
        self._usual_levels = [(position, self.levels.usual())]
        self.findings: list[tuple[int, Fault]] = []
        self._artifacts.restart()
        self.eeg.restart()

    def take(self, signal: Float64) -> tuple[int, Fault | None]:
        """Checks (samples, channels). Returns how many are usable, and the fault that ends them.

        A block's fault is known only at its last sample, so the usable ones end just before that.
        It keeps `signal`, which must not change afterwards.
        """
        if not len(signal):
            return 0, None
        before, self._end = self._end, self._end + len(signal)
        self._held.append(self._artifacts.rows(signal))
        if self._end < self.due:
            return len(signal), None
        rows = self._joined()
        while self.due <= self._end:
            due, self.due = self.due, self.due + self.length
            upto = rows[: len(rows) - (self._end - due)]
            block = upto[-self.length :, : len(self._channels)]
            if fault := self._judge_block(block):
                return due - before - 1, fault
            self.eeg.take(block)
            self._follow_frame(upto[-2 * self.length :], due)
        self._held = [rows[-(len(signal) + 2 * self.length + self._hindsight) :]]
        oldest = before - self._hindsight
        self.findings = [each for each in self.findings if each[0] > oldest - self.reach]
        while len(self._usual_levels) > 1 and self._usual_levels[1][0] < oldest:
            del self._usual_levels[0]
        return len(signal), None

    def check_latest_frame(self, tick: int) -> None:
        """Before a command: an artifact may have begun since the last whole block."""
        if tick - self._start < 2 * self.length:
            return
        rows = self._joined()
        frame = rows[: len(rows) - (self._end - tick)][-2 * self.length :]
        usual = next(
            (x for at, x in self._usual_levels[::-1] if at < tick), self._usual_levels[0][1]
        )
        if artifact := self._artifacts.judge(frame, self._artifacts.levels(frame) - usual)[0]:
            self.findings.append((tick, artifact))

    def verdict_at(self, tick: int) -> Fault | None:
        """The faults within a decision's window, as one with the worst status. That may be `OK`."""
        weighing = [each for each in self.findings if each[0] <= tick < each[0] + self.reach]
        if not weighing:
            return None
        weighing.sort(key=lambda each: (-_GRAVEST_FIRST.index(each[1].status), each[0]))
        channels = {name: x for _, fault in weighing for name, x in (fault.channels or {}).items()}
        status, reason, _ = weighing[-1][1]
        return Fault(status, in_words(channels) if status is Status.ARTIFACT else reason, channels)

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
        reason = f"{in_words(faults)} Check the electrodes."
        return Fault(Status.BAD_CHANNEL, reason, faults) if faults else None

    def _follow_frame(self, frame: Float64, end: int) -> None:
        """Judges a frame by the usual levels, then lets it move them."""
        found = [self.eeg.fault]
        if self.eeg.fault:
            self.levels.forget()  # whatever comes next is a cap put on afresh
        if end - self._start >= 2 * self.length:
            levels = self._artifacts.levels(frame)
            artifact, felt = self._artifacts.judge(frame, levels - self._usual_levels[-1][1])
            gain = self.levels.add(levels, felt)
            self._usual_levels.append((end, self.levels.usual()))
            found += [artifact, None if gain is None else _changed_gain(gain)]
        for fault in filter(None, found):
            self.findings.append((end, fault))
            if fault.status is not Status.OK:
                self._clean_from = end


def _changed_gain(factor: float) -> Fault:
    return Fault(
        Status.WRONG_SCALE,
        f"Every channel is {factor:.1g} times its usual size. Check the amplifier's gain and "
        "reference. If that is meant, start a new session, or recentre with `train --no-labels`.",
    )
