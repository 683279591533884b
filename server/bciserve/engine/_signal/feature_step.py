"""The optional last step of a front end, which sums up a window as one row of features."""

from abc import ABC, abstractmethod
from typing import ClassVar, Protocol

from bciserve._common import Float32, Float64, Schema

from .baseline import Baseline


class Extractor(Protocol):
    """One signal's state, from a cold start. It works on each sample once."""

    def absorb(self, signal: Float64) -> None:
        """Take in (samples, columns), in C order."""

    def adapt(self, seconds: float) -> None:
        """The newest window has no artifact: adds it to the baseline, as `seconds` of signal."""

    def read(self) -> Float32:
        """The features of the window that ends with the newest sample. It changes nothing."""


class FeatureStep(Schema, ABC):
    """`width` is the number of columns that come in, and `window` is in samples."""

    type: str
    scale_free: ClassVar[bool] = False  # its features are the same at any gain of the amplifier

    @abstractmethod
    def output_width(self, width: int) -> int:
        """Raises `ValueError` if the step does not fit. The kernels rely on that."""

    @abstractmethod
    def baseline(self, width: int) -> Baseline:
        """An empty baseline for one session. It outlives that session's cold starts."""

    @abstractmethod
    def extractor(self, width: int, rate: float, window: int, baseline: Baseline) -> Extractor: ...

    def baseline_key(self) -> object:
        """Behind the same filters, steps for which this is equal can share a baseline."""
        return self
