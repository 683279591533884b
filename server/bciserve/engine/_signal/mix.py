"""A linear mix of the columns."""

from collections.abc import Callable
from typing import Literal

import numpy as np
from pydantic import Field

from .._compiled import Matrix, Vector, kernel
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

    def prepare(self) -> Callable[[int], Stage]:
        matrix = np.array(self.matrix, np.float64)
        return lambda width: _Mixer(matrix)


class _Mixer(Stage):
    _matrix: Matrix

    def __init__(self, matrix: Matrix) -> None:
        self._matrix, self.output = matrix, np.zeros(matrix.shape[1])

    @kernel
    def run(self, sample: Vector) -> None:
        for j in range(len(self.output)):
            self.output[j] = 0.0
        for i in range(len(sample)):
            value = sample[i]
            for j in range(len(self.output)):
                self.output[j] += value * self._matrix[i, j]
