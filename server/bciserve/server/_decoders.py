"""Loaded decoders. Sessions that use the same file share one."""

import weakref
from collections import deque

import grpc

from bciserve.engine import Decoder, DecoderError
from bciserve.engine._decoder_file import version_of
from bciserve.engine._runtime import Device

from ._refusal import RefusalError
from ._store import Store

# So that a rollback, or a reconnection, need not load its decoder again.
_KEPT_UNUSED = 4


class Decoders:
    """These methods block: call them off the event loop."""

    def __init__(self, store: Store, device: Device) -> None:
        self._store, self._device = store, device
        self._loaded: weakref.WeakValueDictionary[str, Decoder] = weakref.WeakValueDictionary()
        self._latest: deque[Decoder] = deque(maxlen=_KEPT_UNUSED)

    def load(self, content: bytes, name: str) -> Decoder:
        version = version_of(content)
        if (decoder := self._loaded.get(version)) is None:
            decoder = self._loaded.setdefault(version, Decoder(content, self._device, name=name))
            self._latest.append(decoder)
        return decoder

    def devices(self) -> set[str]:
        """Where the loaded graphs run or, with none, where they will."""
        loaded = (reference() for reference in self._loaded.valuerefs())
        found: set[str] = {decoder._device for decoder in loaded if decoder}
        return found or {"cuda" if self._device == "cuda" else "cpu"}

    def stored(self, user: str, version: str) -> Decoder:
        try:
            return self.load(self._store.content(user, version), "The stored file")
        except DecoderError as error:
            raise RefusalError(grpc.StatusCode.FAILED_PRECONDITION, str(error)) from None

    def active(self, user: str) -> Decoder | None:
        active = self._store.active(user)
        return self.stored(user, active.version) if active else None


def no_decoder(user: str) -> RefusalError:
    return RefusalError(
        grpc.StatusCode.NOT_FOUND,
        f"The user {user!r} has no decoder. Push one with `bciserve push FILE.onnx --user {user}`, "
        "or make one with `bciserve calibrate`.",
    )
