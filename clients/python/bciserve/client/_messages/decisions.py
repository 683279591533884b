"""What the client takes and gives."""

from dataclasses import dataclass, field, fields
from typing import Self

from bciserve.v1 import decoding_pb2 as pb

from .policies import Policy, policy_of

_STATUSES = {number: name.removeprefix("STATUS_").lower() for name, number in pb.Status.items()}


@dataclass(frozen=True, kw_only=True)
class FalseRate:
    """Commands a minute on `minutes` of held-out rest. `upper_bound` has 95% confidence."""

    per_minute: float
    upper_bound: float
    minutes: float
    budget: float


@dataclass(frozen=True, kw_only=True)
class SessionInfo:
    """A session as it stands. `classes` gives the order of a decision's probabilities.

    `epoch_end` is set for an epoch decoder: the seconds from each marker to its decision.
    A command comes when a class's `evidence` passes `threshold`. There is a `false_rate` only if
    training measured it, for this very policy and window. With no decoder, `policy` is None.
    `events` has the class of each event in training, whose task filled `span` seconds after it.
    """

    classes: tuple[str, ...]
    rest_class: str | None
    decoder_version: str
    decision_rate: float
    window: float
    policy: Policy | None
    epoch_end: float | None = None
    recording: str = ""
    recording_failure: str = ""
    channels: tuple[str, ...] = ()
    threshold: float = 0.0
    false_rate: FalseRate | None = None
    events: dict[str, str] = field(default_factory=dict, hash=False)
    span: tuple[float, float] = (0.0, 0.0)

    @classmethod
    def _from_message(cls, opened: pb.Opened) -> Self:
        rate = opened.false_rate
        figures = {each.name: getattr(rate, each.name) for each in fields(FalseRate)}
        return cls(
            classes=tuple(opened.classes),
            rest_class=opened.rest_class or None,
            decoder_version=opened.decoder_version,
            decision_rate=opened.settings.decision_rate,
            window=opened.settings.window,
            policy=policy_of(opened.settings),
            epoch_end=opened.epoch_end if opened.HasField("epoch_end") else None,
            recording=opened.recording,
            recording_failure=opened.recording_failure,
            channels=tuple(opened.channels),
            threshold=opened.threshold,
            false_rate=FalseRate(**figures) if opened.HasField("false_rate") else None,
            events=dict(opened.events),
            span=(opened.span_start, opened.span_stop),
        )


@dataclass(slots=True, kw_only=True)
class Decision:
    """Act on `command`, which is empty unless the user means something and `status` is "ok".

    The fields are those of the protocol. `received_at` and `expires_at` are on this machine's
    `time.monotonic()`. One that is read too late is `expired`, and has lost its command. When the
    link is lost, the client itself gives one with the status "disconnected".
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
    evidence: tuple[float, ...] = ()
    faults: dict[str, str] = field(default_factory=dict)
    expires_at: float = 0.0
    expired: bool = False

    @classmethod
    def _from_message(cls, message: pb.Decision, now: float, age: float = 0.0) -> Self:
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
            evidence=tuple(message.evidence),
            faults=dict(message.faults),
            expires_at=now - age + message.valid_for,
        )
