"""Putting the services on the network, and taking them off it."""

import asyncio
import contextlib
import logging
import signal
from os import PathLike
from pathlib import Path
from typing import Self

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from bciserve.engine._runtime import Device, choose_device
from bciserve.v1 import admin_pb2_grpc, decoding_pb2_grpc

from ._address import Address
from ._admin import AdminService
from ._decoding import DecodingService
from ._http import start_http
from ._loop import run
from ._sessions import Sessions
from ._store import Store

_log = logging.getLogger(__name__)

_DEFAULT_STORE = "~/.bciserve/store"
_DEFAULT_ADDRESS = "127.0.0.1:50051"
_SERVICES = ("bciserve.v1.DecodingService", "bciserve.v1.AdminService")
_GRACE = 2.0
_OPTIONS = (
    # Otherwise a second server shares a taken port in silence.
    ("grpc.so_reuseport", 0),
    # Well above our own limit on samples, whose refusal can name the remedy.
    ("grpc.max_receive_message_length", 16 << 20),
)


class Server:
    """Serves inside `async with`. With port 0, read the real one from `grpc_address` there."""

    def __init__(
        self,
        *,
        store: str | PathLike[str] = _DEFAULT_STORE,
        grpc: str = _DEFAULT_ADDRESS,
        http: str | None = None,
        device: Device = "auto",
    ) -> None:
        self._grpc = Address.parse(grpc, "--grpc")
        self._http = None if http is None else Address.parse(http, "--http")
        self._device = choose_device(device)
        self._store = Store(Path(store).expanduser(), self._device)
        self._ready = False

    @property
    def grpc_address(self) -> str:
        return str(self._grpc)

    @property
    def http_address(self) -> str | None:
        return None if self._http is None else str(self._http)

    async def __aenter__(self) -> Self:
        async with contextlib.AsyncExitStack() as stack:
            if self._http:
                runner, self._http = await start_http(self._http, lambda: self._ready)
                stack.push_async_callback(runner.cleanup)
            await self._start_grpc(stack)
            self._running = stack.pop_all()
        self._ready = True
        _log.info("Serving gRPC on %s, with graphs on %s.", self._grpc, self._device)
        if self._http:
            _log.info("Serving HTTP on %s.", self._http)
        if not self._grpc.is_loopback:
            _log.warning("Whoever can reach %s can read signals and replace decoders.", self._grpc)
        return self

    async def __aexit__(self, *_: object) -> None:
        self._ready = False
        await self._running.aclose()

    async def _start_grpc(self, stack: contextlib.AsyncExitStack) -> None:
        server = grpc.aio.server(options=_OPTIONS)
        sessions, checks = Sessions(self._store), health.aio.HealthServicer()
        decoding_pb2_grpc.add_DecodingServiceServicer_to_server(DecodingService(sessions), server)
        admin_pb2_grpc.add_AdminServiceServicer_to_server(AdminService(self._store), server)
        health_pb2_grpc.add_HealthServicer_to_server(checks, server)
        listed = (*_SERVICES, health.SERVICE_NAME, reflection.SERVICE_NAME)
        reflection.enable_server_reflection(listed, server)
        for name in ("", *_SERVICES):
            await checks.set(name, health_pb2.HealthCheckResponse.SERVING)
        self._grpc.check_free("--grpc")
        try:
            self._grpc = self._grpc._replace(port=server.add_insecure_port(str(self._grpc)))
        except RuntimeError:
            raise self._grpc.unusable("--grpc") from None
        await server.start()
        # These run last to first.
        stack.push_async_callback(server.stop, _GRACE)
        stack.callback(sessions.stop)
        stack.push_async_callback(checks.enter_graceful_shutdown)


def serve(
    *,
    store: str | PathLike[str] = _DEFAULT_STORE,
    grpc: str = _DEFAULT_ADDRESS,
    http: str | None = None,
    device: Device = "auto",
) -> None:
    """Serve until SIGINT or SIGTERM. Each session then gets a last decision that says so."""
    run(_until_signalled(Server(store=store, grpc=grpc, http=http, device=device)))


async def _until_signalled(server: Server) -> None:
    stop = asyncio.Event()
    # Windows has no such handlers, and nor has a thread. Ctrl-C then cancels this task instead.
    with contextlib.suppress(NotImplementedError, ValueError, RuntimeError):
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
    async with server:
        await stop.wait()
