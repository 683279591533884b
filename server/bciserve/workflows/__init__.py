"""Jobs that join the lab, the server and the client. Each is also a command."""

from ._bench import Bench, Latency, bench
from ._demo import Demo, DemoTrial, demo
from ._inspecting import inspect
from ._streaming import stream

__all__ = ["Bench", "Demo", "DemoTrial", "Latency", "bench", "demo", "inspect", "stream"]
