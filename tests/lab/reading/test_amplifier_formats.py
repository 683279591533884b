"""The binary formats of amplifiers, each written here from its specification or by its library."""

import struct
from datetime import UTC, datetime

import mffpy
import numpy as np
import pybv
import pytest
from antio.libeep import pyeep
from mffpy.bin_writer import BinWriter

from bciserve.engine import InputError
from bciserve.lab import Event, read_recording
from bciserve.lab._reading import as_recordings

COUNTS = np.random.default_rng(0).integers(-400, 400, (500, 2))
EEG = COUNTS / 10


def assert_reads(path, events=(), channels=("C3", "C4"), **settings):
    recording = read_recording(path, **settings)
    assert (recording.channels, recording.sample_rate, recording.events) == (channels, 100, events)
    np.testing.assert_allclose(recording.samples, EEG, atol=1e-2)


def bci2000(path, kind, **states):
    """Each state has 5 bits, after one for `Running`, so that some span two bytes."""
    lines = ["[ State Vector Definition ]", "Running 1 0 0 0"]
    lines += [f"{x} 5 0 {(5 * k + 1) // 8} {(5 * k + 1) % 8}" for k, x in enumerate(states)]
    lines += [
        "[ Parameter Definition ]",
        "Source:Signal%20Properties int SamplingRate= 100Hz 256Hz 1 % // sample rate",
        "Source list ChannelNames= 2 C3 C4 // names",
        "Source floatlist SourceChGain= { a b } 0.1 1e-4mV 0.003 % %",
        "Source floatlist SourceChOffset= 2 7 7 0 % %",
    ]
    first = f"BCI2000V= 1.1 HeaderLen= 600 SourceCh= 2 StatevectorLen= 2 DataFormat= {kind}"
    frames = np.zeros(500, [("signal", kind, 2), ("states", "<u2")])
    frames["signal"] = COUNTS + 7
    frames["states"] = 1 + sum(x << 5 * k + 1 for k, x in enumerate(states.values()))
    path.write_bytes("\r\n".join([first, *lines, ""]).ljust(600).encode() + frames.tobytes())
    return path


@pytest.mark.parametrize("kind", ["int16", "int32", "float32"])
def test_bci2000(tmp_path, kind):
    codes, path = np.repeat([0, 12, 0, 3, 0], 100), tmp_path / "a.dat"
    cues = Event("12", 100), Event("3", 300)
    assert_reads(bci2000(path, kind, StimulusCode=0 * codes, TargetCode=codes), cues)
    flashes = cues[0], Event("non-target", 100), cues[1], Event("target", 300)
    assert_reads(bci2000(path, kind, StimulusType=1 * (codes == 3), StimulusCode=codes), flashes)
    path.write_bytes(path.read_bytes()[:-1])
    with pytest.raises(InputError, match="--allow-truncated"):
        read_recording(path)


