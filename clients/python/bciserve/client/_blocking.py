"""The client for programs without asyncio."""

from collections.abc import Callable, Mapping, Sequence
from typing import Self, TypeVar

import grpc

from bciserve.v1 import admin_pb2
from bciserve.v1 import decoding_pb2 as pb
from bciserve.v1.admin_pb2_grpc import AdminServiceStub
from bciserve.v1.decoding_pb2_grpc import DecodingServiceStub

from ._calls import (
    CHANNEL_OPTIONS,
    DEFAULT_SERVER,
    DecoderSource,
    decoder_pieces,
    user_metadata,
)
from ._errors import from_rpc, unreachable
from ._stream import Stream
from ._values import LeakyIntegrator, SessionInfo, settings_message
from ._watch import Watch

_Reply = TypeVar("_Reply")


class Client:
    """A connection to a server, for one user. A call waits `timeout` seconds for it to be up."""

    def __init__(self, server: str = DEFAULT_SERVER, *, user: str, timeout: float = 5.0) -> None:
        self._server, self._timeout = server, timeout
        self._metadata = user_metadata(user)
        self._channel = grpc.insecure_channel(server, CHANNEL_OPTIONS)
        self._admin = AdminServiceStub(self._channel)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._channel.close()

    def push(self, decoder: DecoderSource) -> str:
        """Upload a decoder file, or its bytes, for the user's next session. Returns its version."""
        return self._call(self._admin.PushDecoder, decoder_pieces(decoder)).decoder_version

    def open(
        self,
        channels: Sequence[str],
        sample_rate: float,
        *,
        unit: str = "uV",
        decision_rate: float | None = None,
        window: float | None = None,
        policy: LeakyIntegrator | None = None,
        replay: bool = False,
        simulated: bool = False,
    ) -> Stream:
        """Start a session. Settings that are left out come from the decoder."""
        source = pb.Open(
            channels=channels,
            sample_rate=sample_rate,
            unit=unit,
            settings=settings_message(decision_rate, window, policy),
            replay=replay,
            simulated=simulated,
        )
        self._connect()
        return Stream(self, source)

    def attach(
        self,
        stream: str,
        *,
        markers: str | None = None,
        source_id: str | None = None,
        rename: Sequence[str] | Mapping[str, str] | None = None,
        unit: str | None = None,
        sample_rate: float | None = None,
        replay: bool = False,
        silence: float | None = None,
        decision_rate: float | None = None,
        window: float | None = None,
        policy: LeakyIntegrator | None = None,
    ) -> SessionInfo:
        """Make the server pull an LSL stream into the user's session, until `detach`."""
        request = admin_pb2.AttachStreamRequest(
            stream=stream,
            source_id=source_id or "",
            markers=markers or "",
            channels=None if isinstance(rename, Mapping) else rename,
            channel_map=rename if isinstance(rename, Mapping) else None,
            unit=unit or "",
            sample_rate=sample_rate,
            settings=settings_message(decision_rate, window, policy),
            replay=replay,
            silence=silence,
        )
        return SessionInfo._from_message(self._call(self._admin.AttachStream, request).opened)

    def detach(self) -> None:
        self._call(self._admin.DetachStream, admin_pb2.DetachStreamRequest())

    def watch(self) -> Watch:
        """Follow the user's decisions from now on, whatever their source."""
        self._connect()
        call = DecodingServiceStub(self._channel).Watch(pb.WatchRequest(), metadata=self._metadata)
        return Watch(call, self._server)

    def _call(self, method: Callable[..., _Reply], request: object) -> _Reply:
        self._connect()
        try:
            return method(request, metadata=self._metadata)
        except grpc.RpcError as error:
            raise from_rpc(error, self._server) from None

    def _connect(self) -> None:
        # Watching the channel's state would start a thread that outlives `close`. Any answer
        # to any call shows that a server is there.
        check: grpc.UnaryUnaryMultiCallable[bytes, bytes]
        check = self._channel.unary_unary("/grpc.health.v1.Health/Check")
        try:
            check(b"", timeout=self._timeout, wait_for_ready=True)
        except grpc.RpcError as error:
            if error.code() == grpc.StatusCode.DEADLINE_EXCEEDED:
                raise unreachable(self._server) from None
