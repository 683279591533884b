"""What a session gives out."""

from dataclasses import dataclass
from enum import StrEnum


class Status(StrEnum):
    """Only a decision that is `OK` has a label, and may have a command."""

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


@dataclass(slots=True)
class Decision:
    """`sample_index` counts the samples so far. `probabilities` follow the decoder's classes.

    From an epoch decoder, `marker` and `marker_index` name the event that it answers.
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
