"""A chair on an empty floor."""

import math
import time
from collections.abc import Callable

from ._motion import Velocity

# As a robot must, it stops when it is told nothing for this long.
_TIMEOUT = 0.5


class SimulatedChair:
    """Call it with each velocity. `x` and `y` are metres, and `heading` is radians to the left."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self.x = self.y = self.heading = 0.0
        self.velocity = Velocity()
        self._clock, self._told_at = clock, clock()

    def __call__(self, velocity: Velocity) -> None:
        now, (linear, angular) = self._clock(), self.velocity
        elapsed = min(now - self._told_at, _TIMEOUT)
        midway = self.heading + angular * elapsed / 2
        self.x += linear * elapsed * math.cos(midway)
        self.y += linear * elapsed * math.sin(midway)
        self.heading += angular * elapsed
        self.velocity, self._told_at = velocity, now
