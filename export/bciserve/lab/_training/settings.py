"""What a user can say about training."""

import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypedDict, cast

import numpy as np
from torch import nn

from bciserve._common import Classes, InputError, as_classes, as_names
from bciserve.engine._inference import DecoderLike
from bciserve.engine._signal import Band

from .._models import Reference, Scaling, TorchModel


class TrainingSettings(TypedDict, total=False):
    """The keywords of `train` and `pretrain`. One that is None, or left out, takes its default.

    With a `base`, the defaults are the base's.
    """

    # Event names, or file names of whole recordings, to class names. Or a list of events.
    classes: Classes | None
    # The class that gives no command. By default, one called "rest".
    rest: str | None
    # Also take the stretch ahead of each event as a trial of the rest class.
    rest_before: bool | None
    # The seconds after each event that hold the task.
    span: tuple[float, float] | None
    # The seconds of evidence behind a decision.
    window: float | None
    # Give one decision for each marker, from the span.
    epochs: bool | None
    # The flicker frequencies of an SSVEP task.
    frequencies: Sequence[float] | None
    # The false commands a minute that the decoder's own policy is chosen to stay under.
    false_budget: float | None

    model: str | TorchModel | nn.Module | None
    options: Mapping[str, object] | None
    # A decoder to fine-tune. With `labels=False` it is only recentred.
    base: DecoderLike | None
    labels: bool | None
    seed: int | None
    # Whether the decoder follows each session's signal, with no labels. By default it does.
    adapt: bool | None

    # By default all EEG channels or, for `auto` and `ernn`, those that matter for the task.
    channels: Sequence[str] | None
    notch: float | None
    remove_blinks: bool | None
    reference: Reference | None
    band: Band | None
    scaling: Scaling | None
    # Keep one sample in this many.
    decimate: int | None
    # Do not train on trials that pass this z-score, summed over the channels.
    reject: float | None


def normalised(settings: TrainingSettings) -> TrainingSettings:
    """With lists, arrays and texts brought to the one form that the rest of training reads."""
    forms: dict[str, Callable[[Any], object]] = {
        "classes": as_classes,
        "channels": as_names,
        "rest": str,
        "frequencies": lambda given: tuple(map(float, np.atleast_1d(given))),
        "span": _as_pair,
        "band": _as_pair,
        "seed": operator.index,
    }
    result: Any = dict(settings)
    for name, form in forms.items():
        if (given := result.get(name)) is not None:
            try:
                result[name] = form(given)
            except (TypeError, ValueError):
                raise InputError(
                    f"`{name}` cannot be {given!r:.60}. `TrainingSettings` gives its form."
                ) from None
    return cast(TrainingSettings, result)


def _as_pair(given: Iterable[float]) -> tuple[float, float]:
    low, high = map(float, given)
    return low, high
