"""Signal for a server: recordings and the simulated person, over gRPC or LSL, and the bridge."""

from .grpc_replay import stream
from .lsl_bridge import LslStream, bridge, streams
from .lsl_replay import replay, simulate
from .simulated import SimulatedSource
