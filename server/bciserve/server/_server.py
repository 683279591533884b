"""Putting the services on the network, and taking them off it."""

import asyncio
import contextlib
import importlib
import logging
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Literal, Self, TypedDict, Unpack

import grpc
from aiohttp import web
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from bciserve.engine import InputError
from bciserve.engine._runtime import Device, choose_device
from bciserve.v1 import admin_pb2_grpc, decoding_pb2, decoding_pb2_grpc

from ._address import Address
from ._admin import AdminService
from ._config import load_config
from ._decoders import Decoders
from ._decoding import DecodingService
from ._deletion import Deletion
from ._gate import Gate
from ._housekeeping import keep_tidy
from ._limits import Limits
from ._lsl.attachments import Attachments
from ._recording.shelf import Shelf
from ._sessions import Sessions
from ._shared import Shared
from ._store import Store
from ._tls import load_tls
from ._tokens import Tokens
from ._versions import Versions
from ._web.site import make_site, start_site

_log = logging.getLogger(__name__)

_SERVICES = ("bciserve.v1.DecodingService", "bciserve.v1.AdminService")
_GRACE = 2.0
_OTHER_CALLS = 1000


class ServerSettings(TypedDict, total=False):
    """The keys of the settings file. What is None or left out comes from there, or is usual."""

    store: str | PathLike[str] | None
    grpc: str | None
    http: str | None
    device: Device | None
    lsl_out: bool | None
    allow_origins: Sequence[str] | None
    tls_cert: str | PathLike[str] | None
    tls_key: str | PathLike[str] | None
    insecure: bool | None
    log_format: Literal["auto", "text", "json"] | None
    keep_recordings: float | None
    limits: Mapping[str, float | str] | None


def grpc_options(limits: Limits) -> list[tuple[str, int]]:
    return [
        # Otherwise a second server shares a taken port in silence.
        ("grpc.so_reuseport", 0),
        ("grpc.max_receive_message_length", limits.largest_message),
        # A fixed window bounds what a flooding sender can park here.
        ("grpc.http2.bdp_probe", 0),
        ("grpc.http2.lookahead_bytes", 1 << 20),
        # Clients ping every two seconds, which gRPC would otherwise take for abuse.
        ("grpc.http2.min_ping_interval_without_data_ms", 500),
        ("grpc.keepalive_permit_without_calls", 1),
        # A watcher whose link has died must not keep its place.
        ("grpc.keepalive_time_ms", 60_000),
    ]


