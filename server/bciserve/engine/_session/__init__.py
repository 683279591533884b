"""One user's stream of samples and decisions, and the swap of its decoder. Start at `session`."""

from .blank import BlankSession
from .decision_maker import STALE
from .handover import Handover
from .served import ServedSession
from .session import Session
from .settings import USUAL_DECISION_RATE, Settings, check_decision_rate
from .signal_state import LONGEST_BRIDGE
