"""Jobs that join the lab, the server and the client. Each is also a command."""

from ._bench import Bench, bench
from ._bridging import LslStream, bridge, streams
from ._calibrating import Calibration, calibrate
from ._contest import Latency
from ._cueing import Cue
from ._demo import Demo, DemoTrial, demo
from ._inspecting import inspect
from ._playground import playground
from ._playing import replay, simulate
from ._starter import starter
from ._streaming import stream

__all__ = [
    "Bench",
    "Calibration",
    "Cue",
    "Demo",
    "DemoTrial",
    "Latency",
    "LslStream",
    "bench",
    "bridge",
    "calibrate",
    "demo",
    "inspect",
    "playground",
    "replay",
    "simulate",
    "starter",
    "stream",
    "streams",
]
