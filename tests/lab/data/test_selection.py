import dataclasses
import logging
import re
from types import SimpleNamespace

import numpy as np
import pytest

from bciserve.engine import InputError
from bciserve.lab import Recording, evaluate, train
from bciserve.lab._data import Labelling
from bciserve.lab._training import make_plan, prepare
from bciserve.lab._training.settings import normalised
from support import flash_toy

CHANNELS, RATE = ["C3", "Cz", "C4", "Pz"], 128
ONSETS = [(2 + 3 * k) * RATE for k in range(16)]
LABELS = np.arange(16) % 2
QUICK = {"classes": ["left", "right"], "model": "riemann"}


def run(seed=0, names=("left", "right"), pz=None, **changes):
    """Noise that the channels share, as EEG is. `pz` makes that channel from its own samples."""
    random = np.random.default_rng(seed)
    samples = random.normal(0, 10, (50 * RATE, 4)) + random.normal(0, 10, (50 * RATE, 1))
    samples[:, 3] = pz(samples[:, 3]) if pz else samples[:, 3]
    events = [(names[label], at) for label, at in zip(LABELS, ONSETS, strict=True)]
    return dataclasses.replace(Recording(samples, CHANNELS, RATE, events, f"run{seed}"), **changes)


def during(start, stop, value):
    def change(samples):
        samples[round(start * RATE) : round(stop * RATE)] = value
        return samples

    return change


def label_column(_):
    return np.r_[np.zeros(2 * RATE), np.repeat(1 + LABELS, 3 * RATE)]


@pytest.fixture
def fit(caplog):
    """All of training that comes before the fitting: the channels, the trials, and what is said."""

    def fit(*recordings, **settings):
        plan = make_plan(recordings[0], normalised(QUICK | settings), recordings[1:])
        person = prepare(plan, recordings)
        said = "\n".join([*caplog.messages, *person.notes, ""])
        return SimpleNamespace(channels=plan.task.channels, trials=len(person.trials), said=said)

    return fit


@pytest.fixture(scope="module")
def decoder(tmp_path_factory):
    return train(run(), out=tmp_path_factory.mktemp("noise") / "a.onnx", **QUICK)


@pytest.mark.parametrize(
    ("keys", "names"), [(("1", "2"), ("1.0", "2.0")), (("left", "right"), ("Left", "RIGHT "))]
)
def test_markers_that_are_spelled_otherwise_count(fit, keys, names):
    fitted = fit(run(0, keys), run(1, names), classes=keys)
    assert fitted.trials == 32
    assert f"Taking {names[0]!r} for {keys[0]!r}" in fitted.said


def test_case_tells_events_apart_where_it_must(fit):
    both = Labelling({"a": "x", "A": "y"}, ("x", "y"), (0, RATE))
    assert both.cues([run(names="aA")]).labels.tolist() == LABELS.tolist()
    fitted = fit(run(events=[*run().events, *(("Left", at + RATE) for at in ONSETS)]))
    assert fitted.trials == 16
    assert "Passing over 'Left'" in fitted.said


def test_each_run_is_accounted_for_and_an_unused_one_is_not_called_trained_on(tmp_path, caplog):
    caplog.set_level(logging.INFO, "bciserve.lab")
    unused = run(1, ("T1", "T2"))
    decoder = train([run(), unused], out=tmp_path / "a.onnx", **QUICK)
    assert [(each.levelname, each.message) for each in caplog.records[-2:]] == [
        ("INFO", "run0: 16 of 16 trials (left: 8, right: 8)."),
        ("WARNING", "run1: no trials. Its events are: 'T1', 'T2'."),
    ]
    assert evaluate(decoder, unused, classes={"T1": "left", "T2": "right"}).warnings == ()


DOUBLED = [(name, at + lag) for name, at in run().events for lag in (0, 1, 20)]
CLASHING = [*run().events, *(("right", at) for at in ONSETS[:8:2])]
BAD = [(ONSETS[1], ONSETS[3]), (ONSETS[8] + 100, ONSETS[8] + 100)]


