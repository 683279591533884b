"""One session. Threads do the waiting, so that a game need not."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator
from typing import Self

import grpc
from numpy.typing import ArrayLike

from bciserve.v1 import decoding_pb2 as pb
from bciserve.v1.decoding_pb2_grpc import DecodingServiceStub

from ._calls import CLOSE_TIMEOUT
from ._connection import Connection
from ._errors import from_rpc
from ._exchange import Exchange
from ._gatherer import Gatherer
from ._values import Decision, LeakyIntegrator, SessionInfo, settings_message


class Stream:
    """An open session, from `Client.open`. Any thread may use it."""

    def __init__(self, connection: Connection, source: pb.Open) -> None:
        self._connection = connection
        lock = threading.Lock()
        self._to_send, self._progress = threading.Condition(lock), threading.Condition(lock)
        self._on_progress: Callable[[], None] = lambda: None
        self._answered = threading.Event()
        self._exchange: Exchange
        stub = DecodingServiceStub(connection.channel)
        self._call = stub.Decode(self._requests(source), metadata=connection.metadata)
        try:
            self._exchange = Exchange(source, next(self._call).opened)
        except grpc.RpcError as error:
            raise from_rpc(error, connection.server) from None
        finally:
            self._answered.set()
        self._receiver = threading.Thread(target=self._receive, name="bciserve", daemon=True)
        self._receiver.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __iter__(self) -> Iterator[Decision]:
        """Each decision as it comes, until the session ends."""
        return self._exchange.read_each(self._progress)

    @property
    def info(self) -> SessionInfo:
        return self._exchange.info

    def send(self, samples: ArrayLike, timestamp: float | None = None) -> None:
        """Queue (samples, channels), or one sample. Only a replay ever waits here.

        `timestamp` is when the last one was taken; by default now, on `time.monotonic()`.
        """
        with self._outgoing() as gatherer:
            self._progress.wait_for(self._exchange.can_send)
            gatherer.add(samples, timestamp, time.monotonic())

    def poll(self) -> list[Decision]:
        """The decisions that have arrived since the last call. Never waits."""
        with self._progress:
            return self._exchange.read_all()

    def skip(self, count: int) -> None:
        """Report that the source lost `count` samples."""
        with self._outgoing() as gatherer:
            gatherer.skip(count)

    def mark(self, name: str, sample_index: int | None = None) -> None:
        """Report an event; by default, one that follows the last sample sent."""
        with self._outgoing() as gatherer:
            gatherer.mark(name, sample_index)

    def doubt(self, status: str, reason: str) -> None:
        """Report a fault that only the source can see, such as "lost_signal"."""
        with self._outgoing() as gatherer:
            gatherer.doubt(status, reason)

    def configure(
        self,
        *,
        decision_rate: float | None = None,
        window: float | None = None,
        policy: LeakyIntegrator | None = None,
    ) -> None:
        """Change settings from the next sample on. An impossible one ends the session."""
        with self._outgoing() as gatherer:
            gatherer.configure(settings_message(decision_rate, window, policy))

    def flush(self) -> None:
        """Send what has been gathered, without waiting for a decision boundary."""
        with self._outgoing() as gatherer:
            gatherer.flush()

    def finish(self) -> None:
        """Send no more. Iterating then gives the decisions that are still due, and ends."""
        with self._to_send:
            self._exchange.finish()
            self._to_send.notify()

    def close(self) -> None:
        """Finish, and wait briefly for the server. What has arrived can still be polled."""
        self.finish()
        self._receiver.join(CLOSE_TIMEOUT)
        self._call.cancel()
        self._receiver.join()

    @contextlib.contextmanager
    def _outgoing(self) -> Iterator[Gatherer]:
        with self._to_send:
            yield self._exchange.outgoing()
            self._to_send.notify()

    def _report_progress(self) -> None:
        self._progress.notify_all()
        self._on_progress()

    def _requests(self, source: pb.Open) -> Iterator[pb.DecodeRequest]:
        yield pb.DecodeRequest(open=source)
        self._answered.wait()
        if hasattr(self, "_exchange"):
            yield from iter(self._next_request, None)

    def _next_request(self) -> pb.DecodeRequest | None:
        exchange = self._exchange
        with self._to_send:
            while not exchange.ended:
                was_full = not exchange.can_send()
                request = exchange.gatherer.take(time.monotonic())
                if was_full:
                    self._report_progress()
                if request or exchange.finished:
                    return request
                self._to_send.wait(exchange.time_to_deadline())
        return None

    def _receive(self) -> None:
        failure = None
        try:
            for response in self._call:
                with self._progress:
                    self._exchange.receive(response)
                    self._report_progress()
        except grpc.RpcError as error:
            failure = from_rpc(error, self._connection.server)
        with self._progress:
            self._exchange.end(failure)
            self._report_progress()
            self._to_send.notify()
