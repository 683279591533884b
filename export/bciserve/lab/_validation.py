"""Cross-validation inside the training data: the held-out score, and the temperatures."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import torch
from scipy.special import softmax
from sklearn.model_selection import StratifiedKFold

from bciserve.engine._arrays import Float64
from bciserve.engine._manifest import HeldOutScore, Temperature

from ._calibration import fit_temperature
from ._fitting import Fitted, fit, recentred, reproducibly
from ._metrics import auc, chance_level
from ._models.base import Model
from ._person import Person
from ._plan import Plan
from ._recipes import apply_to_trials
from ._trials import Indices, Trials

_QUICK_FOLDS, _SLOW_FOLDS = 5, 3
_CALIBRATED_WINDOWS = (0.125, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0)

SplitBy = Literal["trial", "stretch", "recording", "person"]


@dataclass(frozen=True)
class HeldOut:
    """For each window length, in the source's samples: evidence as (trials, windows, classes)."""

    totals: Mapping[int, Float64]
    labels: Indices


def split(plan: Plan, people: Sequence[Person]) -> tuple[SplitBy, list[Indices]]:
    """What each fold holds out: people if there are several, and otherwise trials."""
    most = _QUICK_FOLDS if plan.model_type.quick else _SLOW_FOLDS
    if len(people) > 1:
        folds = min(len(people), _SLOW_FOLDS)
        return "person", [np.arange(fold, len(people), folds) for fold in range(folds)]

    cues = people[0].cues
    by_class = [np.unique(cues.recordings[cues.labels == k]) for k in np.unique(cues.labels)]
    folds = min(most, *map(len, by_class))
    apart = sum(map(len, by_class)) == len(np.unique(cues.recordings))
    if people[0].whole_recordings and apart and folds > 1:
        held = [np.concatenate([each[fold::folds] for each in by_class]) for fold in range(folds)]
        splits = [np.flatnonzero(np.isin(cues.recordings, each)) for each in held]
        if all(np.bincount(np.delete(cues.labels, each)).min() > 1 for each in splits):
            return "recording", splits
    # Neighbouring trials stay together: a shuffle would let slow drift pass for skill.
    splitter = StratifiedKFold(min(most, np.bincount(cues.labels).min()))
    splits = [each for _, each in splitter.split(cues.onsets, cues.labels)]
    return "stretch" if people[0].whole_recordings else "trial", splits


def run_fold(plan: Plan, people: Sequence[Trials], held: Indices) -> list[HeldOut]:
    if len(people) == 1:
        [trials] = people
        fitted = fit(plan, [trials[np.delete(np.arange(len(trials)), held)]])
        return [_score(plan, fitted, trials[held])]
    fitted = fit(plan, [trials for number, trials in enumerate(people) if number not in held])
    return [_score(plan, recentred(plan, fitted, people[k]), people[k]) for k in held]


def summarise(
    plan: Plan, parts: Sequence[HeldOut], split_by: SplitBy
) -> tuple[tuple[Temperature, ...], tuple[float, ...] | None, HeldOutScore]:
    """The temperatures, the priors and the held-out score."""
    labels = np.concatenate([part.labels for part in parts])
    totals = {n: np.concatenate([part.totals[n] for part in parts]) for n in parts[0].totals}
    # How often each stimulus comes is part of an ERP task. How often a user turns left is not.
    priors = np.bincount(labels) / len(labels) if plan.task.epochs else None
    values = {length: fit_temperature(each, labels, priors) for length, each in totals.items()}
    scores = totals[plan.window][:, 0] / values[plan.window]
    probabilities = softmax(scores if priors is None else scores + np.log(priors), axis=1)
    return (
        tuple(Temperature(window=n / plan.sample_rate, value=value) for n, value in values.items()),
        None if priors is None else tuple(priors.tolist()),
        HeldOutScore(
            accuracy=float(np.mean(probabilities.argmax(axis=1) == labels)),
            trials=len(labels),
            split_by=split_by,
            chance=chance_level(labels, plan.task.class_count),
            auc=auc(probabilities, labels),
        ),
    )


def _score(plan: Plan, fitted: Fitted, trials: Trials) -> HeldOut:
    """Windows overlap by half, and the first ends where the span does."""
    model, lengths = fitted.model, [plan.window]
    with reproducibly(plan.seed), torch.no_grad():
        trials = apply_to_trials(fitted.steps, trials)
        if model.kind == "stream":
            cold = [torch.zeros(len(trials), *shape) for shape in model.state_shapes.values()]
            trials = replace(
                trials, signal=model(torch.from_numpy(trials.signal), *cold)[0].numpy()
            )
            others = [round(seconds * plan.sample_rate) for seconds in _CALIBRATED_WINDOWS]
            lengths += [
                n for n in others if plan.cut.decimation <= n <= plan.cut.stop - plan.cut.start
            ]
        steps = {length: math.ceil(length / plan.cut.decimation) for length in sorted(lengths)}
        return HeldOut(
            {n: _totals(model, trials, count) for n, count in steps.items()}, trials.labels
        )


def _totals(model: Model[Any], trials: Trials, length: int) -> Float64:
    windows = torch.from_numpy(trials.windows(length, hop=length // 2)[0])
    if model.kind == "stream":
        sums = windows.double().sum(1)
    else:
        sums = torch.cat([model(each) for each in windows.split(256)]).double()
    return sums.reshape(len(trials), -1, model.task.class_count).numpy()
