"""Labelled trials: where they are in the recordings, and their signal."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from bciserve.engine import InputError
from bciserve.engine._arrays import Float64
from bciserve.engine._errors import listing

from ._recording import Recording

Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Cues:
    """One entry for each trial: which recording, how many samples in, and which class."""

    recordings: Indices
    onsets: Indices
    labels: Indices

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, chosen: Indices | NDArray[np.bool_]) -> Self:
        return type(self)(self.recordings[chosen], self.onsets[chosen], self.labels[chosen])


@dataclass(frozen=True)
class Trials:
    """`signal` is (trials, lead + span, features). The lead is for a model to warm up on."""

    signal: Float64
    labels: Indices
    lead: int

    @property
    def spans(self) -> Float64:
        return self.signal[:, self.lead :]

    def windows(self, length: int, hop: int) -> tuple[Float64, Indices]:
        """(windows, length, features), back from the end of each span, and their labels."""
        ends = range(self.spans.shape[1], length - 1, -hop)
        windows = np.stack([self.spans[:, end - length : end] for end in ends], axis=1)
        return windows.reshape(-1, *windows.shape[2:]), np.repeat(self.labels, len(ends))


@dataclass(frozen=True)
class Cut:
    """The samples that a trial takes, counted from its cue: a lead, then `start` to `stop`."""

    lead: int
    start: int
    stop: int

    def whole(self, signals: Sequence[Float64], cues: Cues) -> NDArray[np.bool_]:
        """Which trials lie inside their recording and hold no NaN."""
        size = self.stop - self.start + self.lead
        parts = self._parts(signals, cues)
        return np.array([len(part) == size and np.isfinite(part).all() for part in parts], bool)

    def __call__(self, signals: Sequence[Float64], cues: Cues) -> Trials:
        return Trials(np.stack(self._parts(signals, cues)), cues.labels, self.lead)

    def _parts(self, signals: Sequence[Float64], cues: Cues) -> list[Float64]:
        return [
            signals[index][max(0, onset + self.start - self.lead) : max(0, onset + self.stop)]
            for index, onset in zip(cues.recordings, cues.onsets, strict=True)
        ]


def find_cues(
    recordings: Sequence[Recording], events: Mapping[str, str], classes: Sequence[str]
) -> Cues:
    """Every event that `events` maps to one of `classes`."""
    found = [
        (index, event.sample_index, classes.index(events[event.name]))
        for index, recording in enumerate(recordings)
        for event in recording.events
        if event.name in events
    ]
    return Cues(*np.array(found, np.intp).reshape(-1, 3).T)


def no_trials(what: str, recordings: Sequence[Recording]) -> InputError:
    counts = Counter(event.name for recording in recordings for event in recording.events)
    present = listing([name for name, _ in counts.most_common()], most=20)
    return InputError(
        f"There are no trials of {what}. The events present are: {present}. "
        "Map them to classes with --classes EVENT=CLASS,..."
    )
