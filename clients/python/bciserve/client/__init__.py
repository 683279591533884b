"""Send EEG to a bciserve server and get decisions. Needs only grpcio, protobuf and numpy."""

from ._asyncio import AsyncClient, AsyncStream, AsyncWatch
from ._blocking import Client
from ._cybathlon import CybathlonOutput
from ._errors import ClientError
from ._policies import Accumulator, FixedWindow, LeakyIntegrator
from ._records import DecoderInfo, RecordingInfo, SessionState, UserData
from ._stream import Stream
from ._values import Decision, FalseRate, SessionInfo
from ._watch import Watch

__all__ = [
    "Accumulator",
    "AsyncClient",
    "AsyncStream",
    "AsyncWatch",
    "Client",
    "ClientError",
    "CybathlonOutput",
    "Decision",
    "DecoderInfo",
    "FalseRate",
    "FixedWindow",
    "LeakyIntegrator",
    "RecordingInfo",
    "SessionInfo",
    "SessionState",
    "Stream",
    "UserData",
    "Watch",
]
