"""The protocol's messages as plain Python values."""

from .decisions import Decision, FalseRate, SessionInfo
from .policies import (
    KINDS,
    Accumulator,
    FixedWindow,
    LeakyIntegrator,
    Policy,
    PolicyLike,
    settings_message,
)
from .records import DecoderInfo, RecordingInfo, SessionState, Signal, UserData
