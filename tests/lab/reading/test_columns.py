"""What each column is taken for, by its name and by what it holds."""

import mne
import numpy as np
import pytest

from bciserve import workflows
from bciserve.engine import InputError
from bciserve.lab import Event, read_recording

RANDOM = np.random.default_rng(0)
EEG = RANDOM.normal(0, 10, (1000, 3)).round(2)
COUNT = np.arange(1000)
PULSES = 3 * (COUNT == 200) + 4 * (COUNT == 700)
GRAVITY = RANDOM.normal([0.1, 0.2, 0.97], 0.01, (1000, 3))


def read(tmp_path, columns, **settings):
    table = {"C3": EEG[:, 0], "C4": EEG[:, 1]} | columns
    values = np.column_stack(list(table.values()))
    np.savetxt(tmp_path / "a.csv", values, "%.10g", ",", header=",".join(table), comments="")
    return read_recording(tmp_path / "a.csv", sample_rate=100, **settings)


def eeg_of(recording):
    return [name for name in recording.channels if name not in recording.not_eeg]


NO_EEG = {
    "a counter": COUNT % 128,
    "a clock": 50 + COUNT / 100,
    "an epoch's number": COUNT // 32,
    "a battery": 90 - COUNT // 400,
    "a constant": np.full(1000, 4),
    "a flag that all is well": 1 - (COUNT == 500),
    "a slower sensor": np.repeat(RANDOM.normal(97, 1, 100), 10),
    "a sensor with empty cells": np.where(COUNT % 100, np.nan, COUNT // 100 % 3 + 40),
}


@pytest.mark.parametrize("kind", NO_EEG)
def test_under_an_unknown_name_it_is_neither_eeg_nor_events(tmp_path, kind):
    recording = read(tmp_path, {"Spalte": NO_EEG[kind], "left ear": EEG[:, 2]})
    assert (eeg_of(recording), recording.events) == (["C3", "C4", "left ear"], ())
    assert "'Spalte'" in recording.notes[0]


def test_an_electrode_stays_one_when_it_is_dead(tmp_path):
    dead = np.full(1000, 187_500)
    railed = np.where(COUNT < 100, EEG[:, 2], dead)
    recording = read(tmp_path, {"FCz": dead, "Ch 4": EEG[:, 2], "Ch 5": dead, "mastoid": railed})
    assert eeg_of(recording) == ["C3", "C4", "FCz", "Ch 4", "Ch 5", "mastoid"]


def test_columns_with_no_names():
    gyroscope, dead = RANDOM.normal(0, 5, (1000, 3)), np.zeros(1000)
    samples = np.column_stack([COUNT % 256, EEG, GRAVITY, gyroscope, dead, PULSES])
    recording = read_recording(samples, sample_rate=100, rename=["C3", "Cz", "C4"])
    np.testing.assert_array_equal(recording.samples, np.float32(EEG))
    assert recording.events == (Event("3", 200), Event("4", 700))
    with pytest.raises(InputError, match="Give --rename 3 or 12 names"):
        read_recording(samples, sample_rate=100, rename=["C3", "C4"])


def test_a_name_more_is_for_a_last_electrode_that_is_flat():
    samples = np.column_stack([EEG, np.zeros((1000, 2)), PULSES])
    names = ("C3", "Cz", "C4", "Pz")
    assert read_recording(samples, sample_rate=100, rename=names).channels == names


@pytest.mark.parametrize("name", ["class", "Label", "eyeDetection"])
def test_labels_are_events_and_no_channel(tmp_path, name):
    recording = read(tmp_path, {name: np.repeat([0, 1, 0, 2, 0], 200)})
    assert recording.channels == ("C3", "C4")
    assert recording.events == (Event("1", 200), Event("2", 600))
    two = read(tmp_path, {name: np.repeat([0, 1, 0, 1], 250)})
    assert two.events == (Event("0", 0), Event("1", 250), Event("0", 500), Event("1", 750))


def test_labels_beside_markers_never_double_the_trials(tmp_path):
    same, later = (read(tmp_path, {"Marker": PULSES, "class": np.roll(PULSES, x)}) for x in (0, 50))
    assert [event.name for event in same.events] == ["3", "4"]
    assert [event.name for event in later.events] == ["3", "class/3", "4", "class/4"]


def test_codes_beside_markers_are_events_only_if_asked(tmp_path):
    columns = {"Marker": PULSES, "Taste": 9 * (COUNT == 50)}
    recording = read(tmp_path, columns)
    assert (len(recording.events), recording.channels) == (2, ("C3", "C4"))
    assert "--rename 'Taste=Marker'" in recording.notes[0]
    assert read(tmp_path, columns, rename={"Taste": "Marker"}).events[0] == Event("9", 50)


def test_an_analog_trigger_gives_its_pulses_and_an_open_one_nothing(tmp_path):
    noise = RANDOM.normal(8000, 300, 1000)
    open_input = read(tmp_path, {"Trigger": noise.round()})
    assert (open_input.events, "open input" in open_input.notes[0]) == ((), True)
    pulsed = read(tmp_path, {"Trigger": noise + 50_000 * (COUNT % 400 // 10 == 30)})
    assert pulsed.events == (Event("Trigger", 300), Event("Trigger", 700))


@pytest.mark.parametrize(("lost", "gaps"), [(7, []), (40, [499])])
def test_a_counter_shows_lost_samples(tmp_path, lost, gaps):
    recording = read(tmp_path, {"Sample Index": (COUNT + lost * (COUNT >= 500)) % 256})
    assert np.flatnonzero(np.isnan(recording.samples[:, 0])).tolist() == gaps
    assert ("1 gap." if gaps else "lost 7 samples in 1 place, the first at 5.0 s") in str(
        recording.notes
    )


def raw(samples=EEG, names=("C3", "Cz", "C4"), kinds="eeg"):
    info = mne.create_info(list(names), 100, kinds)
    return mne.io.RawArray(samples.T * 1e-6, info, verbose="error")


def test_what_mne_marks_as_bad():
    marked = raw()
    marked.info["bads"] = ["Cz"]
    marked.set_annotations(mne.Annotations([2, 4, 6], [1.5, 1, 0], ["BAD_muscle", "bad", "left"]))
    recording = read_recording(marked.crop(tmin=1), rename=["A", "B", "C"])
    assert (recording.not_eeg, recording.bad_spans) == (("B",), ((100, 250),))
    assert [event.name for event in recording.events] == ["BAD_muscle", "bad", "left"]
    assert "Marked as bad, and so not trained on: 'B'." in recording.notes


def test_a_marker_channel_that_mne_takes_for_volts():
    marked = raw(np.column_stack([EEG[:, 0], PULSES * 1e6]), ["C3", "Marker"], ["eeg", "misc"])
    assert read_recording(marked).events == (Event("3", 200), Event("4", 700))


def test_inspect_names_a_channel_that_fails_in_mid_run(tmp_path):
    samples = EEG.copy()
    samples[300:, 1], samples[600:800, 2] = np.nan, 187_500
    raw(samples).save(tmp_path / "a_raw.fif", verbose="error")
    facts = workflows.inspect(tmp_path / "a_raw.fif")
    assert facts["notes"] == [
        "NaN for 7 s, first at 3 s: 'Cz'.",
        "Flat or railed for 2 s, first at 6 s: 'C4'.",
    ]
    assert facts["scale"] == pytest.approx(10, rel=0.15)


def test_inspect_offers_no_bad_span_as_a_class(tmp_path):
    marks = mne.Annotations(np.arange(9), 0.5, ["left", "BAD_blink", "right"] * 3)
    raw().set_annotations(marks).save(tmp_path / "a_raw.fif", verbose="error")
    assert workflows.inspect(tmp_path / "a_raw.fif")["classes"] == ["left", "right"]


def test_inspect_says_that_there_is_no_eeg(tmp_path):
    raw(names=["ECG", "EMG", "SaO2"]).save(tmp_path / "a_raw.fif", verbose="error")
    facts = workflows.inspect(tmp_path / "a_raw.fif")
    assert (facts["scale"], "None of its channels is EEG" in facts["notes"][0]) == (None, True)
