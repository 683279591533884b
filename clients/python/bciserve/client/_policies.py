"""What turns probabilities into commands. Times are seconds.

A field that is left out keeps its value, or in a policy of another kind takes its default.
"""

from dataclasses import asdict, dataclass, fields
from typing import Any

from bciserve.v1 import decoding_pb2 as pb


@dataclass(frozen=True, kw_only=True)
class FixedWindow:
    """Once in each window's length, command the top label, if it passes `threshold`."""

    threshold: float | None = None
    pause: float | None = None


@dataclass(frozen=True, kw_only=True)
class LeakyIntegrator:
    """Smooth the probabilities, give a command when one passes `threshold`, then pause."""

    time_constant: float | None = None
    threshold: float | None = None
    pause: float | None = None


@dataclass(frozen=True, kw_only=True)
class Accumulator:
    """Add up log odds above those of `neutral`, give a command at `bound`, then pause."""

    bound: float | None = None
    neutral: float | None = None
    pause: float | None = None


Policy = FixedWindow | LeakyIntegrator | Accumulator
KINDS: dict[str, type[Policy]] = {
    "fixed_window": FixedWindow,
    "leaky_integrator": LeakyIntegrator,
    "accumulator": Accumulator,
}


def policy_of(settings: pb.Settings) -> Policy | None:
    if (kind := settings.WhichOneof("policy")) not in KINDS:
        return None
    message = getattr(settings, kind)
    return KINDS[kind](**{each.name: getattr(message, each.name) for each in fields(KINDS[kind])})


def settings_message(
    decision_rate: float | None, window: float | None, policy: Policy | None
) -> pb.Settings:
    chosen: dict[str, Any] = {
        kind: asdict(policy) for kind, each in KINDS.items() if isinstance(policy, each)
    }
    if policy and not chosen:
        raise TypeError("Give a policy from bciserve.client, such as Accumulator(bound=1).")
    return pb.Settings(decision_rate=decision_rate, window=window, **chosen)
