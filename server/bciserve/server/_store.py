"""Decoders in a plain folder: `users/<user>/<version>.onnx`, and `active.json` to name one.

A decoder is written before the record that names it, each atomically, so a crash at any moment
leaves the old decoder or the new one. These methods block: call them off the event loop.
"""

import weakref
from pathlib import Path

import grpc
from pydantic import BaseModel, Field, ValidationError

from bciserve.engine import Decoder, DecoderError, InputError
from bciserve.engine._decoder_file import version_of
from bciserve.engine._files import write_atomically
from bciserve.engine._runtime import Device

from ._refusal import RefusalError
from ._users import check_user

_FORMAT_VERSION = 1
_ACTIVE = "active.json"


class _Versioned(BaseModel):
    format_version: int


class _Active(_Versioned):
    user: str  # on a disk that ignores case, alice and Alice would share a folder
    version: str = Field(pattern=r"^[0-9a-f]{12}$")


class Store:
    """Sessions that use the same file share one loaded decoder."""

    def __init__(self, folder: Path, device: Device) -> None:
        self._users = folder / "users"
        self._device = device
        self._loaded: weakref.WeakValueDictionary[str, Decoder] = weakref.WeakValueDictionary()
        try:
            self._users.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"Cannot use {folder} as the store ({error.strerror}). Give --store another folder."
            ) from None

    def push(self, user: str, content: bytes) -> Decoder:
        """Check a decoder, keep it, and make it the user's active one."""
        folder = self._users / check_user(user)
        decoder = self._load(content, "The upload")
        self._read_active(user)
        active = _Active(format_version=_FORMAT_VERSION, user=user, version=decoder.version)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            write_atomically(folder / f"{decoder.version}.onnx", content)
            write_atomically(folder / _ACTIVE, active.model_dump_json().encode())
        except OSError as error:
            raise RefusalError(
                grpc.StatusCode.RESOURCE_EXHAUSTED,
                f"The server cannot write to its store ({error.strerror}). "
                "Mend that, then push again.",
            ) from None
        return decoder

    def active(self, user: str) -> Decoder:
        folder = self._users / check_user(user)
        if not (folder / _ACTIVE).exists():
            raise RefusalError(
                grpc.StatusCode.NOT_FOUND,
                f"The user {user!r} has no decoder. "
                f"Push one with `bciserve push FILE.onnx --user {user}`.",
            )
        try:
            if active := self._read_active(user):
                content = (folder / f"{active.version}.onnx").read_bytes()
                if version_of(content) == active.version:
                    return self._load(content, "The stored file")
        except DecoderError as error:
            raise RefusalError(grpc.StatusCode.FAILED_PRECONDITION, str(error)) from None
        except OSError:
            pass
        raise RefusalError(
            grpc.StatusCode.DATA_LOSS,
            f"The stored decoder of {user!r} is damaged or missing. Push it again.",
        )

    def _load(self, content: bytes, name: str) -> Decoder:
        version = version_of(content)
        decoder = self._loaded.get(version) or Decoder(content, self._device, name=name)
        return self._loaded.setdefault(version, decoder)

    def _read_active(self, user: str) -> _Active | None:
        """None if there is no sound record. Refuses one that is not ours to use or replace."""
        try:
            text = (self._users / user / _ACTIVE).read_bytes()
            if _Versioned.model_validate_json(text).format_version > _FORMAT_VERSION:
                raise RefusalError(
                    grpc.StatusCode.FAILED_PRECONDITION,
                    f"A newer bciserve stored the decoders of {user!r}. Upgrade the server.",
                )
            active = _Active.model_validate_json(text)
        except (OSError, ValidationError):
            return None
        if active.user != user and active.user.casefold() == user.casefold():
            raise InputError(
                f"The store's disk cannot tell {user!r} from {active.user!r}. Use another name."
            )
        return active
