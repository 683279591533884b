"""The HTTP port: WebSocket calls, the pages, metrics and health."""

from .site import make_site, start_site
