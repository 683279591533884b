"""What passes from one decoder to the next when a session changes its decoder."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypedDict

from ._grid import Grid
from ._markers import Marker
from ._policy import Policy


class Asked(TypedDict, total=False):
    """The settings that the user chose. The others follow the decoder."""

    window: float
    policy: Policy


@dataclass(frozen=True)
class Baton:
    """`cold_at` is where the signal last began afresh. With no decoder, `classes` is empty."""

    cold_at: int
    grid: Grid
    decision_rate: float
    asked: Asked
    classes: tuple[str, ...] = ()
    paused_until: float = 0.0
    fresh_from: int = 0
    markers: Sequence[Marker] = field(default=())
