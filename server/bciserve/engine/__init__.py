"""Samples in, decisions out, with no network and no torch.

To follow a sample, read `_session`, `_intake`, `_front_end`, `_evidence` and `_judge`.
"""

from ._decision import Decision, Status
from ._decoder import Decoder
from ._errors import DecoderError, DeviceError, InputError
from ._manifest import Manifest
from ._policy import Accumulator, FixedWindow, LeakyIntegrator
from ._session import Session
from ._settings import Settings

__all__ = [
    "Accumulator",
    "Decision",
    "Decoder",
    "DecoderError",
    "DeviceError",
    "FixedWindow",
    "InputError",
    "LeakyIntegrator",
    "Manifest",
    "Session",
    "Settings",
    "Status",
]
