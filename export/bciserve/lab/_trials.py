"""Labelled trials: where they are in the recordings, and their signal."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from bciserve.engine._arrays import Float32, Float64

Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Cues:
    """One entry for each trial: which recording, how many samples in, and which class."""

    recordings: Indices
    onsets: Indices
    labels: Indices

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, chosen: Indices | Mask) -> Self:
        return type(self)(self.recordings[chosen], self.onsets[chosen], self.labels[chosen])


@dataclass(frozen=True)
class Trials:
    """`signal` is (trials, lead + span, features). The lead is for a model to warm up on."""

    signal: Float32
    labels: Indices
    lead: int

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, chosen: Indices | Mask) -> Self:
        return type(self)(self.signal[chosen], self.labels[chosen], self.lead)

    @property
    def spans(self) -> Float32:
        return self.signal[:, self.lead :]

    @property
    def rows(self) -> Float64:
        """Every sample of every span, (samples, features)."""
        return self.spans.astype(np.float64).reshape(-1, self.signal.shape[2])

    def windows(self, length: int, hop: int, lead: int = 0) -> tuple[Float32, Indices]:
        """(windows, lead + length, features), back from the end of each span, and their labels."""
        ends = range(self.signal.shape[1], self.lead + length - 1, -max(1, hop))
        windows = np.stack([self.signal[:, end - length - lead : end] for end in ends], axis=1)
        return windows.reshape(-1, *windows.shape[2:]), np.repeat(self.labels, len(ends))


def pooled(parts: Sequence[Trials]) -> Trials:
    if len(parts) == 1:
        return parts[0]
    signal = np.concatenate([part.signal for part in parts])
    return Trials(signal, np.concatenate([part.labels for part in parts]), parts[0].lead)


@dataclass(frozen=True)
class Cut:
    """The samples that a trial takes, counted from its cue: a lead, then `start` to `stop`.

    Of those it keeps the last, and one in every `decimation` before it, as a session does.
    """

    lead: int
    start: int
    stop: int
    decimation: int = 1

    @property
    def undecimated(self) -> Self:
        return replace(self, decimation=1)

    def whole(self, signals: Sequence[Float64], cues: Cues) -> Mask:
        """Which trials lie inside their recording and hold no NaN."""
        size = self.stop - self.start + self.lead
        parts = self._parts(signals, cues)
        return np.array([len(part) == size and np.isfinite(part).all() for part in parts], bool)

    def __call__(self, signals: Sequence[Float64], cues: Cues) -> Trials:
        step = self.decimation
        kept = [part[(len(part) - 1) % step :: step] for part in self._parts(signals, cues)]
        span = -(-(self.stop - self.start) // step)
        return Trials(np.array(kept, np.float32), cues.labels, len(kept[0]) - span)

    def _parts(self, signals: Sequence[Float64], cues: Cues) -> list[Float64]:
        return [
            signals[index][max(0, onset + self.start - self.lead) : max(0, onset + self.stop)]
            for index, onset in zip(cues.recordings, cues.onsets, strict=True)
        ]
