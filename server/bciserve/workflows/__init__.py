"""Jobs that join the lab, the server and the client. Each is also a command."""

from ._bench import Bench, Latency, bench
from ._calibrate import Calibration, Cue, calibrate
from ._demo import Demo, DemoTrial, demo, playground
from ._files import inspect, starter
from ._sources import LslStream, bridge, publish_axis, replay, simulate, stream, streams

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
    "publish_axis",
    "replay",
    "simulate",
    "starter",
    "stream",
    "streams",
]
