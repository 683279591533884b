"""Who is connected. A user has one session."""

import asyncio
import contextlib
import logging
import time
from collections.abc import AsyncIterator

import grpc

from bciserve.engine import Decoder, Status
from bciserve.v1 import decoding_pb2 as pb

from ._audience import Audience
from ._live import LiveSession
from ._outbox import Write
from ._refusal import RefusalError
from ._store import Store

_log = logging.getLogger(__name__)

# A link can die without closing. Its user must be able to come back.
_SILENCE = 2.0
_ENDED = "The session has ended."


class Sessions:
    def __init__(self, store: Store, *, lsl_out: bool) -> None:
        self._store, self._lsl_out = store, lsl_out
        self._by_user: dict[str, LiveSession] = {}
        self._audiences: dict[str, Audience] = {}
        self._stopping = False

    async def decoder(self, user: str) -> Decoder:
        decoder = await asyncio.to_thread(self._store.active, user)
        if self._stopping:
            raise _shutting_down()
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
        decoder = await self.decoder(user)
        # A newcomer that is refused must not cost the user the session that they have.
        session = LiveSession(decoder, source, write, self.audience(user))
        self._make_way(user, replacing)
        self._by_user[user] = session
        _log.info("Opened a session for %s on decoder %s.", user, decoder.version)
        try:
            session.greet()
            yield session
        finally:
            session.outbox.close()
            session.end(Status.LOST_SIGNAL, _ENDED)
            if self._by_user.get(user) is session:
                del self._by_user[user]
            _log.info("Closed a session of %s.", user)

    def stop(self) -> None:
        self._stopping = True
        for session in self._by_user.values():
            session.end(Status.SHUTTING_DOWN, "The server is stopping.", _shutting_down())
        for audience in self._audiences.values():
            audience.dismiss(_shutting_down())

    def _make_way(self, user: str, replacing: LiveSession | None) -> None:
        if (first := self._by_user.get(user)) is None:
            return
        active = not first.outbox.closed and time.monotonic() - first.last_heard < _SILENCE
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
