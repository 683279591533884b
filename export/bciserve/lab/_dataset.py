"""Training recordings, brought to one set of channels."""

import logging
from collections.abc import Sequence

import numpy as np

from bciserve.engine import InputError
from bciserve.engine._arrays import Float64
from bciserve.engine._channels import find_columns, tidy_name
from bciserve.engine._errors import listing
from bciserve.engine._intake import Intake

from ._recording import Recording, data_hash

_log = logging.getLogger(__name__)


def check_distinct(recordings: Sequence[Recording]) -> None:
    """A repeated recording would be on both sides of every held-out score."""
    seen: dict[str, str] = {}
    for recording in recordings:
        if (digest := data_hash(recording)) in seen:
            raise InputError(
                f"{recording.name} holds the same signal as {seen[digest]}. Give it once."
            )
        seen[digest] = recording.name


def choose_channels(recording: Recording, wanted: Sequence[str] | None) -> tuple[str, ...]:
    """The channels asked for, or else all EEG channels that carry a signal."""
    if wanted:
        columns = find_columns(wanted, recording.channels)
        if len(set(columns)) < len(wanted):
            raise InputError(f"A channel is repeated in {listing(wanted)}. Name each once.")
        return tuple(tidy_name(recording.channels[column]) for column in columns)

    highest = np.fmax.reduce(recording.samples, axis=0, initial=-np.inf)
    varies = highest > np.fmin.reduce(recording.samples, axis=0, initial=np.inf)
    eeg = {
        tidy_name(name): alive
        for name, alive in zip(recording.channels, varies, strict=True)
        if name not in recording.not_eeg
    }
    if not any(eeg.values()):
        raise InputError(
            f"No EEG channel of {recording.name} carries a signal. Name others with --channels."
        )
    if flat := [name for name, alive in eeg.items() if not alive]:
        _log.warning("Leaving out the flat channels %s.", listing(flat))
    return tuple(name for name, alive in eeg.items() if alive)


def take_signal(recording: Recording, channels: Sequence[str], sample_rate: float) -> Float64:
    """The samples as a session would take them in."""
    try:
        intake = Intake(
            wanted_channels=channels,
            wanted_rate=sample_rate,
            channels=recording.channels,
            sample_rate=recording.sample_rate,
        )
    except InputError as error:
        raise InputError(f"{recording.name}: {error}") from None
    return intake(recording.samples)
