"""What was stored with a release still opens, and what was written against it still runs."""

import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest

from bciserve import lab
from bciserve.client import Client, ClientError
from bciserve.engine import Decoder
from bciserve.server._service.config import load_config
from release import interface
from release.pin import CHANNELS, RATE, TRAINED, few_channels
from support import ServerThread

PINNED = sorted(Path(__file__).with_name("pinned").iterdir())


@pytest.fixture(scope="module", params=PINNED, ids=lambda folder: folder.name)
def release(request):
    return request.param


@pytest.fixture(scope="module")
def recording(release):
    [header] = release.rglob("*.vhdr")
    return lab.read_recording(header)


def read(release, name):
    return json.loads((release / f"{name}.json").read_text())


def decoder_of(release, user):
    version = read(release, f"store/users/{user}/active")["version"]
    return Decoder.load(release / "store" / "users" / user / f"{version}.onnx")


def assert_as_pinned(decisions, pinned):
    outcomes = [[each.sample_index, each.status, each.command] for each in decisions]
    assert outcomes == [each[:3] for each in pinned]
    probabilities = [each.probabilities for each in decisions]
    np.testing.assert_allclose(probabilities, [each[3] for each in pinned], atol=1e-4, rtol=0)


def test_its_recording_is_whole(release, recording):
    facts = read(release, "facts")
    assert (list(recording.channels), recording.sample_rate) == (CHANNELS, RATE)
    assert (len(recording.samples), recording.simulated) == (facts["samples"], True)
    assert list(map(list, recording.events)) == facts["events"]
    np.testing.assert_allclose(recording.samples.sum(axis=0, dtype=float), facts["sums"])


@pytest.mark.parametrize("user", [*TRAINED, "own"])
def test_its_decoders_decide_as_they_did(release, recording, user):
    decisions = lab.decode(decoder_of(release, user), recording)
    assert_as_pinned(decisions, read(release, "decisions")[user])


@pytest.mark.parametrize("user", TRAINED)
def test_its_decoders_can_be_trained_further(release, recording, user, tmp_path):
    base, more = decoder_of(release, user), lab.SimulatedPerson(RATE, seed=1).record(4)
    tuned = lab.train([few_channels(more)], base=base, out=tmp_path / "tuned.onnx")
    assert tuned.manifest.provenance.parent == base.version
    assert lab.evaluate(tuned, [recording]).auc > 0.7


def test_its_default_decoder_gets_a_report(release, recording, tmp_path):
    lab.evaluate(decoder_of(release, "imagery"), [recording], report=tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    ensemble = "What auto chose", "Linear weights: riemann", "most excites"
    assert all(x in page for x in (ensemble if release.name == "d9c7eb3" else ["Linear weights"]))


def test_a_server_takes_over_its_store_and_tokens(release, recording, tmp_path):
    facts, store = read(release, "facts"), shutil.copytree(release / "store", tmp_path / "store")
    with ServerThread(store=store) as server:
        with Client(server.address, user="imagery", token=facts["game token"]) as game:
            with game.open(CHANNELS, RATE, replay=True) as stream:
                stream.send(recording.samples)
            assert_as_pinned(stream.poll(), read(release, "decisions")["imagery"])
            with pytest.raises(ClientError, match="token"):
                game.rollback()
        with Client(server.address, user="imagery", token=facts["admin token"]) as admin:
            assert [(x.model, x.active) for x in admin.decoders()] == [
                ("auto", True),
                ("ernn", False),
            ]
            assert admin.rollback() == decoder_of(release, "stream").version
            fetched = lab.read_recording(admin.fetch_recording(tmp_path))
            np.testing.assert_array_equal(fetched.samples, recording.samples)


def test_each_of_its_settings_is_taken(release):
    stored = tomllib.loads((release / "settings.toml").read_text())
    paths = {key: str(release / stored[key]) for key in ("store", "tls_cert", "tls_key")}
    loaded = load_config(release / "settings.toml", {}, {})
    assert loaded.model_dump(mode="json", exclude_unset=True) == stored | paths


@pytest.mark.parametrize("part", ["signatures", "flags"])
def test_its_programs_still_run(release, part):
    assert list(interface.breaks(read(release, part), getattr(interface, part)())) == []


@pytest.mark.parametrize(
    ("changed", "complaint"),
    [
        (lambda a, b=1, *, c=2, d=3: None, None),
        (lambda a, b=1, c=2: None, None),
        (lambda a, b=1: None, "c is gone"),
        (lambda a, *, b=1, c=2: None, "b is passed in another way"),
        (lambda a, d=0, b=1, *, c=2: None, "b has moved"),
        (lambda a, b=5, *, c=2: None, "b has another default"),
        (lambda a, b=1, *, c=2, d: None, "d is new, and required"),
    ],
)
def test_a_break_is_noticed(changed, complaint):
    old, new = ({"f": interface._parameters(f)} for f in (lambda a, b=1, *, c=2: None, changed))
    assert list(interface.breaks(old, new)) == ([f"f: {complaint}"] if complaint else [])
    assert list(interface.breaks(old, {})) == ["f is gone"]
