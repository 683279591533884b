"""The server: gRPC, WebSocket and LSL, its decoder store, and its tokens.

To follow a message, read `_conversation`, `_live`, `_handler` and `_mouthpiece`.
"""

from ._access import Grant, Tokens
from ._service import Server, ServerSettings, serve

__all__ = ["Grant", "Server", "ServerSettings", "Tokens", "serve"]
