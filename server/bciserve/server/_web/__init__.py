"""The HTTP port: WebSocket calls, the pages, metrics and health."""

from .actions import Action, action_route
from .site import file_route, make_site, start_site
