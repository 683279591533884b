"""A recording in memory."""

import hashlib
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bciserve.engine import InputError
from bciserve.engine._arrays import Float32


class Event(NamedTuple):
    """Something that happened after `sample_index` samples, such as a cue."""

    name: str
    sample_index: int


@dataclass(frozen=True, eq=False)
class Recording:
    """`samples` is (samples, channels) in microvolts, as float32: what a client would send.

    `not_eeg` names the channels, such as EOG, that training leaves out unless they are asked for.
    """

    samples: Float32 = field(repr=False)
    channels: tuple[str, ...]
    sample_rate: float
    events: tuple[Event, ...] = field(default=(), repr=False)
    name: str = "the recording"
    simulated: bool = False
    not_eeg: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        samples = np.ascontiguousarray(self.samples, dtype=np.float32)
        if samples.ndim != 2 or samples.shape[1] != len(self.channels):
            raise InputError(
                f"The samples of {self.name} have shape {samples.shape}. Give them as "
                f"(samples, {len(self.channels)}): one column for each channel."
            )
        events = (Event(str(name), int(index)) for name, index in self.events)
        object.__setattr__(self, "samples", samples)
        object.__setattr__(self, "channels", tuple(self.channels))
        object.__setattr__(self, "events", tuple(sorted(events, key=lambda e: e.sample_index)))

    @property
    def duration(self) -> float:
        return len(self.samples) / self.sample_rate


def data_hash(recording: Recording) -> str:
    """Identifies the signal, whatever file or name it came under."""
    return hashlib.sha256(recording.samples.tobytes()).hexdigest()
