import dataclasses

import numpy as np
import pytest
from scipy.signal import butter, resample_poly, sosfilt, sosfiltfilt

from bciserve.engine import InputError
from bciserve.lab import Recording, SimulatedPerson, evaluate, pretrain, read_recording, train
from bciserve.lab._data import Labelling, Selection, at_rate, find_twins, trained_on
from bciserve.lab._data.twins import Fingerprint, stored_fingerprints, with_fingerprints
from bciserve.lab._training import make_plan, prepare

CHANNELS, RATE = ["C3", "Cz", "C4", "P3", "P4"], 128
QUICK = {"classes": ["a", "b"], "model": "riemann"}
LABELLING = Labelling({"a": "a", "b": "b"}, ("a", "b"), (64, 320))


def noise(seed, name):
    samples = np.random.default_rng(seed).normal(0, 10, (39 * RATE, len(CHANNELS)))
    events = [("ab"[k % 2], (2 + 3 * k) * RATE) for k in range(12)]
    return Recording(samples, CHANNELS, RATE, events, name)


RUN, OTHER = noise(0, "run"), noise(1, "other")


def copy(samples=RUN.samples, **changes):
    return dataclasses.replace(RUN, samples=samples, name="copy", **changes)


def filtered(band, how):
    return copy(how(butter(4, band, "bandpass", fs=RATE, output="sos"), RUN.samples, axis=0))


def cut(onsets, labels):
    trials = np.array([RUN.samples[at : at + 320].T for at in onsets])
    recording = read_recording((trials, list(labels)), sample_rate=RATE, rename=CHANNELS)
    return dataclasses.replace(recording, name="copy")


