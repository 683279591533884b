"""What a decision is, when one is due, and the policies that turn probabilities into commands.

To add a policy, write a file with a subclass of `Policy`, and import it here.
"""

from .accumulator import Accumulator
from .choice import Choice
from .clock import DecisionClock
from .decision import Decision, Fault, Status
from .fixed_window import FixedWindow
from .leaky_integrator import LeakyIntegrator
from .markers import LATEST_MARKER, Marker, check_marker_name, longest_name
from .offer import (
    ATTEND,
    FLASH,
    OFFER,
    USUAL_CONFIDENCE,
    Offer,
    Priors,
    kind_of,
    marker_of,
    names_in,
)
from .policy import Policy, PolicyLike, as_policy, highest, threshold_of
from .policy_state import NO_CLASS, PolicyState
