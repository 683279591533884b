"""The gRPC server and its decoder store.

To follow a message, read `_decoding`, `_live` and `_outbox`.
"""

from ._server import Server, serve

__all__ = ["Server", "serve"]
