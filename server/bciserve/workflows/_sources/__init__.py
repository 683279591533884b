"""Streams to and from a server: recordings, the simulated person, the bridge and the axis."""

from .grpc_replay import stream
from .lsl_axis import publish_axis
from .lsl_bridge import LslStream, bridge, streams
from .lsl_replay import replay, simulate
from .simulated import SimulatedSource
