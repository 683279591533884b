"""What the server tells of its decoders, sessions and recordings. The fields are the protocol's."""

from dataclasses import dataclass, fields
from typing import Self

from google.protobuf.message import Message


@dataclass(frozen=True, kw_only=True)
class _Record:
    @classmethod
    def _from_message(cls, message: Message) -> Self:
        def value(name: str) -> object:
            field = message.DESCRIPTOR.fields_by_name[name]
            if field.has_presence and not message.HasField(name):
                return None
            return tuple(getattr(message, name)) if field.is_repeated else getattr(message, name)

        return cls(**{field.name: value(field.name) for field in fields(cls)})


@dataclass(frozen=True, kw_only=True)
class DecoderInfo(_Record):
    """`parent` is what it was fine-tuned from or, failing that, the version active at its push."""

    version: str
    sha256: str
    parent: str
    active: bool
    pushed_at: float
    model: str
    classes: tuple[str, ...]
    accuracy: float | None


@dataclass(frozen=True, kw_only=True)
class SessionState(_Record):
    """`next_decoder_version` is set while a swap waits for signal."""

    user: str
    decoder_version: str
    next_decoder_version: str
    sample_rate: float
    sample_index: int
    recording: str
    replay: bool
    simulated: bool
    latency: float


@dataclass(frozen=True, kw_only=True)
class UserData(_Record):
    """What a server holds of a user. `tokens` are the names of those that name the user."""

    decoder_versions: tuple[str, ...]
    recordings: tuple[str, ...]
    stored_bytes: int
    tokens: tuple[str, ...]
    session: bool


@dataclass(frozen=True, kw_only=True)
class RecordingInfo(_Record):
    """`failure` says why it stopped early, if it did."""

    name: str
    duration: float
    growing: bool
    failure: str
