import re

import mne
import numpy as np
import pytest

from bciserve.engine import InputError
from bciserve.lab import SimulatedPerson, decode, evaluate, read_recording, train
from bciserve.lab._training import make_plan, prepare
from bciserve.workflows import replay, stream

CHANNELS = ["C3", "Cz", "C4"]
READING = {"sample_rate": 128, "rename": CHANNELS}


def cut(recording, start=0.5, stop=2.5):
    """(X, y), in order of class, as some loaders give them."""
    columns, rate = [recording.channels.index(name) for name in CHANNELS], recording.sample_rate
    events, (first, last) = sorted(recording.events), (round(x * rate) for x in (start, stop))
    trials = [recording.samples[at + first : at + last, columns].T for _, at in events]
    return np.array(trials), np.array([name for name, _ in events])


def as_epochs(trials, labels, tmin, rate=128):
    names, codes = np.unique(labels, return_inverse=True)
    events = np.column_stack([np.arange(len(codes)) * 1000, 0 * codes, codes])
    info, ids = mne.create_info(CHANNELS, rate, "eeg"), {str(x): k for k, x in enumerate(names)}
    return mne.EpochsArray(trials * 1e-6, info, events, tmin, ids, verbose="error")


@pytest.fixture(scope="module")
def of_arrays(training, tmp_path_factory):
    return train(cut(training), reading=READING, out=tmp_path_factory.mktemp("cut") / "a.onnx")


def test_arrays_need_no_classes_and_no_span(of_arrays, unseen):
    manifest = of_arrays.manifest
    assert (manifest.classes, manifest.span) == (("left", "rest", "right"), (0, 2))
    assert (manifest.provenance.held_out.trials, manifest.false_rate) == (24, None)
    assert evaluate(of_arrays, unseen, at=2.5).accuracy > 0.85

    result = evaluate(of_arrays, cut(unseen), reading=READING)
    assert (result.trials, result.withheld, result.accuracy > 0.85) == (9, 0, True)
    assert (result.control.hits, result.control.false_per_minute) == (None, None)
    [warning] = result.warnings
    assert re.search("no false rate.*to warm up", warning)


def test_no_trial_affects_the_score_of_another(of_arrays, unseen):
    trials, labels = cut(unseen)
    together = evaluate(of_arrays, (trials, labels), reading=READING).predictions
    some = evaluate(of_arrays, (trials[::-2], labels[::-2]), reading=READING).predictions
    assert [x.probabilities for x in some] == [x.probabilities for x in together[::-2]]


def test_no_filter_runs_from_one_trial_into_the_next(unseen):
    def filtered(trials, labels):
        recording = read_recording((trials, labels), **READING)
        return prepare(make_plan(recording, {"model": "riemann"}), [recording]).trials.signal

    trials, labels = cut(unseen)
    assert np.array_equal(filtered(trials, labels), filtered(trials[::-1], labels[::-1])[::-1])


def test_epochs_keep_their_times_and_warm_up_on_their_own_signal(unseen):
    recording = read_recording(as_epochs(*cut(unseen, -1, 3), tmin=-1))
    assert (recording.duration, recording.events[1]) == (36, ("left", 640))
    assert [len(part.samples) for part in recording.split()] == [6 * 512, 3 * 512]
    plan = make_plan(recording, {"model": "riemann"})
    ours, whole = prepare(plan, [recording]), prepare(plan, [unseen])
    in_order = whole.trials[np.argsort(whole.trials.labels, kind="stable")]
    assert plan.span == (0.5, 2.5)
    np.testing.assert_allclose(ours.trials.spans, in_order.spans, atol=0.05)  # of about 10 uV
    assert re.search("no false rate: that takes a continuous recording.$", list(ours.notes)[-1])


def test_trials_at_another_rate_are_resampled(of_arrays):
    faster = SimulatedPerson(200).record(2)
    result = evaluate(of_arrays, as_epochs(*cut(faster), tmin=0.5, rate=200))
    assert (result.at, result.withheld, result.accuracy > 0.8) == (2.5, 0, True)


def test_what_cannot_work_says_why(of_arrays, unseen, tmp_path):
    trials, labels = cut(unseen)
    for source, reading, message in [
        ((trials, labels), {}, "no sample rate.*reading="),
        ((trials, labels[1:]), READING, "one label for each trial"),
        ((trials.mT, labels), READING, "channels last"),
        ((trials * 1e-6, labels), READING, "too small to be in microvolts"),
        ((trials[..., :128], labels), READING, "from 0 to 1 s, and the decoder needs -1 to 1 s"),
    ]:
        with pytest.raises(InputError, match=message):
            evaluate(of_arrays, source, reading=reading)
    with pytest.raises(InputError, match="Give a --span inside them"):
        train((trials, labels), reading=READING, span=(1, 3), out=tmp_path / "a.onnx")
    with pytest.raises(InputError, match="holds cut trials"):
        decode(of_arrays, recording := read_recording((trials, labels), **READING))
    for play in (lambda: next(stream(recording, user="nobody")), lambda: replay(recording)):
        with pytest.raises(InputError, match="holds cut trials"):
            play()
