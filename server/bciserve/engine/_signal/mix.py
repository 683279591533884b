"""A linear mix of the columns."""

from collections.abc import Callable
from typing import Literal

import numpy as np
from pydantic import Field

from .step import Refittable, Stage


class Mix(Refittable):
    """`signal @ matrix`: any mix of a reference, a spatial filter and a scale."""

    type: Literal["mix"] = "mix"
    matrix: tuple[tuple[float, ...], ...] = Field(min_length=1)

    def output_width(self, width: int) -> int:
        lengths = {len(row) for row in self.matrix}
        if len(self.matrix) != width or len(lengths) != 1:
            raise ValueError(f"a mix needs {width} rows of one length")
        return lengths.pop()

    def prepare(self) -> Callable[[], Stage]:
        matrix = np.array(self.matrix)
        return lambda: lambda signal: signal.dot(matrix)
