"""Putting the services on the network, and taking them off it."""

import asyncio
import contextlib
import logging
import signal
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Self

import grpc
from aiohttp import web
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from bciserve.engine._runtime import Device, choose_device
from bciserve.v1 import admin_pb2_grpc, decoding_pb2, decoding_pb2_grpc

from ._address import Address
from ._admin import AdminService
from ._config import Config, read_config
from ._decoders import Decoders
from ._decoding import DecodingService
from ._loop import run
from ._lsl.attachments import Attachments
from ._recording.shelf import Shelf
from ._sessions import Sessions
from ._store import Store
from ._versions import Versions
from ._web.site import make_site, start_site

_log = logging.getLogger(__name__)

_SERVICES = ("bciserve.v1.DecodingService", "bciserve.v1.AdminService")
_GRACE = 2.0
_OPTIONS = (
    # Otherwise a second server shares a taken port in silence.
    ("grpc.so_reuseport", 0),
    # Well above our own limit on samples, whose refusal can name the remedy.
    ("grpc.max_receive_message_length", 16 << 20),
    # Clients ping every two seconds, which gRPC would otherwise take for abuse.
    ("grpc.http2.min_ping_interval_without_data_ms", 500),
    ("grpc.keepalive_permit_without_calls", 1),
)


class Server:
    """Serves inside `async with`. With port 0, read the real one from `grpc_address` there.

    What is left out comes from the `config` file, and then from the defaults.
    """

    def __init__(
        self,
        *,
        store: str | PathLike[str] | None = None,
        grpc: str | None = None,
        http: str | None = None,
        device: Device | None = None,
        lsl_out: bool | None = None,
        allow_origins: Sequence[str] | None = None,
        config: str | PathLike[str] | None = None,
    ) -> None:
        self._config = settings = Config() if config is None else read_config(config)
        self._grpc = Address.parse(settings.grpc if grpc is None else grpc, "--grpc")
        http = settings.http if http is None else http
        self._http = None if http is None else Address.parse(http, "--http")
        self._device = choose_device(device or settings.device)
        self._store = Store(Path(store or settings.store).expanduser())
        self._lsl_out = settings.lsl_out if lsl_out is None else lsl_out
        self._origins = allow_origins or ()
        self._routes: list[web.RouteDef] = []
        self._ready = False

    @property
    def grpc_address(self) -> str:
        return str(self._grpc)

    @property
    def http_address(self) -> str | None:
        return None if self._http is None else str(self._http)

    async def __aenter__(self) -> Self:
        async with contextlib.AsyncExitStack() as stack:
            await self._start_grpc(stack)
            self._running = stack.pop_all()
        self._ready = True
        _log.info("Serving gRPC on %s, with graphs on %s.", self._grpc, self._device)
        if self._http:
            _log.info("Serving HTTP on %s.", self._http)
        if self._lsl_out:
            _log.warning("Whoever LSL reaches can read the users' probabilities and commands.")
        if not self._grpc.is_loopback:
            _log.warning("Whoever can reach %s can read signals and replace decoders.", self._grpc)
        return self

    async def __aexit__(self, *_: object) -> None:
        self._ready = False
        await self._running.aclose()

    async def _start_grpc(self, stack: contextlib.AsyncExitStack) -> None:
        server = grpc.aio.server(options=_OPTIONS)
        decoders, shelf = Decoders(self._store, self._device), Shelf(self._store)
        sessions = Sessions(decoders, shelf, lsl_out=self._lsl_out)
        versions = Versions(self._store, decoders, sessions)
        if self._http:
            site = make_site(sessions, lambda: self._ready, self._origins)
            site.add_routes(self._routes)
            runner, self._http = await start_site(site, self._http)
            stack.push_async_callback(runner.cleanup)
        attachments, checks = Attachments(sessions), health.aio.HealthServicer()
        decoding_pb2_grpc.add_DecodingServiceServicer_to_server(DecodingService(sessions), server)
        admin_pb2_grpc.add_AdminServiceServicer_to_server(
            AdminService(self._store, versions, sessions, attachments, shelf), server
        )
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
        stack.push_async_callback(shelf.close)
        stack.push_async_callback(attachments.close)
        stack.callback(asyncio.create_task(versions.follow_store()).cancel)
        stack.push_async_callback(server.stop, _GRACE)
        stack.callback(sessions.stop)
        stack.push_async_callback(checks.enter_graceful_shutdown)
        for entry in self._config.attach:
            settings = decoding_pb2.Settings(decision_rate=entry.decision_rate, window=entry.window)
            attachments.attach_when_ready(entry.user, entry, settings)


def serve(
    *,
    store: str | PathLike[str] | None = None,
    grpc: str | None = None,
    http: str | None = None,
    device: Device | None = None,
    lsl_out: bool | None = None,
    allow_origins: Sequence[str] | None = None,
    config: str | PathLike[str] | None = None,
) -> None:
    """Serve until SIGINT or SIGTERM. Each session then gets a last decision that says so."""
    server = Server(
        store=store,
        grpc=grpc,
        http=http,
        device=device,
        lsl_out=lsl_out,
        allow_origins=allow_origins,
        config=config,
    )
    run(_until_signalled(server))


async def _until_signalled(server: Server) -> None:
    stop = asyncio.Event()
    # Windows has no such handlers, and nor has a thread. Ctrl-C then cancels this task instead.
    with contextlib.suppress(NotImplementedError, ValueError, RuntimeError):
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
    async with server:
        await stop.wait()
