"""The client for asyncio programs. It mirrors the blocking one."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from typing import Self

import grpc
from numpy.typing import ArrayLike

from bciserve.v1 import decoding_pb2 as pb
from bciserve.v1.admin_pb2_grpc import AdminServiceStub
from bciserve.v1.decoding_pb2_grpc import DecodingServiceStub

from ._calls import (
    CHANNEL_OPTIONS,
    CLOSE_TIMEOUT,
    DEFAULT_SERVER,
    DecoderSource,
    decoder_pieces,
    user_metadata,
)
from ._errors import ClientError, from_rpc, unreachable
from ._exchange import Exchange
from ._gatherer import Gatherer
from ._values import Decision, LeakyIntegrator, SessionInfo, settings_message

_Call = grpc.aio.StreamStreamCall[pb.DecodeRequest, pb.DecodeResponse]


class AsyncClient:
    """As `Client`. Make it inside the event loop that will use it."""

    def __init__(self, server: str = DEFAULT_SERVER, *, user: str, timeout: float = 5.0) -> None:
        self._server, self._timeout = server, timeout
        self._metadata = user_metadata(user)
        self._channel = grpc.aio.insecure_channel(server, CHANNEL_OPTIONS)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        await self._channel.close()

    async def push(self, decoder: DecoderSource) -> str:
        pieces = await asyncio.to_thread(decoder_pieces, decoder)
        await self._connect()
        stub = AdminServiceStub(self._channel)
        try:
            reply = await stub.PushDecoder(pieces, metadata=self._metadata)
        except grpc.RpcError as error:
            raise from_rpc(error, self._server) from None
        return reply.decoder_version

    async def open(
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
    ) -> "AsyncStream":
        source = pb.Open(
            channels=channels,
            sample_rate=sample_rate,
            unit=unit,
            settings=settings_message(decision_rate, window, policy),
            replay=replay,
            simulated=simulated,
        )
        await self._connect()
        call = DecodingServiceStub(self._channel).Decode(metadata=self._metadata)
        try:
            # A call that was refused at once fails here too, but only reading tells why.
            with contextlib.suppress(grpc.RpcError, asyncio.InvalidStateError):
                await call.write(pb.DecodeRequest(open=source))
            response = await call.read()
        except grpc.RpcError as error:
            raise from_rpc(error, self._server) from None
        assert isinstance(response, pb.DecodeResponse)
        return AsyncStream(self, call, Exchange(source, response.opened))

    async def _connect(self) -> None:
        try:
            await asyncio.wait_for(self._channel.channel_ready(), self._timeout)
        except TimeoutError:
            raise unreachable(self._server) from None


class AsyncStream:
    """As `Stream`. Only `send`, `close` and iterating can wait, so only they are awaited."""

    def __init__(self, client: AsyncClient, call: _Call, exchange: Exchange) -> None:
        self._client, self._call, self._exchange = client, call, exchange
        self._to_send, self._progress = asyncio.Event(), asyncio.Event()
        self._sender = asyncio.create_task(self._send_requests())
        self._receiver = asyncio.create_task(self._receive())

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def __aiter__(self) -> AsyncIterator[Decision]:
        while True:
            await self._until(self._exchange.can_read)
            if (decision := self._exchange.read_one()) is None:
                return
            yield decision

    @property
    def info(self) -> SessionInfo:
        return self._exchange.info

    async def send(self, samples: ArrayLike, timestamp: float | None = None) -> None:
        await self._until(self._exchange.can_send)
        with self._outgoing() as gatherer:
            gatherer.add(samples, timestamp, time.monotonic())

    def poll(self) -> list[Decision]:
        return self._exchange.read_all()

    def skip(self, count: int) -> None:
        with self._outgoing() as gatherer:
            gatherer.skip(count)

    def mark(self, name: str, sample_index: int | None = None) -> None:
        with self._outgoing() as gatherer:
            gatherer.mark(name, sample_index)

    def configure(
        self,
        *,
        decision_rate: float | None = None,
        window: float | None = None,
        policy: LeakyIntegrator | None = None,
    ) -> None:
        with self._outgoing() as gatherer:
            gatherer.configure(settings_message(decision_rate, window, policy))

    def flush(self) -> None:
        with self._outgoing() as gatherer:
            gatherer.flush()

    def finish(self) -> None:
        self._exchange.finish()
        self._to_send.set()

    async def close(self) -> None:
        self.finish()
        try:
            await asyncio.wait([self._receiver], timeout=CLOSE_TIMEOUT)
        finally:
            self._call.cancel()
        await asyncio.wait([self._sender, self._receiver])

    @contextlib.contextmanager
    def _outgoing(self) -> Iterator[Gatherer]:
        yield self._exchange.outgoing()
        self._to_send.set()

    async def _until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            self._progress.clear()
            await self._progress.wait()

    async def _send_requests(self) -> None:
        exchange = self._exchange
        # When a write fails, the receiver learns why.
        with contextlib.suppress(grpc.RpcError, asyncio.InvalidStateError):
            while not exchange.ended:
                if request := exchange.gatherer.take(time.monotonic()):
                    await self._call.write(request)
                    self._progress.set()
                elif exchange.finished:
                    await self._call.done_writing()
                    return
                else:
                    self._to_send.clear()
                    with contextlib.suppress(TimeoutError):
                        async with asyncio.timeout(exchange.time_to_deadline()):
                            await self._to_send.wait()

    async def _receive(self) -> None:
        try:
            async for response in self._call:
                self._exchange.receive(response)
                self._progress.set()
            self._exchange.end()
        except grpc.RpcError as error:
            self._exchange.end(from_rpc(error, self._client._server))
        finally:
            self._exchange.end(ClientError("The session was closed.", grpc.StatusCode.CANCELLED))
            self._progress.set()
            self._to_send.set()