class Server:
    """Serves inside `async with`. With port 0, read the real one from `grpc_address` there.

    `config` is a settings file. Unlike `serve`, it reads the environment only if it is given one.
    """

    def __init__(
        self,
        *,
        config: str | PathLike[str] | None = None,
        environment: Mapping[str, str] | None = None,
        **given: Unpack[ServerSettings],
    ) -> None:
        self._config = settings = load_config(config, environment or {}, given)
        self._grpc = Address.parse(settings.grpc, "--grpc")
        self._http = None if settings.http is None else Address.parse(settings.http, "--http")
        self._tls = load_tls(settings.tls_cert, settings.tls_key)
        self._device = choose_device(settings.device)
        if settings.lsl_out or settings.attach:  # a missing liblsl must show now, not in a session
            importlib.import_module("._lsl.library", __package__)
        self._store, self._shared = Store(settings.store), Shared(settings.limits)
        self._tokens = Tokens(settings.store)
        self._gate = Gate(self._tokens, self._shared.metrics)
        self._routes: list[web.RouteDef] = []
        self._ready = False
        if (exposure := self._exposure()) and not settings.insecure:
            raise InputError(
                f"{exposure} Give --tls-cert and --tls-key, and make a token with "
                "`bciserve token`. On a network that you trust, --insecure does without."
            )

    @property
    def grpc_address(self) -> str:
        return str(self._grpc)

    @property
    def http_address(self) -> str | None:
        return None if self._http is None else str(self._http)

    async def __aenter__(self) -> Self:
        async with contextlib.AsyncExitStack() as stack:
            await self._start(stack)
            self._running = stack.pop_all()
        self._ready = True
        if self._http:
            _log.info("Serving %s on %s.", "HTTPS" if self._tls else "HTTP", self._http)
        fields = {"device": self._device, "tls": bool(self._tls), "tokens": self._gate.guarded}
        _log.info("Serving gRPC on %s.", self._grpc, extra={"fields": fields})
        if self._config.lsl_out:
            _log.warning("Whoever LSL reaches can read the users' probabilities and commands.")
        if exposure := self._exposure():
            _log.warning("%s", exposure)
        return self

    async def __aexit__(self, *_: object) -> None:
        self._ready = False
        await self._running.aclose()

    def _exposure(self) -> str:
        exposed = [each for each in (self._grpc, self._http) if each and not each.is_loopback]
        lacking = ["TLS"] * (not self._tls) + ["tokens"] * (not self._gate.guarded)
        if not (exposed and lacking):
            return ""
        return f"{exposed[0]} is beyond loopback, and the server has no {' or '.join(lacking)}."

    async def _start(self, stack: contextlib.AsyncExitStack) -> None:
        """What is put on the stack runs last to first."""
        settings, store, gate = self._config, self._store, self._gate
        stack.callback(self._shared.workers.shutdown, wait=False, cancel_futures=True)
        decoders, shelf = Decoders(store, self._device), Shelf(store)
        sessions = Sessions(decoders, shelf, self._shared, lsl_out=settings.lsl_out)
        versions, attachments = Versions(store, decoders, sessions), Attachments(sessions)
        if self._http:
            site = make_site(sessions, gate, lambda: self._ready, settings.allow_origins)
            site.add_routes(self._routes)
            runner, self._http = await start_site(
                site, self._http, self._tls and self._tls.for_http
            )
            stack.push_async_callback(runner.cleanup)
        deletion = Deletion(store, self._tokens, sessions, attachments, shelf)
        admin = AdminService(store, versions, sessions, attachments, shelf, deletion, gate)
        server, checks = await self._start_grpc(DecodingService(sessions, gate), admin)
        stack.push_async_callback(attachments.close)
        stack.push_async_callback(shelf.close)
        for chore in (
            versions.follow_store(deletion.forget),
            gate.follow_tokens(),
            keep_tidy(store, shelf, settings.keep_recordings),
            self._shared.metrics.follow_loop_lag(),
        ):
            stack.callback(asyncio.create_task(chore).cancel)
        stack.push_async_callback(server.stop, _GRACE)
        stack.callback(sessions.stop)
        stack.push_async_callback(checks.enter_graceful_shutdown)
        for entry in settings.attach:
            asked = decoding_pb2.Settings(decision_rate=entry.decision_rate, window=entry.window)
            attachments.attach_when_ready(entry.user, entry, asked)

    async def _start_grpc(
        self, decoding: DecodingService, admin: AdminService
    ) -> tuple[grpc.aio.Server, health.aio.HealthServicer]:
        limits, checks = self._shared.limits, health.aio.HealthServicer()
        most = limits.sessions + limits.watchers + _OTHER_CALLS
        server = grpc.aio.server(options=grpc_options(limits), maximum_concurrent_rpcs=most)
        decoding_pb2_grpc.add_DecodingServiceServicer_to_server(decoding, server)
        admin_pb2_grpc.add_AdminServiceServicer_to_server(admin, server)
        health_pb2_grpc.add_HealthServicer_to_server(checks, server)
        listed = (*_SERVICES, health.SERVICE_NAME, reflection.SERVICE_NAME)
        reflection.enable_server_reflection(listed, server)
        for name in ("", *_SERVICES):
            await checks.set(name, health_pb2.HealthCheckResponse.SERVING)
        self._grpc.check_free("--grpc")
        try:
            if self._tls:
                port = server.add_secure_port(str(self._grpc), self._tls.for_grpc)
            else:
                port = server.add_insecure_port(str(self._grpc))
        except RuntimeError:
            raise self._grpc.unusable("--grpc") from None
        self._grpc = self._grpc._replace(port=port)
        await server.start()
        return server, checks
