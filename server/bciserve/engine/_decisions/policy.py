"""The policies, which turn probabilities into commands. `_policy_state` carries them out.

Their times are seconds, and mean the same at any decision rate.
"""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Protocol

from pydantic import Field, TypeAdapter, ValidationError

from bciserve._common import InputError, Schema, first_problem


class FixedWindow(Schema):
    """Once in each window's length, command the top label, if it passes `threshold`."""

    type: Literal["fixed_window"] = "fixed_window"
    threshold: float = Field(default=0.0, ge=0, lt=1)
    pause: float = Field(default=0.0, ge=0)


class LeakyIntegrator(Schema):
    """Smooth the probabilities, give a command when one passes `threshold`, then pause."""

    type: Literal["leaky_integrator"] = "leaky_integrator"
    time_constant: float = Field(default=1.0, gt=0)
    # From a half up, only one class can pass at a time.
    threshold: float = Field(default=0.8, ge=0.5, lt=1)
    pause: float = Field(default=1.0, ge=0)


class Accumulator(Schema):
    """Add up each class's log odds, give a command when a sum passes `bound`, then pause.

    A window's odds count once in its length. A probability under `neutral` takes evidence away,
    and one that is falling gives no command. Nor do the samples that have already given one.
    """

    type: Literal["accumulator"] = "accumulator"
    bound: float = Field(default=0.2, gt=0)
    neutral: float = Field(default=0.6, ge=0.5, lt=1)
    pause: float = Field(default=1.0, ge=0)


Policy = FixedWindow | LeakyIntegrator | Accumulator
AnyPolicy = Annotated[Policy, Field(discriminator="type")]
_POLICIES: TypeAdapter[Policy] = TypeAdapter(AnyPolicy)


class _Typed(Protocol):
    @property
    def type(self) -> str: ...


# The client's policies have the same `type` and fields as these.
PolicyLike = Policy | _Typed | Mapping[str, Any] | str


def as_policy(policy: PolicyLike, old: Policy | None) -> Policy:
    """From the engine's or the client's policy, its fields as a mapping, or its `type` alone."""
    if isinstance(policy, Policy):
        return policy
    if isinstance(policy, Mapping | str):
        fields = {"type": policy} if isinstance(policy, str) else dict(policy)
    elif hasattr(policy, "type") and not isinstance(policy, type):
        fields = {"type": policy.type, **vars(policy)}
    else:
        raise InputError(f"{policy!r:.60} is no policy. Give one like Accumulator(bound=1).")
    given = {name: value for name, value in fields.items() if value is not None}
    return changed_policy(old, given.pop("type", old.type if old else ""), given)


def threshold_of(policy: Policy) -> float:
    """What a class's evidence must pass."""
    return policy.bound if isinstance(policy, Accumulator) else policy.threshold


def changed_policy(old: Policy | None, kind: str, given: Mapping[str, Any]) -> Policy:
    """What is not given comes from `old` if it is of that kind, and else from the defaults."""
    kept = old.model_dump() if old and old.type == kind else {"type": kind}
    try:
        return _POLICIES.validate_python({**kept, **given})
    except ValidationError as error:
        raise InputError(f"The policy is impossible ({first_problem(error)}).") from None
