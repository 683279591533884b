"""Who is connected. A user has one session."""

import asyncio
import contextlib
import logging
import time
import weakref
from collections.abc import AsyncIterator

import grpc

from bciserve.engine import Decoder, Status
from bciserve.v1 import decoding_pb2 as pb

from ._audience import Audience
from ._decoders import Decoders, no_decoder
from ._live import LiveSession
from ._outbox import Write
from ._recording.shelf import Shelf
from ._refusal import RefusalError

_log = logging.getLogger(__name__)

# A link can die without closing. Its user must be able to come back.
_SILENCE = 2.0
_ENDED = "The session has ended."


class Sessions:
    def __init__(self, decoders: Decoders, shelf: Shelf, *, lsl_out: bool) -> None:
        self._decoders, self._shelf, self._lsl_out = decoders, shelf, lsl_out
        self.live: dict[str, LiveSession] = {}
        self._audiences: dict[str, Audience] = {}
        self._locks: weakref.WeakValueDictionary[str, asyncio.Lock] = weakref.WeakValueDictionary()
        self._stopping = False

    def steady(self, user: str) -> asyncio.Lock:
        """While this is held, the user gets no other session and no other decoder."""
        return self._locks.setdefault(user, asyncio.Lock())

    async def decoder(self, user: str) -> Decoder | None:
        """Only a user who is being recorded, or is connected already, may have none."""
        decoder = await asyncio.to_thread(self._decoders.active, user)
        if self._stopping:
            raise _shutting_down()
        if not (decoder or self._shelf.wanted(user) or user in self.live):
            raise no_decoder(user)
        return decoder

    def audience(self, user: str) -> Audience:
        """Ask for the user's decoder first, so that a made-up name leaves nothing behind."""
        if user not in self._audiences:
            self._audiences[user] = Audience(user, lsl_out=self._lsl_out)
        return self._audiences[user]

    @contextlib.asynccontextmanager
    async def open(
        self, user: str, source: pb.Open, write: Write | None, replacing: LiveSession | None = None
    ) -> AsyncIterator[LiveSession]:
        async with self.steady(user):
            decoder = await self.decoder(user)
            # A newcomer that is refused must not cost the user the session that they have.
            session = LiveSession(user, decoder, source, write, self.audience(user))
            try:
                self._make_way(user, replacing)
            except RefusalError:
                session.watchdog.stop()
                raise
            self.live[user] = session
        _log.info("Opened a session for %s on decoder %s.", user, session.coming_version or "none")
        try:
            session.record(self._shelf if self._shelf.wanted(user) else None)
            session.announce()
            yield session
        finally:
            session.outbox.close()
            session.end(Status.LOST_SIGNAL, _ENDED)
            if self.live.get(user) is session:
                del self.live[user]
            _log.info("Closed a session of %s.", user)

    def stop(self) -> None:
        self._stopping = True
        for session in self.live.values():
            session.end(Status.SHUTTING_DOWN, "The server is stopping.", _shutting_down())
        for audience in self._audiences.values():
            audience.dismiss(_shutting_down())

    def _make_way(self, user: str, replacing: LiveSession | None) -> None:
        if (first := self.live.get(user)) is None:
            return
        active = not first.outbox.closed and time.monotonic() - first.watchdog.heard < _SILENCE
        if active and first is not replacing:
            raise RefusalError(
                grpc.StatusCode.ALREADY_EXISTS,
                f"The user {user!r} already has a session. Close it, or use another user.",
            )
        first.outbox.close(
            RefusalError(
                grpc.StatusCode.ABORTED,
                f"This session fell silent, and a newer one for {user!r} took its place.",
            )
        )
        first.end(Status.LOST_SIGNAL, _ENDED)


def _shutting_down() -> RefusalError:
    return RefusalError(
        grpc.StatusCode.UNAVAILABLE, "The server is stopping. Connect again when it is back."
    )
