"""What a model must provide, to be trained, exported and served."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Generic, TypeVar

from torch import nn

from bciserve.engine._manifest import Kind
from bciserve.engine._schema import Schema

from .._design import Band, Recipe
from .._trials import Trials


class Options(Schema):
    """What `--option` may set. A model with choices to offer adds fields."""


OptionsT = TypeVar("OptionsT", bound=Options, covariant=True)


@dataclass(frozen=True)
class Task(Generic[OptionsT]):
    """What the user asked for. `window` is in samples; without a `band`, the model picks one."""

    class_count: int
    channels: tuple[str, ...]
    sample_rate: float
    window: int
    band: Band | None
    options: OptionsT


class Model(nn.Module, ABC, Generic[OptionsT]):
    """A torch module over the output of its front end, (batch, samples, features).

    A window model returns log-likelihoods of shape (batch, classes). A stream model also takes
    one tensor for each of its `state_shapes`, and returns (batch, samples, classes) followed by
    its next state.
    """

    kind: ClassVar[Kind]
    options_type: ClassVar[type[Options]] = Options
    # Samples that the model needs after a cold start before its output means anything.
    transient: ClassVar[int] = 0

    def __init__(self, task: Task[OptionsT], feature_count: int) -> None:
        super().__init__()
        self.task = task
        self.feature_count = feature_count
        self.state_shapes: dict[str, tuple[int, ...]] = {}

    @classmethod
    @abstractmethod
    def front_end(cls, task: Task[OptionsT]) -> list[Recipe]:
        """The steps between the electrodes and this module."""

    @abstractmethod
    def fit(self, trials: Trials) -> None:
        """Learn from trials that have been through the front end. Draws on torch's generator."""
