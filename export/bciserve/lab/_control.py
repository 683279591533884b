"""How well a decoder's commands would have steered."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass

from bciserve.engine import Decision, Manifest

from ._trials import Cues


@dataclass(frozen=True)
class Control:
    """The first command in a task trial's response time is a hit, or is wrong.

    `hits` and `wrong` are shares of the task trials. `false_per_minute` counts every command in
    the response time of rest trials. `median_delay` is the seconds from event to hit. A figure is
    None when there was nothing to measure it on.
    """

    hits: float | None
    wrong: float | None
    false_per_minute: float | None
    median_delay: float | None


def default_response(span: tuple[float, float]) -> tuple[float, float]:
    """A command may come some time after the span, since the policy smooths."""
    return span[0], span[1] + 1.5


def score_control(
    decisions: Sequence[Sequence[Decision]],
    cues: Cues,
    manifest: Manifest,
    respond: tuple[float, float],
) -> Control:
    """`decisions` holds one sequence for each recording. An epoch's `respond` is one instant."""
    commands = [[each for each in recording if each.command] for recording in decisions]
    start, stop = map(manifest.samples_in, respond)
    delays, task_trials, wrong, rest_trials, false = [], 0, 0, 0, 0
    for index, onset, label in zip(cues.recordings, cues.onsets, cues.labels, strict=True):
        given = [each for each in commands[index] if start <= each.sample_index - onset <= stop]
        if manifest.classes[label] == manifest.rest:
            rest_trials += 1
            false += len(given)
            continue
        task_trials += 1
        if given and given[0].command == manifest.classes[label]:
            delays.append(float(given[0].sample_index - onset) / manifest.sample_rate)
        elif given:
            wrong += 1
    rest_minutes = rest_trials * (respond[1] - respond[0] or manifest.window) / 60
    return Control(
        hits=len(delays) / task_trials if task_trials else None,
        wrong=wrong / task_trials if task_trials else None,
        false_per_minute=false / rest_minutes if rest_trials else None,
        median_delay=statistics.median(delays) if delays else None,
    )
