"""Those who follow a user's decisions without being their source."""

import contextlib
import time
from collections.abc import Iterator

from bciserve.v1 import decoding_pb2 as pb

from ._outbox import Outbox, Write


class Audience:
    """One for each user. It lasts across their sessions."""

    def __init__(self, user: str, *, lsl_out: bool) -> None:
        self.watchers: list[Outbox] = []
        self._opened: pb.Opened | None = None
        self._outlets = None
        if lsl_out:
            from ._lsl.outlets import DecisionOutlets

            self._outlets = DecisionOutlets(user)

    def __bool__(self) -> bool:
        return bool(self.watchers or self._outlets)

    @property
    def idle_outlets(self) -> bool:
        """The user's LSL outlets have neither a session nor a reader."""
        return not self._opened and self._outlets is not None and self._outlets.unread

    def close_outlets(self) -> None:
        """The next session opens them again."""
        if self._outlets:
            self._outlets.close()

    @contextlib.contextmanager
    def join(self, write: Write) -> Iterator[Outbox]:
        self.watchers.append(watcher := Outbox(write, lossless=False))
        try:
            if self._opened:
                self._opened.sent_at = time.monotonic()
                watcher.put(pb.WatchResponse(opened=self._opened))
            yield watcher
        finally:
            watcher.close()
            self.watchers.remove(watcher)

    def begin(self, opened: pb.Opened, source: pb.Open) -> None:
        self._opened = opened
        for watcher in self.watchers:
            watcher.put(pb.WatchResponse(opened=opened))
        if self._outlets and opened.classes:
            self._outlets.open(opened, replay=source.replay, simulated=source.simulated)

    def end(self) -> None:
        self._opened = None

    def publish(self, decision: pb.Decision) -> None:
        for watcher in self.watchers:
            response = pb.WatchResponse(decision=decision)
            response.decision.dropped = 0  # each reader has its own count
            watcher.put(response)
        if self._outlets and decision.probabilities:
            self._outlets.publish(decision)

    async def make_room(self, *, wait: bool) -> None:
        """A replay waits for a watcher who is reading. A live session waits for none."""
        if wait:
            for watcher in list(self.watchers):
                await watcher.make_room()
        else:
            self.trim()

    def trim(self) -> None:
        for watcher in self.watchers:
            watcher.trim()

    def dismiss(self, error: Exception) -> None:
        for watcher in self.watchers:
            watcher.close(error)
        self._outlets = None
