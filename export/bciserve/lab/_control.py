"""How well a decoder's commands would have steered."""

import statistics
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from bciserve.engine import Decision, Manifest
from bciserve.engine._commander import Commander
from bciserve.engine._policy import Policy

from ._budget import LADDER, commands_of, upper_bound
from ._trials import Cues


@dataclass(frozen=True)
class Control:
    """The first command in a task trial's response time is a hit, or is wrong.

    `hits` and `wrong` are shares of the task trials. `false_per_minute` counts every command in
    the response time of rest trials. `median_delay` is the seconds from event to hit. With 95%
    confidence the false rate is under `false_upper_bound`. A figure is None when there was nothing
    to measure it on.
    """

    hits: float | None
    wrong: float | None
    false_per_minute: float | None
    median_delay: float | None
    false_upper_bound: float | None
    rest_minutes: float
    policy: Policy


def default_response(span: tuple[float, float]) -> tuple[float, float]:
    """A command may come some time after the span, since the policy smooths."""
    return span[0], span[1] + 1.5


def score_control(
    decisions: Sequence[Sequence[Decision]],
    cues: Cues,
    manifest: Manifest,
    respond: tuple[float, float],
    policy: Policy,
) -> Control:
    """`decisions` holds one sequence for each recording. An epoch's `respond` is one instant."""
    commands = [[(x.sample_index, x.command) for x in each if x.command] for each in decisions]
    return _score(commands, cues, manifest, respond, policy)


def score_trade(
    decisions: Sequence[Sequence[Decision]],
    cues: Cues,
    manifest: Manifest,
    respond: tuple[float, float],
) -> Iterator[Control]:
    """What the same probabilities would have given under each policy that training may choose."""
    classes, rate = manifest.classes, manifest.sample_rate
    rest = None if manifest.rest is None else classes.index(manifest.rest)
    heard = [
        [(x.sample_index / rate, x.probabilities if x.status == "ok" else None) for x in each]
        for each in decisions
    ]
    for policy in LADDER if manifest.kind != "epoch" else ():
        setup = policy, len(classes), rest, 1 / manifest.decision_rate, manifest.window
        commands = [
            [(round(time * rate), classes[k]) for time, k in commands_of(Commander(*setup), each)]
            for each in heard
        ]
        yield _score(commands, cues, manifest, respond, policy)


def _score(
    commands: Sequence[Sequence[tuple[int, str]]],
    cues: Cues,
    manifest: Manifest,
    respond: tuple[float, float],
    policy: Policy,
) -> Control:
    start, stop = map(manifest.samples_in, respond)
    delays, task_trials, wrong, rest_trials, false = [], 0, 0, 0, 0
    for index, onset, label in zip(cues.recordings, cues.onsets, cues.labels, strict=True):
        given = [(at - onset, name) for at, name in commands[index] if start <= at - onset <= stop]
        if manifest.classes[label] == manifest.rest:
            rest_trials += 1
            false += len(given)
            continue
        task_trials += 1
        if given and given[0][1] == manifest.classes[label]:
            delays.append(float(given[0][0]) / manifest.sample_rate)
        elif given:
            wrong += 1
    rest_minutes = rest_trials * (respond[1] - respond[0] or manifest.window) / 60
    return Control(
        hits=len(delays) / task_trials if task_trials else None,
        wrong=wrong / task_trials if task_trials else None,
        false_per_minute=false / rest_minutes if rest_trials else None,
        median_delay=statistics.median(delays) if delays else None,
        false_upper_bound=upper_bound(false, rest_minutes) if rest_trials else None,
        rest_minutes=rest_minutes,
        policy=policy,
    )