@pytest.mark.parametrize(
    ("changes", "trials", "reason"),
    [
        ({"events": DOUBLED}, 16, "32 whose marker doubles the one before"),
        ({"events": CLASHING}, 12, "8 marked as two classes at once"),
        ({"bad_spans": BAD}, 13, "3 in a span that is marked as bad"),
    ],
)
def test_trials_are_left_out_of_training_and_evaluation(fit, decoder, changes, trials, reason):
    fitted = fit(run(**changes))
    assert fitted.trials == trials
    assert f"Leaving out {reason}." in fitted.said
    result = evaluate(decoder, run(1, **changes))
    assert (result.trials, result.warnings) == (trials, result.notes)
    assert f"Leaving out {reason}." in result.notes[0]


def test_quick_flashes_are_not_doubled_markers():
    onsets = np.cumsum(np.tile([8, 8, 8, 8, 8, 128], 20))
    flashes = run(events=[("ab"[k % 6 == 0], at) for k, at in enumerate(onsets)])
    assert len(Labelling({"a": "a", "b": "b"}, ("a", "b"), (0, 102)).cues([flashes])) == 120


def test_artifacts_in_bad_spans_are_not_blamed_on_channels(fit):
    spans, samples = [(at, at + 2 * RATE) for at in ONSETS[::3]], run().samples
    for start, stop in spans:
        samples[start:stop] *= 30
    assert "Artifacts would" not in fit(run(samples=samples, bad_spans=spans)).said
    assert "Artifacts would" in fit(run(samples=samples)).said


@pytest.mark.parametrize(
    ("changes", "trouble"),
    [
        ({"not_eeg": ("Pz",)}, "marked as bad"),
        ({"pz": during(0, 50, 0)}, "flat in"),
        ({"pz": during(10, 50, 187500)}, "flat or railed for 80% of the time, first at 10 s"),
        ({"pz": during(10, 50, np.nan)}, "NaN for 80% of the time, first at 10 s"),
        ({"pz": label_column}, "like a label or a counter"),
        ({"pz": lambda x: np.arange(len(x)) % 256}, "like a label or a counter"),
    ],
)
def test_a_channel_that_is_unsound_in_any_run_is_left_out(fit, changes, trouble):
    fitted = fit(run(), run(1, **changes))
    assert (fitted.channels, fitted.trials) == (("C3", "Cz", "C4"), 32)
    assert re.search(f"Leaving out 'Pz': {trouble}.* run1", fitted.said)


@pytest.mark.parametrize(
    ("value", "reason"), [(np.nan, "with NaN on 'Pz'"), (187500, "with 'Pz' flat or railed")]
)
def test_a_brief_fault_costs_trials_and_a_long_one_is_named(fit, value, reason):
    fitted = fit(run(pz=during(9, 10, value)))
    assert (len(fitted.channels), fitted.trials) == (4, 15)
    assert f"Leaving out 1 {reason}." in fitted.said
    with pytest.raises(InputError, match=f"has 1 whole trials.*Leaving out 14 {reason}"):
        fit(run(pz=during(8, 50, value)), channels=CHANNELS)


def test_a_channel_of_an_odd_size_is_warned_of(fit):
    assert "'Pz' is 40 times the others' size in run0" in fit(run(pz=lambda x: 40 * x)).said


@pytest.mark.parametrize(
    "pz", [lambda x: x + 50 * label_column(x), lambda x: x * (1 + 5 * (label_column(x) == 2))]
)
def test_a_channel_that_gives_the_class_away_is_warned_of(fit, decoder, pz):
    assert "The class can be read from 'Pz' alone" in fit(run(pz=pz)).said
    assert any("read from 'Pz' alone" in x for x in evaluate(decoder, run(1, pz=pz)).warnings)


@pytest.mark.parametrize(
    ("value", "words"), [(0, "Flat or stuck: 'Pz'"), (np.nan, "value on 'Pz'")]
)
@pytest.mark.parametrize("epochs", [False, True])
def test_evaluation_says_why_trials_were_withheld(decoder, epochs, value, words):
    origin = {"model": "toy", "events": {"left": "other", "right": "target"}}
    if epochs:
        decoder = flash_toy(
            channels=("C3", "Cz", "Pz"),
            sample_rate=RATE,
            window=10 / RATE,
            usual_scale=(14, 14, 14),
            provenance=origin,
        )
    [warning] = evaluate(decoder, run(1, pz=during(25.5, 50, value))).warnings
    assert re.match(f"run1: 8 of 16 trials withheld.*{words}", warning)
