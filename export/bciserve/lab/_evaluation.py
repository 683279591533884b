"""Scoring a decoder file on recordings, through the engine that the server uses."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike

import numpy as np
from sklearn.metrics import roc_auc_score

from bciserve.engine import Decision, Decoder, InputError
from bciserve.engine._arrays import Float64
from bciserve.engine._errors import listing

from ._control import Control, default_response, score_control
from ._decoding import DecoderLike, load_decoder, open_session
from ._reading import RecordingLike, read_recording
from ._recording import Recording, data_hash
from ._trials import Indices, find_cues, no_trials


@dataclass(frozen=True)
class Evaluation:
    """Shares are fractions. A trial on which the decoder was in doubt is `withheld`, and wrong.

    `auc` is the mean over classes of each against the others, or None if only one class occurs.
    """

    trials: int
    accuracy: float
    auc: float | None
    withheld: int
    control: Control
    simulated: bool
    warnings: tuple[str, ...]


def evaluate(
    decoder: DecoderLike,
    recordings: Sequence[RecordingLike],
    *,
    classes: Mapping[str, str] | None = None,
    at: float | None = None,
    respond: tuple[float, float] | None = None,
) -> Evaluation:
    """Decode each recording without a break, and score its trials.

    A trial is scored `at` seconds after its event (by default where the training span ends), and
    a command counts for it during `respond`. `classes` maps events to classes, if the recordings
    name them otherwise than the training data did.
    """
    decoder = load_decoder(decoder)
    manifest = decoder.manifest
    events = {str(event): name for event, name in (classes or manifest.provenance.events).items()}
    if unknown := [name for name in events.values() if name not in manifest.classes]:
        raise InputError(
            f"The decoder has no class {listing(unknown)}. Use {listing(manifest.classes)}."
        )
    span = manifest.provenance.span or (0.0, manifest.window)
    at = span[1] if at is None else at
    respond = respond or default_response(span)
    if not (math.isfinite(at + sum(respond)) and respond[0] < respond[1]):
        raise InputError("Those times are impossible. Give them like --at 2.5 --respond 1:5.5.")

    if isinstance(recordings, str | PathLike | Recording):
        raise InputError("Evaluation takes a list of recordings.")
    loaded = [read_recording(recording) for recording in recordings]
    cues = find_cues(loaded, events, manifest.classes)
    if not len(cues):
        raise no_trials("the decoder's classes", loaded)
    lengths = np.array([len(recording.samples) for recording in loaded])
    offset = manifest.samples_in(at)
    cues = cues[(cues.onsets + offset > 0) & (cues.onsets + offset <= lengths[cues.recordings])]
    if not len(cues):
        raise InputError(f"No recording reaches {at:g} s after an event. Use an earlier --at.")

    runs = [
        _run(decoder, recording, cues.onsets[cues.recordings == index] + offset)
        for index, recording in enumerate(loaded)
    ]
    answers = [answer for _, answers in runs for answer in answers]
    answered = np.array([answer is not None for answer in answers])
    undecided = [1 / len(manifest.classes)] * len(manifest.classes)
    probabilities = np.array([answer or undecided for answer in answers])
    return Evaluation(
        trials=len(cues),
        accuracy=float(np.mean(answered & (probabilities.argmax(axis=1) == cues.labels))),
        auc=_auc(probabilities, cues.labels),
        withheld=int(np.sum(~answered)),
        control=score_control([decisions for decisions, _ in runs], cues, manifest, respond),
        simulated=any(recording.simulated for recording in loaded),
        warnings=tuple(
            f"The decoder was trained on {recording.name}, so its score there means nothing."
            for recording in loaded
            if data_hash(recording) in manifest.provenance.data_hashes
        ),
    )


def _run(
    decoder: Decoder, recording: Recording, stops: Indices
) -> tuple[list[Decision], list[tuple[float, ...] | None]]:
    """Every decision of a recording, and the probabilities at each of the sorted `stops`."""
    session = open_session(decoder, recording)
    *trials, tail = np.split(recording.samples, stops)
    decisions, answers = [], []
    for samples in trials:
        decisions += session.feed(samples)
        answers.append(session.probabilities())
    return decisions + session.feed(tail), answers


def _auc(probabilities: Float64, labels: Indices) -> float | None:
    present = np.unique(labels)
    if len(present) < 2:
        return None
    return float(np.mean([roc_auc_score(labels == k, probabilities[:, k]) for k in present]))
