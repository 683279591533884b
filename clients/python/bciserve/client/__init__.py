"""Send EEG to a bciserve server and get decisions. Needs only grpcio, protobuf and numpy."""

from ._asyncio import AsyncClient, AsyncStream, AsyncWatch
from ._blocking import Client
from ._cybathlon import CybathlonOutput
from ._messages import (
    Accumulator,
    Decision,
    DecoderInfo,
    FalseRate,
    FixedWindow,
    LeakyIntegrator,
    RecordingInfo,
    SessionInfo,
    SessionState,
    Signal,
    UserData,
)
from ._streams import Axis, Stream, Watch
from ._transport import ClientError

__all__ = [
    "Accumulator",
    "AsyncClient",
    "AsyncStream",
    "AsyncWatch",
    "Axis",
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
    "Signal",
    "Stream",
    "UserData",
    "Watch",
]
