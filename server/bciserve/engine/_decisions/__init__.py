"""What a decision is, when one is due, and the policies that turn probabilities into commands.

To add a policy, write a file with a subclass of `Policy`, and import it here.
"""

from .clock import DecisionClock
from .decision import Decision, Fault, Status
from .markers import LATEST_MARKER, Marker, Markers, check_marker_name
from .policy import (
    Accumulator,
    AnyPolicy,
    FixedWindow,
    LeakyIntegrator,
    Policy,
    PolicyLike,
    as_policy,
    changed_policy,
    threshold_of,
)
from .policy_state import PolicyState
