import dataclasses

import joblib
import numpy as np
import pytest

from bciserve.engine import InputError
from bciserve.lab import Event, SimulatedPerson, evaluate, pretrain, train
from support import CLASSES

MOTOR = ["F3", "F4", "C3", "Cz", "C4", "P3"]


def person(seed, trials=6):
    """Each has gains of their own, which only recentring can undo."""
    simulated = SimulatedPerson(128, seed)
    gains = np.exp(np.random.default_rng(seed).normal(0, 1, len(simulated.channels)))
    recordings = simulated.record(trials), simulated.record(5)
    return [dataclasses.replace(each, samples=each.samples * gains) for each in recordings]


@pytest.fixture(scope="module")
def others():
    return [person(seed)[:1] for seed in (1, 2, 3)]


@pytest.fixture(scope="module")
def newcomer():
    return person(9, trials=3)


@pytest.fixture(scope="module")
def base(others, tmp_path_factory):
    out = tmp_path_factory.mktemp("base") / "base.onnx"
    return pretrain(others, classes=CLASSES, channels=MOTOR, out=out)


def test_pretraining_holds_out_whole_people(base):
    origin = base.manifest.provenance
    assert (origin.people, origin.held_out.split_by, origin.held_out.trials) == (3, "person", 54)
    assert origin.held_out.accuracy > 0.7


def test_what_only_identifies_people_scores_chance_in_pretraining(others, tmp_path):
    """Each person's labels are rotated, so nothing carries over, though each can be learned."""

    def rotated(recording, turn):
        names = list(CLASSES)
        events = [Event(names[(names.index(x) + turn) % 3], at) for x, at in recording.events]
        return [dataclasses.replace(recording, events=events)]

    people = [rotated(recording, turn) for turn, [recording] in enumerate(others)]
    base = pretrain(people, classes=CLASSES, model="riemann", channels=MOTOR, out=tmp_path / "b")
    assert base.manifest.provenance.held_out.accuracy < 0.34


def test_recentring_alone_adapts_a_base(base, newcomer, tmp_path, caplog):
    calibration, test = newcomer
    unlabelled = dataclasses.replace(calibration, events=())
    recentred = train([unlabelled], base=base, out=tmp_path / "a.onnx")
    assert "only recentred" in caplog.text
    assert recentred.manifest.provenance.held_out is None
    assert evaluate(recentred, [test]).accuracy > max(0.7, evaluate(base, [test]).accuracy)
    ignoring = train([calibration], base=base, labels=False, out=tmp_path / "b.onnx")
    assert ignoring.version == recentred.version


def test_fine_tuning_inherits_what_is_not_given(base, newcomer, others, tmp_path):
    shuffled = {"rest": "rest", "right": "right", "left": "left"}
    tuned = train(newcomer[:1], base=base, classes=shuffled, out=tmp_path / "a.onnx")
    for field in ("classes", "rest", "channels", "window", "kind"):
        assert getattr(tuned.manifest, field) == getattr(base.manifest, field)
    assert evaluate(tuned, newcomer[1:]).accuracy > 0.8
    assert "trained on" in evaluate(tuned, others[0]).warnings[0]


@pytest.mark.parametrize("model", ["cnn-la", "ernn", "csp"])
@pytest.mark.end_to_end
def test_a_base_can_be_given_other_classes(model, others, newcomer, tmp_path):
    options = {} if model == "csp" else {"updates": 80}
    two = {"left": "left", "right": "right"}
    base = pretrain(
        others[:2], classes=two, model=model, options=options, channels=MOTOR, out=tmp_path / "b"
    )
    tuned = train(newcomer[1:], base=base, classes=CLASSES, options=options, out=tmp_path / "a")
    assert (tuned.manifest.classes, tuned.manifest.rest) == (tuple(CLASSES), "rest")
    assert evaluate(tuned, newcomer[:1]).auc > 0.7


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"model": "ernn"}, "--model comes from the base"),
        ({"band": (4, 40)}, "--band comes from the base"),
        ({"window": 1}, "--window comes from the base"),
        ({"channels": ["C3"]}, "--channels comes from the base"),
        ({"notch": 50}, "--notch comes from the base"),
        ({"classes": {"T1": "left", "T2": "right"}}, "no trials of the class 'left'"),
        ({"classes": {"left": "a", "right": "b"}, "labels": False}, "base of the same classes"),
    ],
)
def test_what_does_not_fit_the_base_is_refused(base, newcomer, tmp_path, settings, message):
    with pytest.raises(InputError, match=message):
        train(newcomer[:1], base=base, out=tmp_path / "a.onnx", **settings)


def test_bad_people_are_named(others, tmp_path):
    settings = {"classes": CLASSES, "channels": MOTOR, "out": tmp_path / "a.onnx"}
    bare = [dataclasses.replace(others[1][0], events=())]
    for people, message in [
        (others[:1], "two or more people"),
        ([others[0], bare], "Person 2: There are no trials"),
        ([others[0], others[0]], "same recording"),
        ([others[0], tmp_path], "holds no recordings"),
    ]:
        with pytest.raises(InputError, match=message):
            pretrain(people, **settings)


@pytest.mark.end_to_end
def test_the_seed_alone_fixes_the_decoder_on_any_backend(others, tmp_path):
    def version(seed=0, jobs=1):
        settings = {"model": "eegnet", "options": {"updates": 5}, "channels": MOTOR, "seed": seed}
        return pretrain(others, classes=CLASSES, out=tmp_path / "a", jobs=jobs, **settings).version

    first = version()
    assert version(jobs=2) == first != version(seed=1)
    with joblib.parallel_config("threading"):
        assert version(jobs=2) == first


def test_progress_counts_people_and_folds(others, tmp_path):
    seen = []
    settings = {"classes": CLASSES, "model": "csp", "out": tmp_path / "a"}
    pretrain(others, progress=lambda *each: seen.append(each), **settings)
    assert sorted(set(seen)) == [(done, 7) for done in range(8)]
