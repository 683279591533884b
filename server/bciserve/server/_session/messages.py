"""Between the protocol's messages and the engine's values."""

import math
from typing import Any

from bciserve._common import InputError, gain_of
from bciserve.engine import Decoder, Status
from bciserve.engine._decisions import FLASH, Offer, as_policy, marker_of, threshold_of
from bciserve.engine._session import BlankSession, ServedSession
from bciserve.v1 import decoding_pb2 as pb

_LONGEST_NAME = 256

STATUSES = {status: pb.Status.Value(f"STATUS_{status.name}") for status in Status}


def status_of(number: int) -> Status:
    """A doubt of a kind unknown here is still a doubt."""
    return next((x for x in STATUSES if STATUSES[x] == number), Status.LOST_SIGNAL)


def open_engine(decoder: Decoder | None, source: pb.Open) -> ServedSession | BlankSession:
    """It blocks, for as long as it takes to design the filters of an unusual rate."""
    unit = source.unit or "uV"
    if any(len(name) > _LONGEST_NAME for name in source.channels):
        raise InputError(f"A channel's name is too long. Use up to {_LONGEST_NAME} characters.")
    if decoder:
        return ServedSession(decoder, source.channels, source.sample_rate, unit=unit)
    gain_of(unit)
    if not source.channels:
        raise InputError("The source has no channels. Name its columns in `open`.")
    return BlankSession(source.sample_rate)


def check_samples(data: bytes, width: int, timestamp: float) -> None:
    if not math.isfinite(timestamp):
        raise InputError(
            f"A timestamp of {timestamp} is impossible. Give seconds, or leave it out."
        )
    if len(data) % (4 * width):
        raise InputError(
            f"A message holds {len(data)} bytes, which is no whole number of samples. "
            f"Send {4 * width} bytes for each: one float32 for each of the {width} channels."
        )


def marker_for(event: pb.Offer | pb.Flash) -> str:
    """As text, the engine takes it and a recording keeps it."""
    if isinstance(event, pb.Flash):
        return marker_of(FLASH, event.options)
    given = {x: getattr(event, x) for x in ("confidence", "most_flashes") if event.HasField(x)}
    return Offer.of(event.options, list(event.priors) or None, **given).marker()


def settings_changes(message: pb.Settings, session: ServedSession | BlankSession) -> dict[str, Any]:
    """The arguments for `configure`. The session supplies what a policy leaves unset."""
    policy = None
    if kind := message.WhichOneof("policy"):
        old = session.settings.policy if isinstance(session, ServedSession) else None
        given = {field.name: value for field, value in getattr(message, kind).ListFields()}
        policy = as_policy({"type": kind, **given}, old)
    return {
        "decision_rate": message.decision_rate if message.HasField("decision_rate") else None,
        "window": message.window if message.HasField("window") else None,
        "policy": policy,
    }


def describe(session: ServedSession | BlankSession) -> pb.Opened:
    if isinstance(session, BlankSession):
        return pb.Opened(settings=pb.Settings(decision_rate=session.decision_rate))
    manifest, settings = session.decoder.manifest, session.settings
    policy: dict[str, Any] = {settings.policy.type: settings.policy.model_dump(exclude={"type"})}
    opened = pb.Opened(
        classes=session.classes,
        rest_class=manifest.rest or "",
        decoder_version=session.decoder.version,
        epoch_end=session.epoch_end,
        settings=pb.Settings(
            decision_rate=settings.decision_rate, window=settings.window, **policy
        ),
        channels=manifest.channels,
        threshold=threshold_of(settings.policy),
        events=manifest.provenance.events,
        span_start=manifest.span[0],
        span_stop=manifest.span[1],
    )
    as_measured = (settings.policy, settings.window) == (manifest.policy, manifest.window)
    if manifest.false_rate and as_measured:
        figures = manifest.false_rate.model_dump(exclude={"measured_on"})
        opened.false_rate.CopyFrom(pb.FalseRate(**figures))
    return opened
