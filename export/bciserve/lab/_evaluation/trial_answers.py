"""Runs a recording through a session, and reads its probabilities at given times in each trial."""

from collections.abc import Sequence
from dataclasses import dataclass

from bciserve.engine import Decision, Decoder
from bciserve.engine._decisions import Policy

from .._data import Recording
from .decoding import open_session

# A trial's probabilities, or None if the decoder was in doubt.
Answer = tuple[float, ...] | None


@dataclass(frozen=True)
class TrialAnswers:
    """Every decision, and for each time after an onset, every trial's answer."""

    decisions: list[Decision]
    answers: dict[float, list[Answer]]


def answer_trials(
    decoder: Decoder,
    recording: Recording,
    onsets: Sequence[int],
    times: Sequence[float],
    window: float | None = None,
    policy: Policy | None = None,
) -> TrialAnswers:
    """The decoder never learns a trial's class, and only an epoch decoder learns its onset."""
    session = open_session(decoder, recording)
    session.configure(window=window, policy=policy)
    stops = {time: [at + decoder.manifest.samples_in(time) for at in onsets] for time in times}
    looks = {stop for each in stops.values() for stop in each}
    marks = set(onsets) if decoder.manifest.kind == "epoch" else set()
    decisions: list[Decision] = []
    answers: dict[int, Answer] = {}
    for index in sorted(looks | marks):
        if 0 <= index <= len(recording.samples):
            decisions += session.feed(recording.samples[session.position : index])
            if index in marks:
                decisions += session.mark("")
            if index in looks:
                answers[index] = session.probabilities()
    decisions += session.feed(recording.samples[session.position :])
    return TrialAnswers(
        decisions, {time: list(map(answers.get, each)) for time, each in stops.items()}
    )
