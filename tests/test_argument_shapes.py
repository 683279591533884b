"""Public functions take what a user would naturally pass."""

import numpy as np
import pandas as pd
import pytest
import torch

from bciserve import client, engine, lab, workflows
from bciserve.engine import InputError, Session
from bciserve.server import Server
from support import CLASSES, LEFT, TOY, toy, toy_file

STRICT = engine.LeakyIntegrator(threshold=0.9)
POLICIES = [
    (STRICT, STRICT),
    (client.LeakyIntegrator(threshold=0.9), STRICT),
    ({"type": "leaky_integrator", "threshold": 0.9}, STRICT),
    (client.Accumulator(bound=2), engine.Accumulator(bound=2)),
    (client.FixedWindow(pause=1), engine.FixedWindow(pause=1)),
    ("accumulator", engine.Accumulator()),
]


@pytest.mark.parametrize(("given", "meant"), POLICIES)
def test_a_policy_means_the_same_to_the_engine_and_the_client(player, given, meant):
    assert Session(toy(), *TOY, policy=given).settings.policy == meant
    with player.open(*TOY, policy=given) as stream:
        assert {"type": stream.info.policy.type, **vars(stream.info.policy)} == meant.model_dump()


def test_the_lab_takes_the_clients_policy(files, unseen):
    def commands(policy):
        return [each.command for each in lab.decode(files["window"], unseen, policy=policy)]

    theirs, ours = client.LeakyIntegrator(threshold=0.9), STRICT
    assert commands(theirs) == commands(ours) != commands(engine.FixedWindow())
    scores = (lab.evaluate(files["window"], unseen, policy=each) for each in (theirs, ours))
    assert next(scores).control == next(scores).control


@pytest.mark.parametrize("bad", [engine.Accumulator, client.Accumulator, 0.8, "eager", {"bond": 1}])
def test_what_is_no_policy_is_refused(player, bad):
    with pytest.raises(InputError, match="policy"):
        Session(toy(), *TOY, policy=bad)
    with pytest.raises(TypeError, match="policy"):
        player.open(*TOY, policy=bad)


@pytest.mark.parametrize(
    "channels", [tuple(TOY[0]), np.array(TOY[0]), pd.Index(TOY[0]), "C3, C4,Cz"]
)
def test_channels_are_any_collection_or_one_text(player, channels):
    assert Session(toy(), channels, np.float32(100)).feed([LEFT] * 50)[-1].label == "left"
    assert Session(toy(), "a,b,c", 100, rename=channels).feed([LEFT] * 50)[-1].label == "left"
    assert lab.Recording(np.zeros((9, 3)), channels, 100).channels == tuple(TOY[0])
    assert (
        lab.read_recording(np.zeros((9, 3)), rename=channels, sample_rate=100).channels[2] == "Cz"
    )
    with player.open(channels, np.int64(100)) as stream:
        assert stream.info.classes


@pytest.mark.parametrize("form", [list, np.array, pd.DataFrame, torch.tensor])
def test_samples_are_any_table(player, form):
    assert Session(toy(), *TOY).feed(form([LEFT] * 50))[-1].label == "left"
    with player.open(*TOY, replay=True) as stream:
        stream.send(form([LEFT] * 50))
        stream.mark(1, np.int64(3))
        stream.skip(np.float64(2))
    assert stream.poll()[-1].label == "left"


def test_a_session_takes_one_sample_a_path_and_a_status_by_name(tmp_path):
    (path := tmp_path / "toy.onnx").write_bytes(toy_file())
    session = Session(path, *TOY)
    assert session.feed(LEFT) == session.feed([]) == []
    assert session.position == 1
    assert session.withhold("lost_signal", "").status is engine.Status.LOST_SIGNAL
    with pytest.raises(InputError, match="cannot be ok"):
        session.withhold("ok", "")
    with pytest.raises(InputError, match="ragged"):
        session.feed([LEFT, [1]])
    with pytest.raises(InputError, match=r"Decoder\.load"):
        engine.Decoder(str(path))


@pytest.mark.parametrize(
    "classes", [["1", "2"], [1, 2], np.array([1, 2]), "1,2", {1: 1, 2: 2}, ["1=1", "2"]], ids=str
)
def test_classes_are_a_list_or_a_map_of_names_or_numbers(training, tmp_path, classes):
    codes = {"left": 1, "right": 2}
    events = [(codes[name], at) for name, at in training.events if name in codes]
    coded = lab.Recording(training.samples, training.channels, training.sample_rate, events)
    settings = {"channels": "C3,C4", "span": np.array([1, 3]), "band": [8, 30], "model": "csp"}
    decoder = lab.train(coded, classes=classes, out=tmp_path / "x.onnx", **settings)
    assert decoder.manifest.classes == ("1", "2")
    assert lab.evaluate(decoder, iter([coded]), classes=classes).trials == len(events)


def test_a_setting_of_the_wrong_form_is_named(training, tmp_path):
    with pytest.raises(InputError, match="`span` cannot be 2"):
        lab.train(training, classes=CLASSES, span=2, out=tmp_path / "x.onnx")


def test_a_decoder_in_memory_is_pushed(player, tmp_path):
    decoder = workflows.starter(
        {"a": 13}, channels="O1,O2", sample_rate=256, out=tmp_path / "x.onnx"
    )
    assert player.push(decoder) == decoder.version


def test_one_origin_needs_no_list(tmp_path):
    server = Server(store=tmp_path, allow_origins="http://game.example")
    assert server._config.allow_origins == ("http://game.example",)
