"""What the client takes and gives."""

from dataclasses import asdict, dataclass
from typing import Self

from bciserve.v1 import decoding_pb2 as pb

_STATUSES = {number: name.removeprefix("STATUS_").lower() for name, number in pb.Status.items()}


@dataclass(frozen=True, kw_only=True)
class LeakyIntegrator:
    """Smooth the probabilities, give a command when one passes `threshold`, then pause.

    Times are seconds. What is left out keeps its value.
    """

    time_constant: float | None = None
    threshold: float | None = None
    pause: float | None = None


@dataclass(frozen=True, kw_only=True)
class SessionInfo:
    """A session as it stands. `classes` gives the order of a decision's probabilities.

    `epoch_end` is set for an epoch decoder: the seconds from each marker to its decision.
    """

    classes: tuple[str, ...]
    rest_class: str | None
    decoder_version: str
    decision_rate: float
    window: float
    policy: LeakyIntegrator
    epoch_end: float | None = None
    recording: str = ""
    recording_failure: str = ""

    @classmethod
    def _from_message(cls, opened: pb.Opened) -> Self:
        policy = opened.settings.leaky_integrator
        return cls(
            classes=tuple(opened.classes),
            rest_class=opened.rest_class or None,
            decoder_version=opened.decoder_version,
            decision_rate=opened.settings.decision_rate,
            window=opened.settings.window,
            policy=LeakyIntegrator(
                time_constant=policy.time_constant, threshold=policy.threshold, pause=policy.pause
            ),
            epoch_end=opened.epoch_end if opened.HasField("epoch_end") else None,
            recording=opened.recording,
            recording_failure=opened.recording_failure,
        )


@dataclass(slots=True, kw_only=True)
class Decision:
    """Act on `command`, which is empty unless the user means something and `status` is "ok".

    The fields are those of the protocol. `received_at` is this machine's `time.monotonic()`.
    """

    sequence: int
    sample_index: int
    status: str
    label: str
    probabilities: tuple[float, ...]
    command: str
    decoder_version: str
    valid_for: float
    reason: str
    timestamp: float
    sent_at: float
    received_at: float
    dropped: int
    replay: bool
    simulated: bool
    marker: str = ""
    marker_index: int | None = None

    @classmethod
    def _from_message(cls, message: pb.Decision, now: float) -> Self:
        return cls(
            sequence=message.sequence,
            sample_index=message.sample_index,
            status=_STATUSES.get(message.status, "unspecified"),
            label=message.label,
            probabilities=tuple(message.probabilities),
            command=message.command,
            decoder_version=message.decoder_version,
            valid_for=message.valid_for,
            reason=message.reason,
            timestamp=message.timestamp,
            sent_at=message.sent_at,
            received_at=now,
            dropped=message.dropped,
            replay=message.replay,
            simulated=message.simulated,
            marker=message.marker,
            marker_index=message.marker_index if message.HasField("marker_index") else None,
        )


def settings_message(
    decision_rate: float | None, window: float | None, policy: LeakyIntegrator | None
) -> pb.Settings:
    return pb.Settings(
        decision_rate=decision_rate,
        window=window,
        leaky_integrator=pb.LeakyIntegrator(**asdict(policy)) if policy else None,
    )
