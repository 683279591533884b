"""Send EEG to a bciserve server and get decisions. Needs only grpcio, protobuf and numpy."""

from ._asyncio import AsyncClient, AsyncStream, AsyncWatch
from ._blocking import Client
from ._errors import ClientError
from ._records import DecoderInfo, RecordingInfo, SessionState
from ._stream import Stream
from ._values import Decision, LeakyIntegrator, SessionInfo
from ._watch import Watch

__all__ = [
    "AsyncClient",
    "AsyncStream",
    "AsyncWatch",
    "Client",
    "ClientError",
    "Decision",
    "DecoderInfo",
    "LeakyIntegrator",
    "RecordingInfo",
    "SessionInfo",
    "SessionState",
    "Stream",
    "Watch",
]
