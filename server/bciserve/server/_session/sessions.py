"""Who is connected. A user has one session."""

import asyncio
import contextlib
import logging
import time
import weakref
from collections.abc import AsyncIterator, Callable, Sequence

import grpc

from bciserve.engine import Decoder, Status
from bciserve.v1 import admin_pb2
from bciserve.v1 import decoding_pb2 as pb

from .._decoders import Decoders, no_decoder
from .._recording import Shelf
from .._shared import RefusalError, Shared
from .live_session import LiveSession
from .messages import open_engine
from .response_queue import Write
from .watchers import Audience, Output

_log = logging.getLogger(__name__)

# A link can die without closing. Its user must be able to come back.
_SILENCE = 2.0
# Users whose outputs stay open with no session and no reader. liblsl has only 32 ports.
_MOST_IDLE_USERS = 2
_ENDED = "The session has ended."


class Sessions:
    """Each of the `outputs` makes an `Output` from a user's name."""

    def __init__(
        self,
        decoders: Decoders,
        shelf: Shelf,
        shared: Shared,
        outputs: Sequence[Callable[[str], Output]],
    ) -> None:
        self.decoders, self.shared, self._shelf, self._outputs = decoders, shared, shelf, outputs
        self.live: dict[str, LiveSession] = {}
        self._audiences: dict[str, Audience] = {}
        self._locks: weakref.WeakValueDictionary[str, asyncio.Lock] = weakref.WeakValueDictionary()
        self._stopping = False

    @property
    def watchers(self) -> int:
        return sum(len(audience.watchers) for audience in self._audiences.values())

    def states(self, shown: Callable[[str], bool]) -> admin_pb2.ListSessionsResponse:
        users = sorted(filter(shown, self.live))
        return admin_pb2.ListSessionsResponse(sessions=[self.live[user].state() for user in users])

    def steady(self, user: str) -> asyncio.Lock:
        """While this is held, the user gets no other session and no other decoder."""
        return self._locks.setdefault(user, asyncio.Lock())

    async def decoder(self, user: str) -> Decoder | None:
        """Only a user who is being recorded, or is connected already, may have none."""
        decoder = await asyncio.to_thread(self.decoders.active, user)
        if self._stopping:
            raise _shutting_down()
        if not (decoder or self._shelf.wanted(user) or user in self.live):
            raise no_decoder(user)
        return decoder

    def audience(self, user: str) -> Audience:
        """Ask for the user's decoder first, so that a made-up name leaves nothing behind."""
        if user not in self._audiences:
            self._audiences[user] = Audience([make(user) for make in self._outputs])
        return self._audiences[user]

    @contextlib.asynccontextmanager
    async def open(
        self, user: str, source: pb.Open, write: Write | None, replacing: LiveSession | None = None
    ) -> AsyncIterator[LiveSession]:
        limits = self.shared.limits
        limits.check(channels=len(source.channels), sample_rate=source.sample_rate)
        async with self.steady(user):
            limits.check(sessions=len(self.live) + (user not in self.live))
            engine = await asyncio.to_thread(open_engine, await self.decoder(user), source)
            # A newcomer that is refused must not cost the user the session that they have.
            session = LiveSession(user, engine, source, write, self.audience(user), self.shared)
            try:
                self._make_way(user, replacing)
            except RefusalError:
                session.watchdog.stop()
                raise
            self.live[user] = session
        fields = {"user": user, "version": session.coming_version}
        _log.info("Opened a session.", extra={"fields": {"event": "open", **fields}})
        try:
            session.record(self._shelf if self._shelf.wanted(user) else None)
            session.announce()
            yield session
        finally:
            session.outbox.close()
            session.end(Status.LOST_SIGNAL, _ENDED)
            if self.live.get(user) is session:
                del self.live[user]
            if self._outputs:
                self._close_idle_outputs(user)
            _log.info("Closed a session.", extra={"fields": {"event": "close", "user": user}})

    def stop(self) -> None:
        self._stopping = True
        for session in self.live.values():
            session.end(Status.SHUTTING_DOWN, "The server is stopping.", _shutting_down())
        for audience in self._audiences.values():
            audience.dismiss(_shutting_down())

    def dismiss(self, user: str) -> None:
        """Ends the calls of a user who is being deleted."""
        refusal = RefusalError(grpc.StatusCode.NOT_FOUND, f"The user {user!r} has been deleted.")
        if session := self.live.pop(user, None):
            session.end(Status.LOST_SIGNAL, str(refusal), refusal)
        if (audience := self._audiences.pop(user, None)) is not None:
            audience.dismiss(refusal)

    def _close_idle_outputs(self, newest: str) -> None:
        others = [x for user, x in self._audiences.items() if user != newest and x.idle]
        for audience in others[: 1 - _MOST_IDLE_USERS]:
            audience.close_outputs()

    def _make_way(self, user: str, replacing: LiveSession | None) -> None:
        if self._stopping:
            raise _shutting_down()
        if (first := self.live.get(user)) is None:
            self.shared.limits.check(sessions=len(self.live) + 1)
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
