"""How a graph from elsewhere wants a window of signal laid out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from bciserve._common import Float32, InputError, Names, as_names

# The axes of a decoder's own input.
_AXES = ("batch", "samples", "channels")
_EXAMPLES = "batch,channels,samples or batch,samples,channels,1 or batch,channels*samples"

Sizes = Sequence[int | None]  # None for an axis of any length


@dataclass(frozen=True)
class Layout:
    """Transposing a decoder's input by `order`, and reshaping it to `shape`, gives the graph's.

    In `shape` the batch axis is -1. `batch` is the length that the graph fixes it at, or 1.
    """

    order: tuple[int, ...]
    shape: tuple[int, ...]
    batch: int
    samples: int
    channels: int

    @classmethod
    def of(cls, layout: Names, declared: Sizes | None, channels: int, samples: int | None) -> Self:
        """`declared` is the shape of the graph's input, which may settle the samples."""
        axes = _name_every_axis(as_names(layout), declared)
        declared = declared or [None] * len(axes)
        [timed] = [number for number, axis in enumerate(axes) if "samples" in axis]
        if samples is None:
            if (size := declared[timed]) is None:
                raise InputError("The model takes any number of samples. Give --window.")
            samples = max(1, size // channels) if "channels" in axes[timed] else size
        lengths = {"batch": -1, "samples": samples, "channels": channels, "1": 1}
        shape = tuple(math.prod(lengths[name] for name in axis) for axis in axes)
        if any(ours not in (-1, x or ours) for ours, x in zip(shape, declared, strict=True)):
            raise InputError(
                f"The model takes {_shown(declared)}, but {channels} channels and {samples} "
                f"samples in that layout make {_shown(shape)}. "
                "Check --layout, --channels and --window."
            )
        order = tuple(_AXES.index(name) for axis in axes for name in axis if name != "1")
        return cls(order, shape, declared[shape.index(-1)] or 1, samples, channels)

    def arrange(self, window: Float32) -> Float32:
        """One window, (samples, channels), as a whole batch of the graph's."""
        return np.stack([window] * self.batch).transpose(self.order).reshape(self.shape)


def _name_every_axis(given: list[str], declared: Sizes | None) -> list[list[str]]:
    """A first axis for the batch may be left out, and so may those that the graph fixes at 1."""
    axes = [[name.strip() for name in axis.lower().split("*")] for axis in given]
    if ["batch"] not in axes:
        axes.insert(0, ["batch"])
    if sorted(name for axis in axes for name in axis if name != "1") != sorted(_AXES):
        raise InputError(
            f"The layout {','.join(given)!r} is impossible. "
            f"Name the axes of the model's input in order, like {_EXAMPLES}."
        )
    if declared is None:
        return axes
    for number, size in enumerate(declared):
        if number and size == 1 and len(axes) < len(declared) and ["1"] not in axes[number:][:1]:
            axes.insert(number, ["1"])
    if len(axes) != len(declared):
        raise InputError(
            f"The model takes {_shown(declared)}, and the layout has {len(axes)} axes, counting "
            f"the batch. Give --layout a name for each axis, like {_EXAMPLES}. A model with no "
            "batch axis must be exported again with one."
        )
    return axes


def _shown(sizes: Sizes) -> str:
    return f"({', '.join('any' if size in (None, -1) else str(size) for size in sizes)})"
