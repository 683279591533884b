"""One person's recordings, as trials that are ready for fitting."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bciserve._common import Float64, InputError
from bciserve.engine._signal import Covariance, FeatureStep, Step

from .._data import (
    Cues,
    Recording,
    Signal,
    Trials,
    check_scale,
    distinct_hashes,
    no_trials,
    take_signal,
)
from .._front_end import Components, Personal, apply_to_recording, features_of, fit_steps
from .._models import FeatureModel
from .._reading import RecordingLike, read_recording
from .plan import Plan
from .rest_periods import RestPeriods, find_rest_periods
from .usual_signal import UsualSignal, clean_blocks, find_usual

_FEWEST_TRIALS = 3


@dataclass(frozen=True)
class PersonTrials:
    """`trials` have been through `steps`: the front end up to its last step with a memory.

    For a model with `features`, that is all of the front end, and the trials are rows of features.
    """

    trials: Trials
    cues: Cues
    steps: list[Step]
    features: FeatureStep | None
    rest_periods: RestPeriods
    usual: UsualSignal
    data_hashes: tuple[str, ...]
    simulated: bool
    whole_recordings: bool  # some trials are cut from a recording that is all of one class
    left_out: int


def prepare(
    plan: Plan, sources: Sequence[RecordingLike], *, labelled: bool = True, warn: bool = True
) -> PersonTrials:
    recordings = [read_recording(source) for source in sources]
    hashes, channels = distinct_hashes(recordings), plan.task.channels
    scale = check_scale(recordings[0], channels, None)
    scales = [scale, *(check_scale(each, channels, scale) for each in recordings[1:])]
    recordings = [plan.conformed(each) for each in recordings]
    signals = [take_signal(each, channels) for each in recordings]
    found = plan.labelling.cues(recordings) if labelled else plan.labelling.tiles(recordings)
    cues = found[plan.cut.undecimated.whole(signals, found)]
    if labelled:
        _check_counts(plan, recordings, found, cues)
    elif len(cues) < _FEWEST_TRIALS:
        seconds = (
            _FEWEST_TRIALS * (plan.cut.stop - plan.cut.start) + plan.cut.lead
        ) / plan.sample_rate
        raise InputError(f"Recentring needs {seconds:.1f} s of sound signal. Record for longer.")

    steps, filtered = _filter(plan, signals, cues)
    usual = find_usual(plan, steps, signals, np.median(scales, axis=0))
    clean = clean_blocks(plan, steps, signals, usual, warn=warn)
    features, peaks, ready = None, None, list[Signal](filtered)
    if issubclass(plan.model_type, FeatureModel):
        features = plan.model_type.feature_step(
            plan.task, filtered, plan.window, adapts=plan.adapts
        )
        ready = [
            features_of(features, signal, plan.sample_rate, plan.window, blocks)
            for signal, blocks in zip(filtered, clean, strict=True)
        ]
        cues = cues[plan.cut.whole(ready, cues)]
        peaks = plan.cut.undecimated(filtered, cues).peak_scores() if plan.reject else None
    rest_periods = find_rest_periods(plan, ready, cues)
    if isinstance(features, Covariance) and features.adapts:
        rest_periods = rest_periods.centred()
    return PersonTrials(
        trials=replace(plan.cut(ready, cues), peaks=peaks),
        cues=cues,
        steps=steps,
        features=features,
        rest_periods=rest_periods,
        usual=usual,
        data_hashes=hashes,
        simulated=any(each.simulated for each in recordings),
        whole_recordings=any(map(plan.labelling.whole_class, recordings)),
        left_out=len(found) - len(cues) if labelled else 0,
    )


def _filter(plan: Plan, signals: list[Float64], cues: Cues) -> tuple[list[Step], list[Float64]]:
    """These steps run once for all folds. The few that are fitted here use no labels."""
    steps = []
    for spec in plan.step_specs[: plan.early_steps]:
        if isinstance(spec, Personal | Components):
            [spec] = fit_steps(spec, [plan.cut.undecimated(signals, cues)], plan.sample_rate)
        signals = [apply_to_recording(spec, signal) for signal in signals]
        steps.append(spec)
    return steps, signals


def _check_counts(plan: Plan, recordings: Sequence[Recording], found: Cues, whole: Cues) -> None:
    for label, name in enumerate(plan.task.classes):
        if label not in found.labels:
            raise no_trials(f"the class {name!r}", recordings)
        if (count := np.sum(whole.labels == label)) < _FEWEST_TRIALS:
            raise InputError(
                f"The class {name!r} has {count} whole trials, and training needs "
                f"{_FEWEST_TRIALS}. Add recordings, or use a --span that lies inside them."
            )
