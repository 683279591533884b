"""The server: gRPC, WebSocket and LSL, its decoder store, and its tokens.

To follow a message, read `_conversation`, `_live`, `_feeder` and `_mouthpiece`.
"""

from ._process import serve
from ._server import Server, ServerSettings
from ._tokens import Grant, Tokens

__all__ = ["Grant", "Server", "ServerSettings", "Tokens", "serve"]
