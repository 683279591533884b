"""The steps of a front end, as a manifest describes them.

Steps hold coefficients, not design parameters, so a stored decoder filters the same way whatever
later happens to the code that designed it.
"""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from bciserve._common import Schema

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


class FilterBank(Schema):
    """Runs every filter over every column. The first filter's columns come out first."""

    type: Literal["filter_bank"] = "filter_bank"
    filters: tuple[Filter, ...] = Field(min_length=1, max_length=32)

    def output_width(self, width: int) -> int:
        return width * len(self.filters)


class Refittable(Schema):
    """`personal` names how to fit this step again for another person. It affects no decision."""

    personal: str | None = None


class Mix(Refittable):
    """`signal @ matrix`: any mix of a reference, a spatial filter and a scale."""

    type: Literal["mix"] = "mix"
    matrix: tuple[tuple[float, ...], ...] = Field(min_length=1)

    def output_width(self, width: int) -> int:
        lengths = {len(row) for row in self.matrix}
        if len(self.matrix) != width or len(lengths) != 1:
            raise ValueError(f"a mix needs {width} rows of one length")
        return lengths.pop()


class Standardise(Refittable):
    """`(signal - mean) / scale`, column by column.

    With a `weight`, those are only where they start: each sample then moves the mean and the
    variance by that share of the way.
    """

    type: Literal["standardise"] = "standardise"
    mean: tuple[float, ...]
    scale: tuple[Annotated[float, Field(gt=0)], ...]
    weight: float = Field(default=0, ge=0, lt=1)

    def output_width(self, width: int) -> int:
        if not len(self.mean) == len(self.scale) == width:
            raise ValueError(f"standardising needs {width} means and scales")
        return width


Step = Annotated[FilterBank | Mix | Standardise, Field(discriminator="type")]
