"""Keeping other sites' pages out. A browser lets any page open a WebSocket to any address."""

import ipaddress
from collections.abc import Sequence
from urllib.parse import urlsplit

from aiohttp import web


def check_origin(request: web.Request, allowed: Sequence[str]) -> None:
    origin = request.headers.get("Origin", "").lower()
    if "*" in allowed or origin in allowed:
        return
    if origin and origin.partition("://")[2] != request.host.lower():
        raise web.HTTPForbidden(text="That page's origin is not allowed. See --allow-origin.\n")
    # A hostile site can point its own name at this machine, and is then the "same" origin. It
    # cannot also have a certificate for that name.
    named = [urlsplit(each).netloc for each in allowed]
    if not (request.secure or _is_literal(request.host) or request.host.lower() in named):
        raise web.HTTPForbidden(
            text="Without TLS, use this server's address, or give its name to --allow-origin.\n"
        )


def _is_literal(host: str) -> bool:
    try:
        name = urlsplit(f"//{host}").hostname or ""
        return name == "localhost" or ipaddress.ip_address(name) is not None
    except ValueError:
        return False
