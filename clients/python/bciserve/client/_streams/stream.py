"""One session. Threads do the waiting, so that a game need not."""

import contextlib
import threading
import time
from collections.abc import Iterator

import grpc
from numpy.typing import ArrayLike

from bciserve.v1 import decoding_pb2 as pb
from bciserve.v1.decoding_pb2_grpc import DecodingServiceStub

from .._messages import PolicyLike, SessionInfo, settings_message
from .._transport import CLOSE_TIMEOUT, ClientError, Connection, wait_until
from .inbox import DecisionQueue
from .receiver import Receiver
from .sample_buffer import SampleBuffer


class Stream(Receiver):
    """An open session, from `Client.open`. Any thread may use it."""

    def __init__(self, connection: Connection, source: pb.Open, *, reconnect: bool) -> None:
        live = not source.replay
        # A replay must lose nothing, and a new session would.
        super().__init__(connection, DecisionQueue(bounded=live), reconnect=reconnect and live)
        self._source, self._to_send = source, threading.Condition(self._lock)
        self._buffer: SampleBuffer
        self._line: object = None  # stands for the call that may take from the gatherer
        self._start()

    @property
    def info(self) -> SessionInfo:
        assert self._queue.info
        return self._queue.info

    def send(self, samples: ArrayLike, timestamp: float | None = None) -> None:
        """Queue (samples, channels), or one sample. Only a replay ever waits here.

        `timestamp` is when the last one was taken; by default now, on `time.monotonic()`.
        """
        with self._outgoing() as buffer:
            wait_until(lambda seconds: self._progress.wait_for(self._can_send, seconds))
            buffer.add(samples, timestamp, time.monotonic())

    def skip(self, count: int) -> None:
        """Report that the source lost `count` samples."""
        with self._outgoing() as buffer:
            buffer.skip(int(count))

    def mark(self, name: str, sample_index: int | None = None) -> None:
        """Report an event; by default, one that follows the last sample sent."""
        with self._outgoing() as buffer:
            buffer.mark(str(name), None if sample_index is None else round(sample_index))

    def doubt(self, status: str, reason: str) -> None:
        """Report a fault that only the source can see, such as "lost_signal"."""
        with self._outgoing() as buffer:
            buffer.doubt(status, reason)

    def configure(
        self,
        *,
        decision_rate: float | None = None,
        window: float | None = None,
        policy: PolicyLike | None = None,
    ) -> None:
        """Change settings from the next sample on. An impossible one ends the session."""
        with self._outgoing() as buffer:
            buffer.configure(settings := settings_message(decision_rate, window, policy))
            self._source.settings.MergeFrom(settings)

    def flush(self) -> None:
        """Send what has been gathered, without waiting for a decision boundary."""
        with self._outgoing() as buffer:
            buffer.flush()

    def finish(self) -> None:
        """Send no more. Iterating then gives the decisions that are still due, and ends."""
        with self._to_send:
            self._buffer.flush()
            self._leaving.set()
            self._to_send.notify_all()

    def close(self) -> None:
        """Finish, and wait briefly for the server. What has arrived can still be polled."""
        self.finish()
        self._thread.join(CLOSE_TIMEOUT)
        super().close()

    @contextlib.contextmanager
    def _outgoing(self) -> Iterator[SampleBuffer]:
        with self._to_send:
            if self._queue.error:
                raise self._queue.error
            if self._leaving.is_set() or self._queue.ended:
                raise ClientError(
                    "The session has ended. Open a new one.", grpc.StatusCode.FAILED_PRECONDITION
                )
            yield self._buffer
            self._to_send.notify_all()

    def _can_send(self) -> bool:
        return self._queue.ended or not self._buffer.full

    def _dial(self) -> None:
        stub, answered = DecodingServiceStub(self._connection.channel), threading.Event()
        with self._lock:
            opening = pb.DecodeRequest(open=self._source)
        requests = self._requests(opening, answered)
        try:
            self._call = stub.Decode(requests, metadata=self._connection.metadata)
            response = next(self._call)
            with self._lock:
                if self._queue.info:
                    self._buffer.restart(response.opened.settings.decision_rate)
                else:
                    self._buffer = SampleBuffer(
                        self._source, response.opened.settings.decision_rate
                    )
                self._take(response)
                self._line = answered
        finally:
            answered.set()

    def _hung_up(self) -> None:
        self._line = None
        self._to_send.notify_all()

    def _take(self, response: pb.DecodeResponse) -> None:
        super()._take(response)
        if response.HasField("opened"):
            self._buffer.expect_epochs(self.info.epoch_end)

    def _requests(
        self, opening: pb.DecodeRequest, answered: threading.Event
    ) -> Iterator[pb.DecodeRequest]:
        yield opening
        answered.wait()
        while request := self._next_request(answered):
            yield request

    def _next_request(self, line: object) -> pb.DecodeRequest | None:
        with self._to_send:
            while self._line is line:
                buffer, now = self._buffer, time.monotonic()
                was_full, request = buffer.full, buffer.take(now)
                if was_full:
                    self._report_progress()
                if request or self._leaving.is_set():
                    return request
                self._to_send.wait(None if buffer.deadline is None else buffer.deadline - now)
        return None
