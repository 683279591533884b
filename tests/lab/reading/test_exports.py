"""Tables in the layouts that headsets and their programs write. The signals are noise."""

import numpy as np
import pandas as pd
import pytest

from bciserve.engine import InputError
from bciserve.lab import Event, read_recording

EEG = np.random.default_rng(0).normal(0, 10, (500, 2)).round(2)


@pytest.fixture
def read(tmp_path):
    def read(header, row, name="a.csv", **settings):
        """`row` makes a line from a sample's number and its two values."""
        lines = [row(k, f"{a},{b}") for k, (a, b) in enumerate(EEG)]
        (tmp_path / name).write_text("\n".join([header, *lines]) + "\n", "utf-8")
        return read_recording(tmp_path / name, **settings)

    return read


def at(k, marks, blank=""):
    return marks.get(k, blank)


# The header, each row, the rate, the events, and the settings that it needs.
NAMED = {"rename": ["C3", "C4"]}
SEVEN = (Event("7", 100),)
EXPORTS = {
    "OpenViBE": (
        "Time:256Hz,Epoch,C3,C4,Event Id,Event Date,Event Duration",
        lambda k, x: f"{k / 256},{k // 32},{x},{at(k, {95: '768:769,0.25:0.3125,0:0'}, ',,')}",
        256,
        (Event("768", 64), Event("769", 80)),
        {},
    ),
    "OpenViBE at 8 Hz": ("Time:8Hz,Epoch,C3,C4", lambda k, x: f"{k / 8},{k // 8},{x}", 8, (), {}),
    "old OpenViBE": (
        "Time (s),C3,C4,Sampling Rate",
        lambda k, x: f"{k / 240:.2f},{x},{at(k, {0: 240})}",
        240,
        (),
        {},
    ),
    "EmotivPRO": (
        "title:a, sampling rate:eeg_128;mot_32, samples:500\nTimestamp,OriginalTimestamp,"
        "EEG.Counter,C3,C4,EEG.RawCq,MarkerIndex,MarkerType,MarkerValueInt,CQ.C3,POW.C3.Theta",
        lambda k, x: (
            f"{1.7e9 + k / 129},{1.7e9 + k / 129},{k % 128},{x},{k * 37 % 500},"
            f"{at(k, {100: '1,2,7'}, ',,')},{k // 50 % 5},{k * 7 % 11 / 3}"
        ),
        128,
        SEVEN,
        {},
    ),
    "Emotiv TestBench": (
        "title:a, sampling:128, labels:COUNTER C3 C4 CQ_C3 CQ_C4 GYROX GYROY MARKER, chan:8",
        lambda k, x: f"{k % 129},{x},4,4,1700,1700,{at(k, {100: 7}, 0)}",
        128,
        SEVEN,
        {},
    ),
    "DSI": (
        "# Sample_Frequency_(Hz) =,300\nTime,C3,C4,Trigger,Time_Offset,ADC_Status,ADC_Sequence,"
        "Comments",
        lambda k, x: f"{k / 300:.4f},{x},{at(k, {100: 7}, 0)},{6 * k},0,{k % 256},",
        300,
        SEVEN,
        {},
    ),
    "Unicorn": (
        "EEG 1,EEG 2,ACC X,CNT,BAT,VALID,DT,STATUS",
        lambda k, x: f"{x},0.1,{k + 1},93,1,{k * 5 % 7},{at(k, {100: 7}, 0)}",
        250,
        SEVEN,
        NAMED | {"sample_rate": 250},
    ),
    "Neurosity": (
        "",
        lambda k, x: f"{k % 32},{x},{at(k, {100: 'left'})},{1.7e12 + k * 1000 // 256:.0f}",
        256,
        (Event("left", 100),),
        NAMED,
    ),
    "OpenBCI 3": (
        "%Sample Rate = 250.0 Hz",
        lambda k, x: f"{k % 256},{x},{'0,0,0' if k % 10 else '0.1,0.2,0.97'},12:00:{k / 250:06.3f}",
        250,
        (),
        NAMED,
    ),
    "muselsl, with a marker column from the first marker on": (
        "timestamps,C3,C4",
        lambda k, x: f"{1.7e9 + k / 256:.3f},{x}" + f",{at(k, {100: 7}, 0)}" * (k >= 12),
        256,
        SEVEN,
        {},
    ),
    "a spreadsheet's minutes and seconds, past the hour": (
        "TimeStamp,C3,C4",
        lambda k, x: f"{'59:59' if k < 250 else '00:00'}.{k % 250 // 5 * 2:02},{x}",
        250,
        (),
        {},
    ),
    "a separator inside a name": (
        "C3,C4,Marker[off,on],Not\N{NO-BREAK SPACE}Used",
        lambda k, x: f"{x},{at(k, {100: 7}, 0)},{k * 5 % 7}",
        250,
        SEVEN,
        {"sample_rate": 250},
    ),
    "seconds in a first column with no name": ("", lambda k, x: f"{k / 200},{x}", 200, (), NAMED),
}


