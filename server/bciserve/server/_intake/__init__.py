"""The server's kernels: what happens to each message of samples, on either side of the engine.

Start at `usual_message`. Nothing here does I/O.
"""

from .decision_writer import DecisionWriter
from .least_delay import LeastDelay
from .punctuality import Punctuality
from .rate_check import RateCheck
from .sample_history import SampleHistory
from .timing import Timing
from .usual_message import UNUSUAL, UsualMessage
