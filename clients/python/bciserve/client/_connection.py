"""A channel to a server, on behalf of one user."""

from collections.abc import Callable, Iterator
from typing import TypeVar

import grpc

from ._calls import CHANNEL_OPTIONS, user_metadata
from ._errors import from_rpc, unreachable

_Reply = TypeVar("_Reply")


class Connection:
    def __init__(self, server: str, user: str | None, timeout: float) -> None:
        self.server, self._timeout = server, timeout
        self.metadata = () if user is None else user_metadata(user)
        self.channel = grpc.insecure_channel(server, CHANNEL_OPTIONS)
        self.closed = False

    def close(self) -> None:
        self.closed = True
        self.channel.close()

    def call(self, method: Callable[..., _Reply], request: object) -> _Reply:
        self.wait()
        try:
            return method(request, metadata=self.metadata)
        except grpc.RpcError as error:
            raise from_rpc(error, self.server) from None

    def receive(self, method: Callable[..., Iterator[_Reply]], request: object) -> Iterator[_Reply]:
        try:
            yield from self.call(method, request)
        except grpc.RpcError as error:
            raise from_rpc(error, self.server) from None

    def wait(self) -> None:
        """Until the server is up, or the timeout."""
        # Watching the channel's state would start a thread that outlives `close`. Any answer
        # to any call shows that a server is there.
        check: grpc.UnaryUnaryMultiCallable[bytes, bytes]
        check = self.channel.unary_unary("/grpc.health.v1.Health/Check")
        try:
            check(b"", timeout=self._timeout, wait_for_ready=True)
        except grpc.RpcError as error:
            if error.code() == grpc.StatusCode.DEADLINE_EXCEEDED:
                raise unreachable(self.server) from None
