"""The state of one session. It does no I/O, and has no lock of its own."""

import logging
import threading
import time
from collections import deque
from collections.abc import Iterator

import grpc

from bciserve.v1 import decoding_pb2 as pb

from ._errors import ClientError
from ._gatherer import Gatherer
from ._values import Decision, SessionInfo

_log = logging.getLogger(__name__)

# A live session whose program never polls must not fill the memory.
_MOST_UNREAD = 10_000


class Inbox:
    def __init__(self, *, bounded: bool) -> None:
        self.ended = False  # nothing more will arrive
        self._unread: deque[Decision] = deque(maxlen=_MOST_UNREAD if bounded else None)
        self._dropped, self._recording_failure = 0, ""
        self._error: ClientError | None = None

    def receive(self, response: pb.DecodeResponse | pb.WatchResponse) -> None:
        if failure := response.opened.recording_failure:
            if failure != self._recording_failure:
                _log.error("%s", failure)
            self._recording_failure = failure
        if response.HasField("decision"):
            self._dropped += len(self._unread) == self._unread.maxlen
            self._unread.append(Decision._from_message(response.decision, time.monotonic()))

    def end(self, error: ClientError | None = None) -> None:
        if not self.ended:
            self.ended, self._error = True, error

    def can_read(self) -> bool:
        return self.ended or bool(self._unread)

    def read_one(self) -> Decision | None:
        """A failure is raised only after every decision that came before it has been read."""
        if self._unread:
            decision = self._unread.popleft()
            decision.dropped += self._dropped
            return decision
        if self._error:
            raise self._error
        return None

    def read_all(self) -> list[Decision]:
        decisions = [self.read_one() for _ in range(len(self._unread) or 1)]
        return [decision for decision in decisions if decision]

    def read_each(self, progress: threading.Condition) -> Iterator[Decision]:
        """Waits for each on `progress`, whose lock guards this."""
        while True:
            with progress:
                progress.wait_for(self.can_read)
                decision = self.read_one()
            if decision is None:
                return
            yield decision


class Exchange(Inbox):
    def __init__(self, source: pb.Open, opened: pb.Opened) -> None:
        super().__init__(bounded=not source.replay)
        self.info = SessionInfo._from_message(opened)
        self.gatherer = Gatherer(source, self.info.decision_rate, self.info.epoch_end)
        self.finished = False  # nothing more will be sent

    def receive(self, response: pb.DecodeResponse | pb.WatchResponse) -> None:
        if response.HasField("opened"):
            self.info = SessionInfo._from_message(response.opened)
            self.gatherer.expect_epochs(self.info.epoch_end)
        super().receive(response)

    def outgoing(self) -> Gatherer:
        """The gatherer, if the session can still send."""
        if self._error:
            raise self._error
        if self.finished or self.ended:
            raise ClientError(
                "The session has ended. Open a new one.", grpc.StatusCode.FAILED_PRECONDITION
            )
        return self.gatherer

    def finish(self) -> None:
        self.gatherer.flush()
        self.finished = True

    def can_send(self) -> bool:
        return self.ended or not self.gatherer.full

    def time_to_deadline(self) -> float | None:
        deadline = self.gatherer.deadline
        return None if deadline is None else deadline - time.monotonic()
