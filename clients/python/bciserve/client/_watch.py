"""Following a user's decisions without being their source."""

import threading
from collections.abc import Callable, Iterator
from typing import Any, Self

import grpc

from bciserve.v1 import decoding_pb2 as pb
from bciserve.v1.decoding_pb2_grpc import DecodingServiceStub

from ._connection import Connection
from ._errors import from_rpc
from ._exchange import Inbox
from ._values import Decision, SessionInfo


class Watch:
    """From `Client.watch`. Any thread may use it.

    `info` describes the user's latest session, and is None until there has been one.
    """

    def __init__(self, connection: Connection) -> None:
        stub, server = DecodingServiceStub(connection.channel), connection.server
        call: Any = stub.Watch(pb.WatchRequest(), metadata=connection.metadata)
        self._call, self._server = call, server
        self._inbox, self._progress = Inbox(bounded=True), threading.Condition()
        self._on_progress: Callable[[], None] = lambda: None
        self.info: SessionInfo | None = None
        # A refusal comes with no headers.
        if not call.initial_metadata():
            raise from_rpc(call.exception(), server)
        self._receiver = threading.Thread(target=self._receive, name="bciserve", daemon=True)
        self._receiver.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __iter__(self) -> Iterator[Decision]:
        """Each decision as it comes, until this is closed."""
        return self._inbox.read_each(self._progress)

    def poll(self) -> list[Decision]:
        """The decisions that have arrived since the last call. Never waits."""
        with self._progress:
            return self._inbox.read_all()

    def close(self) -> None:
        with self._progress:
            self._inbox.end()
        self._call.cancel()
        self._receiver.join()

    def _receive(self) -> None:
        failure = None
        try:
            for response in self._call:
                with self._progress:
                    if response.HasField("opened"):
                        self.info = SessionInfo._from_message(response.opened)
                    self._inbox.receive(response)
                    self._progress.notify_all()
                self._on_progress()
        except grpc.RpcError as error:
            failure = from_rpc(error, self._server)
        with self._progress:
            self._inbox.end(failure)
            self._progress.notify_all()
        self._on_progress()
