"""Between the protocol's messages and the engine's values."""

from typing import TypedDict

import grpc
from pydantic import ValidationError

from bciserve.engine import InputError, LeakyIntegrator, Session, Status
from bciserve.engine._blank import BlankSession
from bciserve.engine._errors import first_problem
from bciserve.v1 import admin_pb2
from bciserve.v1 import decoding_pb2 as pb

from ._lsl.source import Source
from ._refusal import RefusalError

_MOST_SAMPLE_BYTES = 1 << 20

STATUSES = {status: pb.Status.Value(f"STATUS_{status.name}") for status in Status}


class _Changes(TypedDict):
    decision_rate: float | None
    window: float | None
    policy: LeakyIntegrator | None


def status_of(number: int) -> Status:
    """A doubt of a kind unknown here is still a doubt."""
    return next((x for x in STATUSES if STATUSES[x] == number), Status.LOST_SIGNAL)


def source_of(request: admin_pb2.AttachStreamRequest) -> Source:
    if request.channels and request.channel_map:
        raise InputError("The channels are named twice. Give a list or a map, not both.")
    given = {field.name: value for field, value in request.ListFields()}
    fields = {name: value for name, value in given.items() if name in Source.model_fields}
    try:
        return Source(**fields, rename=tuple(request.channels) or dict(request.channel_map))
    except ValidationError as error:
        raise InputError(f"That stream cannot be attached ({first_problem(error)}).") from None


def check_samples(data: bytes, width: int) -> bytes:
    if len(data) > _MOST_SAMPLE_BYTES:
        raise RefusalError(
            grpc.StatusCode.RESOURCE_EXHAUSTED,
            f"A message holds {len(data)} bytes of samples. Send at most 1 MiB at a time.",
        )
    if len(data) % (4 * width):
        raise InputError(
            f"A message holds {len(data)} bytes, which is no whole number of samples. "
            f"Send {4 * width} bytes for each: one float32 for each of the {width} channels."
        )
    return data


def settings_changes(message: pb.Settings, session: Session | BlankSession) -> _Changes:
    """The arguments for `configure`. The session supplies what a policy leaves unset."""
    policy = session.settings.policy if isinstance(session, Session) else LeakyIntegrator()
    given = {field.name: value for field, value in message.leaky_integrator.ListFields()}
    try:
        changed = LeakyIntegrator.model_validate(policy.model_dump() | given)
    except ValidationError as error:
        raise InputError(f"The policy is impossible ({first_problem(error)}).") from None
    return {
        "decision_rate": message.decision_rate if message.HasField("decision_rate") else None,
        "window": message.window if message.HasField("window") else None,
        "policy": changed if message.HasField("policy") else None,
    }


def describe(session: Session | BlankSession) -> pb.Opened:
    if isinstance(session, BlankSession):
        return pb.Opened(settings=pb.Settings(decision_rate=session.decision_rate))
    manifest, settings = session.decoder.manifest, session.settings
    return pb.Opened(
        classes=session.classes,
        rest_class=manifest.rest or "",
        decoder_version=session.decoder.version,
        epoch_end=session.epoch_end,
        settings=pb.Settings(
            decision_rate=settings.decision_rate,
            window=settings.window,
            leaky_integrator=pb.LeakyIntegrator(**settings.policy.model_dump(exclude={"type"})),
        ),
    )
