"""Jobs that join the lab, the server and the client. Each is also a command."""

from ._bench import Bench, Latency, bench
from ._calibrate import Calibration, Cue, calibrate
from ._demo import Demo, DemoTrial, demo, playground
from ._files import convert, inspect, starter
from ._play import play
from ._sources import (
    Contact,
    LslStream,
    bridge,
    contact,
    publish_axis,
    replay,
    simulate,
    stream,
    streams,
)

__all__ = [
    "Bench",
    "Calibration",
    "Contact",
    "Cue",
    "Demo",
    "DemoTrial",
    "Latency",
    "LslStream",
    "bench",
    "bridge",
    "calibrate",
    "contact",
    "convert",
    "demo",
    "inspect",
    "play",
    "playground",
    "publish_axis",
    "replay",
    "simulate",
    "starter",
    "stream",
    "streams",
]
