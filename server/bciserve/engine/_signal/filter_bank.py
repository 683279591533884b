"""A bank of IIR filters."""

from collections.abc import Callable
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.signal import sosfilt_zi

from bciserve._common import Schema

from .._compiled import Array3, Integers, Matrix, Vector, copy, kernel
from .step import Stage, Step

Section = tuple[float, float, float, float, float, float]


class Filter(Schema):
    """A cascade of second-order sections, in scipy's `sos` layout."""

    band: tuple[float, float]
    stops: bool = False  # it removes `band`, and passes the rest
    sections: tuple[Section, ...] = Field(min_length=1, max_length=16)

    @model_validator(mode="after")
    def _check_stable(self) -> Self:
        for *_, a0, a1, a2 in self.sections:
            if a0 != 1 or abs(a2) >= 1 or abs(a1) >= 1 + a2:
                raise ValueError("each section must be stable, with a0 = 1")
        return self


class FilterBank(Step):
    """Runs every filter over every column. The first filter's columns come out first."""

    type: Literal["filter_bank"] = "filter_bank"
    filters: tuple[Filter, ...] = Field(min_length=1, max_length=32)

    def output_width(self, width: int) -> int:
        return width * len(self.filters)

    def prepare(self) -> Callable[[int], Stage]:
        cascades = [np.array(each.sections, np.float64) for each in self.filters]
        sections, settled = np.vstack(cascades), np.vstack([sosfilt_zi(x) for x in cascades])
        starts = np.cumsum([0, *map(len, cascades)], dtype=np.int64)
        return lambda width: _RunningFilters(sections, starts, settled, width)

    @property
    def has_state(self) -> bool:
        return True

    def summary(self) -> dict[str, Any]:
        kind = "notch" if self.filters[0].stops else self.type
        return {"type": kind, "bands": [list(each.band) for each in self.filters]}


class _RunningFilters(Stage):
    """Filter k has the sections from `starts[k]` up to `starts[k + 1]`."""

    _sections: Matrix
    _starts: Integers
    _settled: Matrix  # each section's two delays, after an endless input of one
    _delays: Array3
    _running: bool

    def __init__(self, sections: Matrix, starts: Integers, settled: Matrix, width: int) -> None:
        self._sections, self._starts, self._settled = sections, starts, settled
        self._delays = np.zeros((len(sections), 2, width))
        self.output = np.zeros((len(starts) - 1) * width)

    @kernel
    def run(self, sample: Vector) -> None:
        if not self._running:
            self._settle(sample)
        width = len(sample)
        for k in range(len(self._starts) - 1):
            output = self.output[k * width :]
            copy(sample, output)
            for s in range(self._starts[k], self._starts[k + 1]):
                section, first, second = self._sections[s], self._delays[s, 0], self._delays[s, 1]
                b0, b1, b2, a1, a2 = section[0], section[1], section[2], section[4], section[5]
                for c in range(width):
                    x = output[c]
                    output[c] = y = b0 * x + first[c]
                    first[c] = b1 * x - a1 * y + second[c]
                    second[c] = b2 * x - a2 * y

    @kernel
    def _settle(self, sample: Vector) -> None:
        """As if the first sample had always been there, so that an offset makes no step."""
        self._running = True
        for s in range(len(self._settled)):
            for delay in range(2):
                for c in range(len(sample)):
                    self._delays[s, delay, c] = self._settled[s, delay] * sample[c]
