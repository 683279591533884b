"""A decoder over a whole recording, with no server."""

from bciserve._common import InputError
from bciserve.engine import Decision, Decoder, Session
from bciserve.engine._decisions import PolicyLike
from bciserve.engine._inference import DecoderLike, load_decoder

from .._data import Recording
from .._reading import RecordingLike, read_recording


def decode(
    decoder: DecoderLike,
    recording: RecordingLike,
    *,
    decision_rate: float | None = None,
    window: float | None = None,
    policy: PolicyLike | None = None,
) -> list[Decision]:
    """The decisions that a server would give. Settings that are left out come from the decoder."""
    decoder = load_decoder(decoder)
    recording = read_recording(recording)
    session = open_session(decoder, recording)
    session.configure(decision_rate=decision_rate, window=window, policy=policy)
    decisions = []
    for name, index in recording.events:
        if 0 <= index < len(recording.samples):
            decisions += session.feed(recording.samples[session.position : index])
            decisions += session.mark(name, index)
    return decisions + session.feed(recording.samples[session.position :])


def open_session(decoder: Decoder, recording: Recording) -> Session:
    try:
        return Session(decoder, recording.channels, recording.sample_rate)
    except InputError as error:
        raise InputError(f"{recording.name}: {error}") from None
