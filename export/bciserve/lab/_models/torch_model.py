"""The calling convention of a lab's own torch module."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field

from torch import nn


@dataclass(frozen=True)
class TorchModel:
    """How to call a module. It is copied, and never changed.

    A windowed module takes (batch, channels, samples) and returns (batch, classes).

    A stateful one has `states`: the name and the shape, without the batch axis, of each tensor that
    it takes after the signal. They start as zeros. It returns (batch, classes, samples), then its
    next states, and its output counts from `warm_up` seconds after a cold start.

    Without `channels_first`, samples come before channels and classes. The module returns logits
    or log-probabilities, unless it is said to return `probabilities`.
    """

    module: nn.Module
    _: KW_ONLY
    channels_first: bool = True
    states: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    warm_up: float = 0.0
    probabilities: bool = False
