"""Training recordings, brought to one set of channels."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from bciserve._common import Float64, InputError, find_columns, is_unnamed, listing, tidy_name
from bciserve.engine._quality import scale_problem, usual_scale
from bciserve.engine._signal import InputConverter, Resampler, same_rate

from .recording import Event, Recording, data_hash

_log = logging.getLogger(__name__)


def distinct_hashes(recordings: Sequence[Recording]) -> tuple[str, ...]:
    """A repeated recording would be on both sides of every held-out score."""
    seen: dict[str, str] = {}
    for recording in recordings:
        if (digest := data_hash(recording)) in seen:
            raise InputError(
                f"{recording.name} holds the same signal as {seen[digest]}. Give it once."
            )
        seen[digest] = recording.name
    return tuple(seen)


def choose_channels(recording: Recording, wanted: Sequence[str] | None) -> tuple[str, ...]:
    """The channels asked for, or else all EEG channels that carry a signal."""
    if any(map(is_unnamed, wanted or set(recording.channels) - set(recording.not_eeg))):
        raise InputError(
            f"{recording.name} does not name its channels. Name them with --rename C3,Cz,..."
        )
    if wanted:
        columns = find_columns(wanted, recording.channels)
        if len(set(columns)) < len(wanted):
            raise InputError(f"A channel is repeated in {listing(wanted)}. Name each once.")
        return tuple(tidy_name(recording.channels[column]) for column in columns)

    highest = np.fmax.reduce(recording.samples, axis=0, initial=-np.inf)
    varies = highest > np.fmin.reduce(recording.samples, axis=0, initial=np.inf)
    # This refuses two columns of one name.
    find_columns([x for x in recording.channels if x not in recording.not_eeg], recording.channels)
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


def take_signal(recording: Recording, channels: Sequence[str]) -> Float64:
    """The samples as a session would take them in."""
    try:
        return InputConverter(channels, recording.channels).convert(recording.samples)
    except InputError as error:
        raise InputError(f"{recording.name}: {error}") from None


def at_rate(
    recording: Recording, rate: float, highest: float | None, *, lagging: bool
) -> Recording:
    """Through a session's resampler. If `lagging`, the signal is as late as a session gets it."""
    if same_rate(recording.sample_rate, rate):
        return recording
    try:
        resampler = Resampler(recording.sample_rate, rate, highest, len(recording.channels))
    except InputError as error:
        raise InputError(f"{recording.name}: {error}") from None
    pieces = np.array_split(recording.samples, len(recording.samples) // 1024 + 1)
    samples = np.concatenate([resampler(piece.astype(np.float64)) for piece in pieces])
    lag = resampler.lag * lagging
    events = tuple(
        Event(name, round((at - lag) / resampler.ratio)) for name, at in recording.events
    )
    return replace(recording, samples=samples.astype(np.float32), sample_rate=rate, events=events)


def check_scale(recording: Recording, channels: Sequence[str], usual: ArrayLike | None) -> Float64:
    """The recording's scale, unless it is orders of magnitude off the `usual` one."""
    spread = usual_scale(take_signal(recording, channels), recording.sample_rate)
    if usual is not None and (
        problem := scale_problem(spread.tolist(), np.asarray(usual).tolist())
    ):
        raise InputError(f"{recording.name} does not fit the decoder. {problem}")
    return spread
