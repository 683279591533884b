"""A decoder over a whole recording, with no server."""

from bciserve._common import InputError
from bciserve.engine import Decision, Decoder, Session
from bciserve.engine._decisions import PolicyLike
from bciserve.engine._inference import DecoderLike, load_decoder

from .._data import Recording, check_continuous
from .._reading import RecordingLike, read_recording


def decode(
    decoder: DecoderLike,
    recording: RecordingLike,
    *,
    decision_rate: float | None = None,
    window: float | None = None,
    policy: PolicyLike | None = None,
) -> list[Decision]:
    """Runs a decoder over a recording, as a server would.

    Args:
        decoder: A `Decoder`, or the path of its file.
        recording: Anything that `read_recording` takes. Its events go in as markers.
        decision_rate: Decisions a second. By default the decoder's, as are the next two.
        window: The seconds of signal behind each decision.
        policy: What turns probabilities into commands, such as `Accumulator(bound=1)`.

    Returns:
        Every decision, in order.

    Raises:
        InputError: The recording does not fit the decoder, or a setting is impossible.
    """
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
    check_continuous(recording)
    try:
        return Session(decoder, recording.channels, recording.sample_rate)
    except InputError as error:
        raise InputError(f"{recording.name}: {error}") from None
