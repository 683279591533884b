"""From commands to a chair's velocity.

For research. It is not a medical device, and has not been tried on a real chair. The robot needs a
timeout of its own, since a client that has died sends no stop.
"""

from ._motion import Limits, Move, Velocity
from ._ros import RosBridge
from ._simulated import SimulatedChair
from ._wheelchair import Wheelchair

__all__ = ["Limits", "Move", "RosBridge", "SimulatedChair", "Velocity", "Wheelchair"]
