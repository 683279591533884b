"""Send EEG to a bciserve server and get decisions. Needs only grpcio, protobuf and numpy."""

from ._asyncio import AsyncClient, AsyncStream
from ._blocking import Client, Stream
from ._errors import ClientError
from ._values import Decision, LeakyIntegrator, SessionInfo

__all__ = [
    "AsyncClient",
    "AsyncStream",
    "Client",
    "ClientError",
    "Decision",
    "LeakyIntegrator",
    "SessionInfo",
    "Stream",
]
