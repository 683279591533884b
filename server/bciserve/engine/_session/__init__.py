"""One user's stream of samples and decisions, and the swap of its decoder. Start at `session`."""

from .blank import BlankSession
from .handover import Handover
from .session import LONGEST_BRIDGE, Session
from .settings import USUAL_DECISION_RATE, Settings, check_decision_rate
