"""Between the protocol's messages and the engine's values."""

from typing import TypedDict

import grpc
import numpy as np
from pydantic import ValidationError

from bciserve.engine import InputError, LeakyIntegrator, Session, Status
from bciserve.engine._arrays import Float32
from bciserve.engine._errors import first_problem
from bciserve.v1 import admin_pb2
from bciserve.v1 import decoding_pb2 as pb

from ._lsl.source import Source
from ._refusal import RefusalError

_MOST_SAMPLE_BYTES = 1 << 20
_FLOAT32 = np.dtype("<f4")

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


def unpack_samples(data: bytes, width: int) -> Float32:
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
    return np.ndarray((len(data) // (4 * width), width), _FLOAT32, data)


def settings_changes(message: pb.Settings, policy: LeakyIntegrator) -> _Changes:
    """The arguments for `Session.configure`. `policy` supplies what the message leaves unset."""
    given = {field.name: value for field, value in message.leaky_integrator.ListFields()}
    try:
        changed = LeakyIntegrator.model_validate(policy.model_dump() | given)
    except ValidationError as error:
        raise InputError(f"The policy is impossible ({first_problem(error)}).") from None
    return {
        "decision_rate": message.decision_rate if message.HasField("decision_rate") else None,
        "window": message.window if message.HasField("window") else None,
        "policy": changed,
    }


def describe(session: Session) -> pb.Opened:
    manifest, settings = session.decoder.manifest, session.settings
    return pb.Opened(
        classes=manifest.classes,
        rest_class=manifest.rest or "",
        decoder_version=session.decoder.version,
        epoch_end=session.epoch_end,
        settings=pb.Settings(
            decision_rate=settings.decision_rate,
            window=settings.window,
            leaky_integrator=pb.LeakyIntegrator(**settings.policy.model_dump(exclude={"type"})),
        ),
    )
