import logging
import os

import mne
import numpy as np
import pytest

from bciserve.client import Client, ClientError
from bciserve.lab import read_recording
from bciserve.server._recording import brainvision
from support import ServerThread, eventually, server_process, toy_file

TOY = ["C3", "C4", "Cz"], 100
SIGNAL = np.random.default_rng(0).normal(0, 1, (600, 3)).astype(np.float32)


@pytest.fixture
def client(server, user):
    with Client(server, user=user) as client:
        client.push(toy_file())
        yield client


def test_nothing_is_recorded_unless_asked_for(client):
    with client.open(*TOY) as stream:
        stream.send(SIGNAL)
    assert client.recordings() == []


def test_mne_opens_the_samples_markers_and_decisions(client, tmp_path):
    with client.open(*TOY, unit="mV", replay=True) as stream:
        stream.send(SIGNAL[:100])
        eventually(lambda: client.sessions()[0].sample_index == 100)
        client.start_recording()
        assert client.mark("from the lab") == 100
        stream.send(SIGNAL[100:300])
        stream.mark("left")
        stream.send(SIGNAL[300:])
    [info] = client.stop_recording()
    assert (info.duration, info.failure, info.growing) == (5, "", False)

    header = client.fetch_recording(tmp_path)
    raw = mne.io.read_raw(header, verbose="error")
    np.testing.assert_allclose(raw.get_data().T, SIGNAL[100:] * 1e-3, rtol=1e-6)
    assert (raw.ch_names, raw.info["sfreq"], list(raw.annotations.onset)) == (*TOY, [0, 2])
    assert read_recording(header).events == (("from the lab", 0), ("left", 200))

    stored, given = mne.read_annotations(header.with_suffix(".decisions.txt")), stream.poll()[10:]
    assert list(stored.description) == [*(each.status for each in given), "lost_signal"]
    stored = stored[:-1]
    assert [each["command"] for each in stored.extras] == [each.command for each in given]
    np.testing.assert_allclose(stored.onset, [each.sample_index / 100 - 1 for each in given])


def test_lost_samples_keep_later_markers_in_place(client, tmp_path):
    client.start_recording()
    with client.open(*TOY, replay=True, simulated=True) as stream:
        for lost in (3, 50, 10**12):
            stream.send(SIGNAL[:200])
            stream.skip(lost)
            stream.send([[7, 7, 7]])
            stream.mark("after")
    client.stop_recording()
    recording = read_recording(client.fetch_recording(tmp_path))
    assert recording.simulated
    assert [recording.samples[at - 1, 0] for _, at in recording.events] == [7, 7, 7]
    assert np.isnan(recording.samples[:, 0]).sum() == 50 + 1000


def test_names_stay_text(client, tmp_path):
    client.push(toy_file(classes=("=1+1,#", "-x\n", "rest")))
    client.start_recording()
    with client.open([*TOY[0], "a,b\nCh9=c"], 100, replay=True) as stream:
        stream.mark("x,y\nMk7=Comment,forged,1,1,0")
        stream.send(np.c_[SIGNAL, SIGNAL[:, 0]])
    client.stop_recording()
    header = client.fetch_recording(tmp_path)
    recording = read_recording(header)
    assert recording.channels[3] == "a,b Ch9=c"
    assert recording.events == (("x,y Mk7=Comment,forged,1,1,0", 0),)
    labels = {x["label"] for x in mne.read_annotations(header.with_suffix(".decisions.txt")).extras}
    assert labels == {"", "%3D1%2B1%2C%23", "%2Dx%0A", "rest"}


def test_a_user_with_no_decoder_records_and_then_gets_one(server):
    with Client(server, user="newcomer") as client:
        client.start_recording()
        with client.open(*TOY, decision_rate=5, replay=True) as stream:
            stream.send(SIGNAL[:200])
            eventually(lambda: client.sessions()[0].sample_index == 200)
            client.push(toy_file())
            stream.send(SIGNAL[200:220])
        assert client.stop_recording()[0].duration == 2.2
    outcomes = [(each.sequence, each.sample_index, each.status) for each in stream.poll()]
    assert outcomes[-2:] == [(10, 200, "no_decoder"), (11, 220, "ok")]


def test_starting_twice_or_stopping_twice_is_refused(client):
    client.start_recording()
    with pytest.raises(ClientError, match="already being recorded"):
        client.start_recording()
    client.stop_recording()
    with pytest.raises(ClientError, match="not being recorded"):
        client.stop_recording()


def test_a_recording_is_readable_after_a_kill(tmp_path):
    with (
        server_process("--store", tmp_path) as doomed,
        Client(doomed.address, user="ann") as client,
    ):
        client.start_recording()
        with client.open(*TOY, replay=True) as stream:
            stream.mark("cue", 10)
            stream.send(SIGNAL)
            eventually(lambda: [each.duration for each in client.recordings()] == [6])
            doomed.kill()
    [header] = tmp_path.rglob("*.vhdr")
    assert mne.io.read_raw(header, verbose="error").n_times == 600
    assert read_recording(header).events == (("cue", 10),)


def test_a_full_disk_stops_the_recording_loudly_and_not_the_decoding(tmp_path, monkeypatch, caplog):
    class SmallDisk:
        def __getattr__(self, name):
            return getattr(os, name)

        def write(self, file, data):
            if (room := 4001 - os.fstat(file).st_size) <= 0:
                raise OSError(28, "No space left on device")
            return os.write(file, data[:room])

    monkeypatch.setattr(brainvision, "os", SmallDisk())
    with ServerThread(store=tmp_path) as running, Client(running.address, user="ann") as client:
        client.push(toy_file())
        client.start_recording()
        with client.open(*TOY, replay=True) as stream:
            stream.send(SIGNAL[:200])
            eventually(lambda: [each.duration for each in client.recordings()] == [2])
            stream.send(SIGNAL[200:400])
            assert "No space left" in eventually(lambda: stream.info.recording_failure)
            stream.send(SIGNAL[400:])
        assert [each.sample_index for each in stream.poll()] == list(range(10, 601, 10))
        assert "No space left" in client.stop_recording()[0].failure
        assert "No space left" in client.recordings()[0].failure
        kept = read_recording(client.fetch_recording(tmp_path / "copy")).samples
    np.testing.assert_allclose(kept, SIGNAL[: len(kept)], rtol=1e-6)
    assert len(kept) >= 200
    assert any(x.levelno == logging.ERROR and "server" in x.name for x in caplog.records)


@pytest.mark.parametrize("window", [-5, 0, 61, float("nan")])
def test_a_session_with_no_decoder_refuses_an_impossible_window(server, window):
    with Client(server, user="unready") as client:
        client.start_recording()
        with pytest.raises(ClientError, match="window of"):
            client.open(*TOY, window=window)
        client.stop_recording()
