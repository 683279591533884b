"""What the server counts as it works. `_web/exposition` shows it to Prometheus.

Plain numbers, touched only on the event loop: the library's own take a lock for each update.
"""

import asyncio
import time
from bisect import bisect_left
from collections import Counter

BOUNDS = (
    *(0.00005, 0.0001, 0.00015, 0.00025, 0.0005, 0.00075, 0.001, 0.0025, 0.005),
    *(0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5),
)
STAGES = ("waiting", "front_end", "graph", "decision")
_LAG_EVERY = 0.25


class Histogram:
    def __init__(self) -> None:
        self.counts, self.sum = [0] * (len(BOUNDS) + 1), 0.0

    def observe(self, seconds: float) -> None:
        self.counts[bisect_left(BOUNDS, seconds)] += 1
        self.sum += seconds


class Metrics:
    def __init__(self) -> None:
        self.waiting, self.front_end, self.graph, self.decision = (Histogram() for _ in STAGES)
        self.sample_age, self.loop_lag = Histogram(), Histogram()
        self.decisions: Counter[str] = Counter()
        self.refusals: Counter[str] = Counter()
        self.samples = self.commands = self.gaps = self.swaps = 0

    async def follow_loop_lag(self) -> None:
        while True:
            due = time.monotonic() + _LAG_EVERY
            await asyncio.sleep(_LAG_EVERY)
            self.loop_lag.observe(max(0.0, time.monotonic() - due))