@pytest.mark.parametrize("stated_length", [500, 0, 123])
@pytest.mark.parametrize("kind", ["<i2", "<i4"])
def test_neuroscan(tmp_path, kind, stated_length):
    samples, header = COUNTS.astype(kind).tobytes(), bytearray(900 + 2 * 75)
    struct.pack_into("<H4xH", header, 370, 2, 100)
    struct.pack_into("<i", header, 864, stated_length)
    struct.pack_into("<i", header, 886, len(header) + len(samples))
    for k, name in enumerate([b"C3", b"C4"]):
        struct.pack_into("<19s2f32xf8xf", header, 900 + 75 * k, name, k, 1 - k, 204.8, 0.1)
    event = struct.pack("<HBBl", 7, 0, 0, len(header) + 201 * len(samples) // 500)
    (tmp_path / "a.cnt").write_bytes(header + samples + struct.pack("<Bll", 1, 8, 0) + event)
    assert_reads(tmp_path / "a.cnt", (Event("7", 200),))


def test_ant(tmp_path):
    channels = pyeep.create_channel_info()
    for name in ("C3", "C4"):
        pyeep.add_channel(channels, name, "CPz", "uV")
    file = pyeep.write_cnt(str(tmp_path / "a.cnt"), 100, channels, 0)
    pyeep.add_samples(file, EEG.ravel().tolist(), 2)
    pyeep.close(file)
    assert_reads((tmp_path / "a.cnt").rename(tmp_path / "A.CNT"))
    (tmp_path / "b.cnt").write_bytes((tmp_path / "A.CNT").read_bytes()[:900])
    with pytest.raises(InputError, match="cut short"):
        read_recording(tmp_path / "b.cnt")


@pytest.mark.parametrize("in_counts", [False, True])
def test_egi_simple_binary(tmp_path, in_counts):
    version, bits, extent, values = (2, 12, 512, EEG * 8) if in_counts else (4, 0, 0, EEG)
    header = struct.pack(">i6hi5hih", version, 2020, *[1] * 5, 0, 100, 2, 1, bits, extent, 500, 1)
    frames = np.column_stack([values, np.arange(500) // 5 == 40])
    frames = frames.round().astype(">i2") if in_counts else frames.astype(">f4")
    (tmp_path / "a.raw").write_bytes(header + b"left" + frames.tobytes())
    recording = read_recording(tmp_path / "a.raw")
    assert (recording.channels, recording.events) == (("E1", "E2"), (Event("left", 200),))
    np.testing.assert_allclose(recording.samples, EEG, atol=0.07)


def test_an_mff_folder_is_one_recording(tmp_path):
    samples, writer = BinWriter(sampling_rate=100), mffpy.Writer(str(path := tmp_path / "a.mff"))
    samples.add_block(np.resize(EEG.T, (33, 500)).astype(np.float32))
    writer.addxml("fileInfo", recordTime=datetime(2020, 1, 1, tzinfo=UTC))
    writer.add_coordinates_and_sensor_layout("HydroCel GSN 32 1.0")
    writer.addbin(samples)
    writer.write()
    assert as_recordings(path) == as_recordings(tmp_path) == [path]
    recording = read_recording(path)
    assert (recording.channels[:2], recording.sample_rate) == (("E1", "E2"), 100)
    np.testing.assert_allclose(recording.samples[:, :2], EEG, atol=1e-4)


def test_an_ahdr_has_a_value_more_than_its_channels(tmp_path):
    details = {"sfreq": 100, "ch_names": ["C3", "C4"], "events": np.array([[40, 3]])}
    pybv.write_brainvision(data=EEG.T * 1e-6, fname_base="a", folder_out=tmp_path, **details)
    np.column_stack([COUNTS, np.zeros(500)]).astype("<f4").tofile(tmp_path / "a.eeg")
    for ending in ("hdr", "mrk"):
        (tmp_path / f"a.v{ending}").rename(tmp_path / f"a.A{ending.upper()}")
    for name in ("a.AHDR", "a.eeg"):
        assert_reads(tmp_path / name, (Event("Stimulus/S  3", 40),))


def test_gdf_with_missing_samples_and_a_rejected_trial(tmp_path):
    counts = COUNTS.copy()
    counts[100:150], counts[20, 0] = -1000, -1000
    events = {150: 32766, 200: 768, 201: 1023, 220: 769, 350: 768, 370: 770}
    fixed = b"GDF 1.25" + b"X X".ljust(160) + b"2020010112000000"
    fixed += struct.pack("<q44xq3I", 768, 1, 5, 1, 2)
    channels = b"C3".ljust(16) + b"C4".ljust(16) + b" " * 160 + b"uV".ljust(8) + b"\xb5V".ljust(8)
    channels += struct.pack("<4d4q", -100, -100, 100, 100, -1000, -1000, 1000, 1000) + b" " * 160
    channels += struct.pack("<4i64x", 500, 500, 3, 3)
    table = struct.pack("<BHxI6I6H", 1, 100, 6, *(at + 1 for at in events), *events.values())
    (tmp_path / "a.gdf").write_bytes(fixed + channels + counts.T.astype("<i2").tobytes() + table)
    recording = read_recording(tmp_path / "a.gdf")
    expected = counts / 10
    expected[100:150] = np.nan
    np.testing.assert_allclose(recording.samples, expected, atol=1e-4)
    assert (recording.bad_spans, len(recording.events)) == (((200, 350),), 6)


@pytest.mark.parametrize("suffix", [".dat", ".cnt", ".raw", ".mat", ".npz", ".easy", ".ahdr"])
@pytest.mark.parametrize("content", [b"", bytes(range(256)) * 9], ids=["empty", "foreign"])
def test_a_file_that_is_not_what_its_extension_says(tmp_path, suffix, content):
    (path := tmp_path / f"a{suffix}").write_bytes(content)
    with pytest.raises(InputError, match="Cannot read"):
        read_recording(path)


def test_a_folder_stands_for_its_recordings_and_not_for_what_goes_with_them(tmp_path):
    def found(**sizes):
        for name, size in sizes.items():
            (tmp_path / name.replace("_dot_", ".")).write_bytes(bytes(size))
        return [path.name for path in as_recordings(tmp_path)]

    assert found(a_dot_mat=900, notes_dot_txt=9, b_dot_dat=900) == ["a.mat"]
    assert found(c_dot_csv=9000, c_intervalMarker_dot_csv=9) == ["c.csv", "notes.txt"]
    assert found(d_dot_gdf=9) == ["d.gdf"]
