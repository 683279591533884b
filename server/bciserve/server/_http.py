"""Liveness and readiness over HTTP, for supervisors that speak no gRPC."""

from collections.abc import Callable

from aiohttp import web

from ._address import Address


async def start_http(address: Address, ready: Callable[[], bool]) -> tuple[web.AppRunner, Address]:
    """The runner, and the address that it got."""

    async def livez(_: web.Request) -> web.Response:
        return web.Response(text="live\n")

    async def readyz(_: web.Request) -> web.Response:
        return web.Response(text="ready\n") if ready() else web.Response(status=503, text="busy\n")

    app = web.Application()
    app.add_routes([web.get("/livez", livez), web.get("/readyz", readyz)])
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        await web.TCPSite(runner, address.host, address.port).start()
    except OSError:
        await runner.cleanup()
        raise address.unusable("--http") from None
    return runner, address._replace(port=runner.addresses[0][1])
