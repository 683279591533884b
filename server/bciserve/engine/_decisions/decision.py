"""What a session gives out."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple


class Status(StrEnum):
    """Only a decision that is `OK` may have a command."""

    OK = "ok"
    WARMING_UP = "warming_up"
    BAD_SAMPLES = "bad_samples"
    GAP = "gap"
    SHUTTING_DOWN = "shutting_down"
    LATE_MARKER = "late_marker"
    BAD_CHANNEL = "bad_channel"
    WRONG_SCALE = "wrong_scale"
    WRONG_RATE = "wrong_rate"
    LOST_SIGNAL = "lost_signal"
    NO_DECODER = "no_decoder"
    ARTIFACT = "artifact"
    STALE = "stale"
    NOT_EEG = "not_eeg"


class Fault(NamedTuple):
    """`channels` says what is wrong with each channel that is to blame."""

    status: Status
    reason: str
    channels: dict[str, str] | None = None


@dataclass(slots=True)
class Decision:
    """`sample_index` counts the samples so far. `probabilities` follow the decoder's classes.

    From an epoch decoder, `marker` and `marker_index` name the event that it answers.
    `evidence` is what the policy holds for each class, and `faults` maps channels to their trouble.
    A decision may be `OK` in spite of faults, if they do not reach the decoder.
    """

    sequence: int
    sample_index: int
    status: Status
    label: str
    probabilities: tuple[float, ...]
    command: str
    decoder_version: str
    valid_for: float
    reason: str = ""
    marker: str = ""
    marker_index: int | None = None
    evidence: tuple[float, ...] = ()
    faults: dict[str, str] = field(default_factory=dict)
