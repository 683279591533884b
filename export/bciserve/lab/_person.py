"""One person's recordings, as trials that are ready for fitting."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bciserve.engine import InputError
from bciserve.engine._arrays import Float64
from bciserve.engine._signal_check import block_length
from bciserve.engine._steps import Step

from ._dataset import check_scale, distinct_hashes, take_signal
from ._idling import Idle, idle_stretches
from ._labels import no_trials
from ._plan import Plan
from ._quality import limits_from, measure, warn_of_artifacts
from ._reading import RecordingLike, read_recording
from ._recipes import Components, Personal, apply_to_recording, count_with_memory, fit_steps
from ._recording import Recording
from ._trials import Cues, Trials

_FEWEST_TRIALS = 3


@dataclass(frozen=True)
class Person:
    """`trials` have been through `steps`: the front end up to its last step with a memory."""

    trials: Trials
    cues: Cues
    steps: list[Step]
    idle: Idle
    usual_scale: Float64
    artifact_limits: Float64 | None
    data_hashes: tuple[str, ...]
    simulated: bool
    whole_recordings: bool  # some trials are cut from a recording that is all of one class
    left_out: int


def prepare(
    plan: Plan, sources: Sequence[RecordingLike], *, labelled: bool = True, warn: bool = True
) -> Person:
    recordings = [read_recording(source) for source in sources]
    hashes, channels = distinct_hashes(recordings), plan.task.channels
    scale = check_scale(recordings[0], channels, None)
    scales = [scale, *(check_scale(each, channels, scale) for each in recordings[1:])]
    recordings = [plan.conformed(each) for each in recordings]
    signals = [take_signal(each, channels) for each in recordings]
    found = plan.labelling.cues(recordings) if labelled else plan.labelling.tiles(recordings)
    cues = found[plan.cut.whole(signals, found)]
    if labelled:
        _check_counts(plan, recordings, found, cues)
    elif len(cues) < _FEWEST_TRIALS:
        seconds = (
            _FEWEST_TRIALS * (plan.cut.stop - plan.cut.start) + plan.cut.lead
        ) / plan.sample_rate
        raise InputError(f"Recentring needs {seconds:.1f} s of sound signal. Record for longer.")

    usual, limits = np.median(scales, axis=0), None
    if len(levels := measure(signals, plan.sample_rate)):
        limits = limits_from(levels, usual)
        if warn:
            reach = (plan.window + plan.cut.lead) / block_length(plan.sample_rate)
            warn_of_artifacts(levels > limits, reach, channels)

    steps = []
    # These steps run once for all folds. The few that are fitted here use no labels.
    for recipe in plan.recipes[: count_with_memory(plan.recipes)]:
        if isinstance(recipe, Personal | Components):
            [recipe] = fit_steps(recipe, [plan.cut.undecimated(signals, cues)], plan.sample_rate)
        signals = [apply_to_recording(recipe, signal) for signal in signals]
        steps.append(recipe)
    return Person(
        trials=plan.cut(signals, cues),
        cues=cues,
        steps=steps,
        idle=idle_stretches(plan, signals, cues),
        usual_scale=usual,
        artifact_limits=limits,
        data_hashes=hashes,
        simulated=any(each.simulated for each in recordings),
        whole_recordings=any(map(plan.labelling.whole_class, recordings)),
        left_out=len(found) - len(cues) if labelled else 0,
    )


def _check_counts(plan: Plan, recordings: Sequence[Recording], found: Cues, whole: Cues) -> None:
    for label, name in enumerate(plan.task.classes):
        if label not in found.labels:
            raise no_trials(f"the class {name!r}", recordings)
        if (count := np.sum(whole.labels == label)) < _FEWEST_TRIALS:
            raise InputError(
                f"The class {name!r} has {count} whole trials, and training needs "
                f"{_FEWEST_TRIALS}. Add recordings, or use a --span that lies inside them."
            )