ONSETS = np.array([at for _, at in RUN.events])
COPIES = {
    "the same": copy,
    "filtered": lambda: filtered((1, 50), sosfiltfilt),
    "filtered causally": lambda: filtered((8, 30), sosfilt),
    "only alpha": lambda: filtered((8, 13), sosfiltfilt),
    "cropped": lambda: copy(RUN.samples[1501:3000], events=[("a", 0), ("b", 500), ("a", 1000)]),
    "rescaled": lambda: copy(500 - 3 * RUN.samples),
    "re-referenced": lambda: copy(RUN.samples - RUN.samples.mean(axis=1, keepdims=True)),
    "reordered": lambda: copy(RUN.samples[:, ::-1], channels=CHANNELS[::-1]),
    "resampled": lambda: copy(
        resample_poly(RUN.samples, 25, 16),
        sample_rate=200,
        events=[(name, at * 25 // 16) for name, at in RUN.events],
    ),
    "cut into trials": lambda: cut(ONSETS[::-2], "ababab"),
}


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    return train([RUN], out=tmp_path_factory.mktemp("twins") / "a.onnx", **QUICK)


@pytest.mark.parametrize("kind", COPIES)
def test_a_copy_is_refused_in_training_and_known_to_the_decoder(kind, trained, tmp_path):
    with pytest.raises(InputError, match=r"^copy holds the same signal as run, in whole"):
        train([RUN, OTHER, COPIES[kind]()], out=tmp_path / "a.onnx", **QUICK)
    runs = [OTHER, at_rate(COPIES[kind](), RATE, 30, lagging=False)]
    own = find_twins(Selection(runs, LABELLING), CHANNELS).fingerprints
    known = stored_fingerprints(bytes(trained))
    assert trained_on(runs, own, (), known) == ["run, whose signal is in copy"]


def test_evaluation_names_both_of_each_pair(trained):
    halved = dataclasses.replace(OTHER, samples=OTHER.samples / 2, name="halved")
    seen, twice = evaluate(trained, [OTHER, halved, COPIES["filtered"]()]).warnings
    assert "trained on run, whose signal is in copy" in seen
    assert "halved holds the same signal as other" in twice


def test_a_base_and_what_comes_of_it_remember_their_data(trained, tmp_path, caplog):
    tuned = train([OTHER], base=trained, out=tmp_path / "a.onnx")
    assert "was trained on" not in caplog.text
    again = COPIES["rescaled"]()
    notes = prepare(make_plan(again, {"base": tuned}), [again]).notes
    assert "The base was trained on run, whose signal is in copy" in str(notes)


def test_two_people_may_not_share_a_run(tmp_path):
    with pytest.raises(InputError, match="copy of Person 2 holds the same signal as run of"):
        pretrain([[RUN], [COPIES["filtered"]()]], out=tmp_path / "a.onnx", **QUICK)


def test_the_parts_of_a_split_are_no_twins():
    flashes = SimulatedPerson(RATE).record_choices("AB", list("ABCD"))
    labelling = Labelling(
        {x: x for x in ("target", "non-target")}, ("target", "non-target"), (0, 99)
    )
    twins = find_twins(Selection(flashes.split(0.3), labelling), CHANNELS)
    assert (twins.pairs, twins.warnings) == ([], [])


def test_runs_that_share_a_flicker_and_a_start_up_transient_are_no_twins():
    times = np.arange(len(RUN.samples))[:, None] / RATE
    shared = 30 * np.sin(2 * np.pi * 14 * times + np.arange(5))
    shared += 1e6 * np.exp(-times) * np.sin(2 * np.pi * 9 * times * np.arange(1, 6))
    runs = [dataclasses.replace(each, samples=each.samples + shared) for each in (RUN, OTHER)]
    assert find_twins(Selection(runs, LABELLING), CHANNELS).pairs == []


@pytest.mark.parametrize("as_trials", [True, False])
def test_trials_that_repeat_in_one_recording_count_once(as_trials):
    later = [(name, at + len(RUN.samples)) for name, at in RUN.events]
    twice = copy(np.vstack([RUN.samples, 2 * RUN.samples]), events=[*RUN.events, *later])
    selection = Selection([cut([*ONSETS, *ONSETS], "ab" * 12) if as_trials else twice], LABELLING)
    assert find_twins(selection, CHANNELS).warnings == []
    assert selection.cues.onsets.tolist() == selection.found.onsets[:12].tolist()
    assert "Leaving out 12 with the same signal as an earlier trial" in str(selection.notes())


def test_trials_too_short_for_a_fingerprint_are_known_if_exactly_the_same():
    trials = RUN.samples[:600].reshape(20, 30, -1).mT
    runs = [
        read_recording((trials[order], order % 2), sample_rate=RATE, rename=CHANNELS)
        for order in (np.r_[0:10, 3], np.r_[10:20], np.r_[12:16])
    ]
    selection = Selection(runs, Labelling({"0": "a", "1": "b"}, ("a", "b"), (0, 30)))
    [(name, other)] = find_twins(selection, CHANNELS).pairs
    assert (name[-10:], other[-10:], len(selection.cues)) == ("(number 3)", "(number 2)", 24)


@pytest.mark.parametrize(("shift", "gain"), [(50, 2), (185, 1)])
def test_overlapping_windows_of_one_trial_are_warned_of(shift, gain):
    windows = cut([*ONSETS[:-1], *(ONSETS[:-1] + shift)], "abababababa" * 2)
    windows.samples[11 * 320 :] *= gain
    [warning] = find_twins(Selection([windows], LABELLING), CHANNELS).warnings
    assert "overlap others of their class" in warning


def test_short_windows_are_warned_of_only_if_those_that_overlap_share_a_class():
    trials = np.array([RUN.samples[at : at + 64].T for at in range(0, 3200, 32)])
    labelling, order = dataclasses.replace(LABELLING, span=(0, 64)), np.arange(100) * 37 % 100

    def warnings(labels):
        given = read_recording((trials[order], labels[order]), sample_rate=RATE, rename=CHANNELS)
        return find_twins(Selection([given], labelling), CHANNELS).warnings

    assert len(warnings(np.repeat(list("ab" * 5), 10))) == 1
    assert warnings(np.random.default_rng(0).choice(["a", "b"], 100)) == []


def test_a_decoder_file_keeps_no_more_than_an_hour():
    codes = np.random.default_rng(0).integers(0, 256, (8 * 3600, 8), np.uint8)
    hour = Fingerprint("hour", codes, *np.ones((2, len(codes)), bool), bits=8)
    [kept, *_] = stored_fingerprints(content := with_fingerprints(b"", [hour] * 5))
    assert len(content) < 400_000
    assert np.array_equal(kept.codes[kept.used][32:64], codes[160:192])


def test_no_two_real_runs_are_twins(data):
    runs = [read_recording(each) for each in sorted(data.glob("ssvep/subject12/*_raw.fif"))]
    labelling = Labelling(dict.fromkeys("1234", "any"), ("any",), (256, 1280))
    assert len(runs) == 2
    assert find_twins(Selection(runs, labelling), runs[0].channels).pairs == []
