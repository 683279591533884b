import dataclasses

import numpy as np
import pytest

from bciserve.engine import InputError
from bciserve.lab import Event, Recording, evaluate, train
from support import CLASSES, toy

ORDER = ["left", "right", "rest"]
DECODER = toy(provenance={"model": "toy", "events": {k: k for k in ORDER}, "span": (0, 2)})


def staged(*trials):
    """Each trial is a cue, and the class that the evidence then favours for 2 s of its 6."""
    samples = np.tile([0.0, 0, 5], (600 * len(trials), 1))
    for index, (_, favoured) in enumerate(trials):
        scores = np.nan if favoured is None else 5 * np.eye(3)[ORDER.index(favoured)]
        samples[600 * index + 100 : 600 * index + 300] = scores
    events = [Event(cue, 600 * index + 100) for index, (cue, _) in enumerate(trials)]
    return Recording(samples, ("C3", "C4", "Cz"), 100, events)


def test_figures_on_staged_evidence():
    trials = [("left", "left"), ("right", "right"), ("left", "right"), ("right", None)]
    result = evaluate(
        DECODER, [staged(*trials, ("rest", "rest"), ("rest", "left"))], respond=(0, 3)
    )
    assert (result.trials, result.withheld, result.accuracy) == (6, 1, 0.5)
    assert (result.control.hits, result.control.wrong) == (0.5, 0.25)
    assert result.control.false_per_minute == pytest.approx(10)
    assert 1.5 < result.control.median_delay < 2


def test_at_moves_the_moment_of_scoring():
    recording = staged(("left", "left"), ("right", "right"))
    assert evaluate(DECODER, [recording], at=1).accuracy == 1
    assert evaluate(DECODER, [recording], at=4).accuracy == 0


def test_warns_of_data_that_was_trained_on(decoder, training, unseen):
    [warning] = evaluate(decoder, [training, unseen]).warnings
    assert "was trained on" in warning


def test_a_recording_with_no_trials_lists_its_events():
    with pytest.raises(InputError, match="events present are: 'blink'"):
        evaluate(DECODER, [staged(("blink", "left"))])


def test_confusion_and_the_curves():
    result = evaluate(DECODER, [staged(("left", "left"), ("right", "right"), ("left", "right"))])
    assert result.confusion == ((1, 1, 0), (0, 1, 0), (0, 0, 0))
    assert result.chance == pytest.approx(2 / 3)
    assert result.bits_per_minute == pytest.approx(15.71, abs=0.01)
    by_time = {each.seconds: each.accuracy for each in result.by_time}
    assert (by_time[0.2], by_time[0.4]) == (0, pytest.approx(2 / 3))
    assert [each.seconds for each in result.by_window] == [0.125, 0.25, 0.5, 1, 2]
    assert result.by_window[3].bits_per_minute == pytest.approx(31.42, abs=0.01)


def looking_at_the_cue(recording):
    samples, names = recording.samples.copy(), recording.channels
    for name, onset in recording.events:
        gaze = {"left": 80, "right": -80, "rest": 0}[name]
        samples[onset + 80 : onset + 500, [names.index("F7"), names.index("F8")]] += gaze, -gaze
    return dataclasses.replace(recording, samples=samples)


@pytest.mark.parametrize(
    ("band", "looks", "warned"),
    [((0.5, 30), True, True), ((8, 30), True, False), ((0.5, 30), False, False)],
)
def test_warns_when_the_eyes_would_score_as_well(recordings, tmp_path, band, looks, warned):
    training, test = map(looking_at_the_cue, recordings) if looks else recordings
    settings = {"model": "riemann", "band": band, "channels": ["F7", "F8", "C3", "C4"]}
    decoder = train([training], classes=CLASSES, out=tmp_path / "a.onnx", **settings)
    assert (
        any("eye channels alone" in each for each in evaluate(decoder, [test]).warnings) == warned
    )
