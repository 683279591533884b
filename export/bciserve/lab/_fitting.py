"""Fitting a front end and a model to some trials, and scoring them on others."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from bciserve.engine._arrays import Float64
from bciserve.engine._steps import Step

from ._design import apply_step
from ._models.base import Model, Task
from ._trials import Cues, Cut, Trials


@dataclass(frozen=True)
class Fitted:
    """A trained model, its front end, and every recording as that front end gives it."""

    model: Model[Any]
    steps: list[Step]
    features: Sequence[Float64]


def fit(
    model_type: type[Model[Any]],
    task: Task[Any],
    signals: Sequence[Float64],
    cues: Cues,
    cut: Cut,
    seed: int,
) -> Fitted:
    """Every statistic, the front end's too, comes from the trials in `cues` alone."""
    steps = []
    for recipe in model_type.front_end(task):
        step = recipe(cut(signals, cues)) if callable(recipe) else recipe
        signals = [apply_step(step, signal) for signal in signals]
        steps.append(step)
    with torch.random.fork_rng():
        torch.manual_seed(seed)
        model = model_type(task, signals[0].shape[1])
        model.fit(cut(signals, cues))
    return Fitted(model.eval(), steps, signals)


@torch.no_grad()
def window_totals(model: Model[Any], trials: Trials, lengths: Sequence[int]) -> list[Float64]:
    """For each length, the evidence of windows of that many samples: (trials, windows, classes).

    Windows overlap by half, and the first ends where the span does.
    """
    count = len(trials.labels)
    if model.kind == "stream":
        cold = [torch.zeros(count, *shape) for shape in model.state_shapes.values()]
        scores = model(torch.from_numpy(trials.signal).float(), *cold)[0].double().numpy()
        trials = Trials(scores, trials.labels, trials.lead)

    def totals(length: int) -> Float64:
        windows, _ = trials.windows(length, hop=max(1, length // 2))
        if model.kind == "stream":
            sums = windows.sum(axis=1)
        else:
            sums = model(torch.from_numpy(windows).float()).double().numpy()
        return np.asarray(sums).reshape(count, -1, model.task.class_count)

    return [totals(length) for length in lengths]
