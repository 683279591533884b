"""What a report draws, as plain numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Curves:
    title: str
    note: str
    x_label: str
    y_label: str
    x: ArrayLike
    series: Mapping[str, ArrayLike]
    guide: tuple[str, ArrayLike] | None = None  # a named level or line, such as chance
    y_range: tuple[float, float] | None = None


@dataclass(frozen=True)
class Heatmaps:
    """Panels of (rows, columns) on one colour scale. `columns` is names, or an axis's range."""

    title: str
    note: str
    x_label: str
    rows: Sequence[str] | None
    columns: list[str] | tuple[float, float]
    panels: Mapping[str, ArrayLike]


View = Curves | Heatmaps
