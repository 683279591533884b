"""From labelled recordings to a decoder file."""

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import torch
from pydantic import ValidationError
from sklearn.model_selection import StratifiedKFold

from bciserve.engine import Decoder, InputError, Manifest
from bciserve.engine._arrays import Float64
from bciserve.engine._errors import first_problem, listing
from bciserve.engine._files import write_atomically
from bciserve.engine._manifest import (
    LONGEST_WINDOW,
    HeldOutScore,
    Provenance,
    StateTensor,
    Temperature,
)

from ._calibration import fit_temperature
from ._dataset import check_distinct, choose_channels, take_signal
from ._design import Band, settling_samples
from ._export import export
from ._fitting import fit, window_totals
from ._models import MODELS
from ._models.base import Model, Options, Task
from ._reading import RecordingLike, read_recording
from ._recording import Recording, data_hash
from ._trials import Cues, Cut, find_cues, no_trials

_log = logging.getLogger(__name__)

_FOLDS = 5
_FEWEST_TRIALS = 3
_DEFAULT_WINDOW = 2.0
_DEFAULT_DECISION_RATE = 8.0
_CALIBRATED_WINDOWS = (0.125, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0)


def train(
    recordings: Sequence[RecordingLike],
    *,
    classes: Mapping[str, str],
    out: str | PathLike[str],
    model: str = "riemann",
    span: tuple[float, float] = (0.5, 2.5),
    window: float | None = None,
    band: Band | None = None,
    rest: str | None = None,
    channels: Sequence[str] | None = None,
    options: Mapping[str, object] | None = None,
    seed: int = 0,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Decoder:
    """Train a decoder, check its export against torch, and write it to `out`.

    `classes` maps event names to class names. `span` is the seconds after each event that hold the
    task, and `window` the seconds of evidence behind a decision (2, or the span if shorter).
    A class called `rest` is the rest class unless `rest` names another. `options` are the model's
    own. `progress` is told how many fits are done, and of how many.
    """
    out = Path(out)
    _check_writable(out)
    events = {str(event): name for event, name in classes.items()}
    names, rest = _check_classes(events, rest)
    model_type, model_options = _choose_model(model, options or {})
    if isinstance(recordings, str | PathLike | Recording) or not recordings:
        raise InputError("Training takes a list of one or more recordings.")
    loaded = [read_recording(recording) for recording in recordings]
    check_distinct(loaded)

    rate = loaded[0].sample_rate
    picked = choose_channels(loaded[0], channels)
    signals = [take_signal(recording, picked, rate) for recording in loaded]
    start, stop, length = _check_timing(span, window, rate)
    task = Task(len(names), picked, rate, length, band, model_options)
    lead = max(settling_samples(model_type.front_end(task), rate), model_type.transient)
    cut = Cut(lead, start, stop)
    cues = _usable_cues(loaded, signals, events, names, cut)

    lengths = [length]
    if model_type.kind == "stream":
        others = [round(seconds * rate) for seconds in _CALIBRATED_WINDOWS]
        lengths = sorted({length, *(each for each in others if 0 < each <= stop - start)})

    # Neighbouring trials stay together: a shuffle would let slow drift pass for skill.
    splitter = StratifiedKFold(min(_FOLDS, np.bincount(cues.labels).min()))
    folds = list(splitter.split(cues.onsets, cues.labels))
    scored = []
    for done, (kept, held) in enumerate(folds):
        progress(done, len(folds) + 1)
        fitted = fit(model_type, task, signals, cues[kept], cut, seed)
        scored.append(window_totals(fitted.model, cut(fitted.features, cues[held]), lengths))
    progress(len(folds), len(folds) + 1)
    totals = dict(zip(lengths, map(np.concatenate, zip(*scored, strict=True)), strict=True))
    labels = np.concatenate([cues.labels[held] for _, held in folds])
    fitted = fit(model_type, task, signals, cues, cut, seed)

    manifest = Manifest(
        kind=model_type.kind,
        classes=names,
        rest=rest,
        channels=picked,
        sample_rate=rate,
        usual_scale=np.median(cut(signals, cues).spans.std(axis=1), axis=0).tolist(),
        front_end=tuple(fitted.steps),
        states=tuple(StateTensor(name=n, shape=s) for n, s in fitted.model.state_shapes.items()),
        warm_up=lead / rate,
        window=length / rate,
        decision_rate=min(_DEFAULT_DECISION_RATE, rate),
        temperatures=tuple(
            Temperature(window=each / rate, value=fit_temperature(totals[each], labels))
            for each in lengths
        ),
        provenance=Provenance(
            model=model,
            options={key: str(value) for key, value in model_options},
            events=events,
            span=span,
            data_hashes=tuple(map(data_hash, loaded)),
            simulated=any(recording.simulated for recording in loaded),
            seed=seed,
            held_out=HeldOutScore(
                accuracy=float(np.mean(totals[length][:, 0].argmax(axis=1) == labels)),
                trials=len(labels),
            ),
        ),
    )
    example = torch.from_numpy(cut(fitted.features, cues).spans).float()
    content = export(fitted.model, manifest, example)
    write_atomically(out, content)
    progress(len(folds) + 1, len(folds) + 1)
    return Decoder(content)


def _check_writable(out: Path) -> None:
    if out.is_dir() or not out.parent.is_dir():
        raise InputError(f"Cannot write {out}. Give --out a file name in a folder that exists.")


def _check_classes(
    events: Mapping[str, str], rest: str | None
) -> tuple[tuple[str, ...], str | None]:
    names = tuple(dict.fromkeys(events.values()))
    if len(names) < 2 or not all(0 < len(name) <= 100 for name in names):
        raise InputError(
            "Training needs two or more classes, with names of 1 to 100 characters. "
            "Give them like --classes T1=left,T2=right."
        )
    if rest is None:
        return names, next((name for name in names if name.casefold() == "rest"), None)
    if rest not in names:
        raise InputError(f"The rest class {rest!r} is no class. Use one of {listing(names)}.")
    return names, rest


def _choose_model(name: str, options: Mapping[str, object]) -> tuple[type[Model[Any]], Options]:
    if name not in MODELS:
        raise InputError(f"Unknown model {name!r}. Use one of {', '.join(MODELS)}.")
    model_type = MODELS[name]
    try:
        return model_type, model_type.options_type.model_validate(options)
    except ValidationError as error:
        known = listing(list(model_type.options_type.model_fields))
        raise InputError(
            f"Bad option for {name} ({first_problem(error)}). Its options are: {known}."
        ) from None


def _check_timing(
    span: tuple[float, float], window: float | None, rate: float
) -> tuple[int, int, int]:
    """The span's start and stop, and the window, in samples."""
    if not (math.isfinite(sum(span)) and (span[1] - span[0]) * rate >= 2):
        raise InputError(
            f"A span of {span[0]:g} to {span[1]:g} s is impossible. Give it like --span 0.5:2.5."
        )
    start, stop = round(span[0] * rate), round(span[1] * rate)
    if window is None:
        return start, stop, min(round(_DEFAULT_WINDOW * rate), stop - start)
    if not 2 <= window * rate <= min(stop - start + 1, LONGEST_WINDOW * rate):
        raise InputError(
            f"A window of {window:g} s does not fit the span of {span[1] - span[0]:g} s. "
            f"Use a --window from two samples up to the span, and {LONGEST_WINDOW:g} s at most."
        )
    return start, stop, min(round(window * rate), stop - start)


def _usable_cues(
    recordings: Sequence[Recording],
    signals: Sequence[Float64],
    events: Mapping[str, str],
    names: Sequence[str],
    cut: Cut,
) -> Cues:
    found = find_cues(recordings, events, names)
    cues = found[cut.whole(signals, found)]
    for label, name in enumerate(names):
        if label not in found.labels:
            raise no_trials(f"the class {name!r}", recordings)
        if (count := np.sum(cues.labels == label)) < _FEWEST_TRIALS:
            raise InputError(
                f"The class {name!r} has {count} whole trials, and training needs "
                f"{_FEWEST_TRIALS}. Add recordings, or use a --span that lies inside them."
            )
    if left_out := len(found) - len(cues):
        _log.warning("Leaving out %d trials that are cut short or hold NaN.", left_out)
    return cues
