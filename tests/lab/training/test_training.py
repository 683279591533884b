import dataclasses

import numpy as np
import pytest

from bciserve.engine import InputError
from bciserve.lab import Event, decode, evaluate, train
from support import CLASSES


def quick_train(recordings, out, **arguments):
    settings = {"classes": CLASSES, "model": "riemann", "channels": ["C3", "Cz", "C4"]}
    return train(recordings, out=out / "decoder.onnx", **settings | arguments)


def test_each_kind_learns_the_simulated_person(decoder, unseen):
    assert evaluate(decoder, [unseen]).accuracy > 0.75


def test_the_manifest_records_what_was_asked_for(training, tmp_path):
    classes = {"left": "go", "right": "go", "rest": "idle"}
    manifest = quick_train([training], tmp_path, classes=classes, rest="idle", window=1).manifest
    assert (manifest.classes, manifest.rest) == (("go", "idle"), "idle")
    assert (manifest.channels, manifest.window) == (("C3", "Cz", "C4"), 1)
    assert manifest.provenance.held_out.trials == 24


def test_labels_that_mean_nothing_give_no_commands(training, unseen, tmp_path):
    names = np.random.default_rng(0).permutation([event.name for event in training.events])
    events = [Event(name, at) for name, (_, at) in zip(names, training.events, strict=True)]
    decoder = quick_train([dataclasses.replace(training, events=events)], tmp_path)
    assert decoder.manifest.provenance.held_out.accuracy < 0.6
    assert not any(each.command for each in decode(decoder, unseen))


def test_trials_with_nan_are_left_out(training, tmp_path, caplog):
    samples = training.samples.copy()
    samples[training.events[0].sample_index + 128] = np.nan
    decoder = quick_train([dataclasses.replace(training, samples=samples)], tmp_path)
    assert decoder.manifest.provenance.held_out.trials == 23
    assert "Leaving out 1 " in caplog.text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"classes": {"T1": "left", "right": "right"}}, "no trials of the class 'left'.*'rest'"),
        ({"classes": {"left": "left"}}, "two or more classes"),
        ({"rest": "sleep"}, "'sleep' is no class"),
        ({"model": "magic"}, "Unknown model 'magic'"),
        ({"options": {"depth": 3}}, "Bad option for riemann"),
        ({"channels": ["C3", "X9"]}, "Missing channels: 'X9'"),
        ({"band": (8, 90)}, "impossible at 128 Hz"),
        ({"span": (2, 1)}, "span of 2 to 1 s is impossible"),
        ({"span": (500, 502)}, "0 whole trials"),
        ({"window": 3}, "does not fit the span"),
    ],
)
def test_bad_requests_are_named_and_write_nothing(training, tmp_path, arguments, message):
    with pytest.raises(InputError, match=message):
        quick_train([training], tmp_path, **arguments)
    assert not list(tmp_path.iterdir())


def test_a_repeated_recording_is_refused(training, tmp_path):
    with pytest.raises(InputError, match="same signal"):
        quick_train([training, training], tmp_path)