@pytest.mark.parametrize("export", EXPORTS)
def test_each_export(read, export):
    header, row, rate, events, settings = EXPORTS[export]
    recording = read(header, row, **settings)
    assert (recording.channels, recording.sample_rate) == (("C3", "C4"), rate)
    assert recording.events == events
    np.testing.assert_array_equal(recording.samples, np.float32(EEG))


@pytest.mark.parametrize(("index", "end"), [(False, "\n"), (True, "\n"), (False, ",\n")])
def test_brainflow_through_pandas(tmp_path, index, end):
    count = np.arange(500)
    table = np.column_stack([count % 256, EEG, EEG[::-1], 1.7e9 + count / 250, 7 * (count == 100)])
    pd.DataFrame(table).to_csv(tmp_path / "a.csv", index=index, lineterminator=end)
    recording = read_recording(tmp_path / "a.csv", **NAMED)
    assert (recording.sample_rate, recording.events) == (250, SEVEN)
    np.testing.assert_array_equal(recording.samples, np.float32(EEG))


@pytest.mark.parametrize("settings", [{}, {"sample_rate": 256}])
@pytest.mark.parametrize("notation", ["2020-01-01 12:{:02}:{:02}.008", "{:02}:{:02}.0"])
def test_one_row_a_second_is_no_eeg(read, notation, settings):
    with pytest.raises(InputError, match=r"one row every 1 s.*recording interval"):
        read("TimeStamp,C3,C4", lambda k, x: f"{notation.format(*divmod(k, 60))},{x}", **settings)


def test_a_clock_that_may_be_slow_or_fast_is_not_guessed_at(read):
    with pytest.raises(InputError, match=r"8 Hz.*8000 Hz.*--sample-rate"):
        read("time,C3,C4", lambda k, x: f"{k / 8},{x}")
    assert read("time,C3,C4", lambda k, x: f"{k * 1000 / 1024},{x}").sample_rate == 1024


def test_a_steady_clock_shows_lost_samples(read):
    recording = read("time,C3,C4", lambda k, x: f"{(k + 3 * (k >= 250)) / 250},{x}")
    assert "lost 3 samples in 1 place, the first at 1.0 s" in recording.notes[0]


def test_more_names_than_columns(read):
    with pytest.raises(InputError, match="3 names for 2 columns"):
        read("Left, ear,C4", lambda k, x: x, sample_rate=250)


def test_enobio(read, tmp_path):
    def row(k, x):
        return f"{x},0,0,9810,{at(k, {100: 7}, 0)},{1.7e12 + 2 * k:.0f}".replace(",", "\t")

    named = read("", row, "a.easy", **NAMED)
    (tmp_path / "a.info").write_text("Number of EEG channels: 2\n\tChannel 1: C3\n\tChannel 2: C4")
    for recording in named, read("", row, "a.easy"):
        assert (recording.channels, recording.sample_rate) == (("C3", "C4"), 500)
        assert recording.events == SEVEN
        np.testing.assert_allclose(recording.samples, EEG / 1000, rtol=1e-6)
