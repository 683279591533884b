"""The routes of the HTTP port."""

from collections.abc import Callable, Sequence
from pathlib import Path

from aiohttp import web
from aiohttp.typedefs import Handler

from bciserve.engine import InputError
from bciserve.v1 import admin_pb2

from .._address import Address
from .._sessions import Sessions
from .._users import check_user
from .origins import check_origin
from .sockets import Sockets, to_json

_STATIC = Path(__file__).with_name("static")
_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


def make_site(
    sessions: Sessions, ready: Callable[[], bool], origins: Sequence[str]
) -> web.Application:
    async def livez(_: web.Request) -> web.Response:
        return web.Response(text="live\n")

    async def readyz(_: web.Request) -> web.Response:
        return web.Response(text="ready\n") if ready() else web.Response(status=503, text="busy\n")

    async def list_sessions(request: web.Request) -> web.Response:
        try:
            wanted = check_user(request.query["user"]) if "user" in request.query else None
        except InputError as error:
            raise web.HTTPBadRequest(text=str(error)) from None
        live = sorted(sessions.live.items())
        states = [session.state() for user, session in live if wanted in (None, user)]
        return web.json_response(text=to_json(admin_pb2.ListSessionsResponse(sessions=states)))

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.path.startswith("/v1/"):
            check_origin(request, origins)
        return await handler(request)

    sockets, site = Sockets(sessions), web.Application(middlewares=[guard])
    site.add_routes(
        [
            web.get("/livez", livez),
            web.get("/readyz", readyz),
            web.get("/v1/decode", sockets.decode),
            web.get("/v1/watch", sockets.watch),
            web.get("/v1/sessions", list_sessions),
            *(web.get(route, _file(path)) for route, path in _files().items()),
        ]
    )
    return site


async def start_site(site: web.Application, address: Address) -> tuple[web.AppRunner, Address]:
    """The runner, and the address that it got."""
    runner = web.AppRunner(site, access_log=None, shutdown_timeout=0.5)
    await runner.setup()
    try:
        await web.TCPSite(runner, address.host, address.port).start()
    except OSError:
        await runner.cleanup()
        raise address.unusable("--http") from None
    return runner, address._replace(port=runner.addresses[0][1])


def _files() -> dict[str, Path]:
    files = {f"/{path.name}": path for path in _STATIC.iterdir() if path.suffix in (".js", ".css")}
    if "/bciserve.js" not in files:  # a wheel has it here; a checkout, with the other clients
        files["/bciserve.js"] = _STATIC.parents[4] / "clients/web/bciserve.js"
    return files | {"/": _STATIC / "live.html", "/race": _STATIC / "race.html"}


def _file(path: Path) -> Handler:
    content, kind = path.read_bytes(), _TYPES[path.suffix]

    async def send(_: web.Request) -> web.Response:
        return web.Response(body=content, content_type=kind, charset="utf-8", headers=_HEADERS)

    return send
