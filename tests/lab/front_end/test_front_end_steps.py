import dataclasses

import numpy as np
import pytest
from scipy.signal import periodogram

from bciserve.engine import InputError
from bciserve.engine._signal.front_end import FrontEnd
from bciserve.lab import evaluate, train
from bciserve.lab._export.to_onnx import read_weights
from support import CLASSES


@pytest.fixture
def made(training, tmp_path):
    def made(recording=training, **settings):
        settings = {"classes": CLASSES, "model": "csp", "out": tmp_path / "a.onnx"} | settings
        return train([recording], **settings)

    return made


def features(decoder, samples):
    front_end = FrontEnd(decoder.manifest.front_end)
    return front_end(samples.astype(float))[512:]


def test_a_notch_removes_the_mains(made, unseen):
    def hum(**settings):
        decoder = made(band=(8, 60), scaling="none", **settings)
        frequencies, power = periodogram(features(decoder, unseen.samples), 128, axis=0)
        return power[np.abs(frequencies - 50) < 0.05].sum()

    assert hum(notch=50) < hum() / 1000


def test_the_average_reference_removes_what_all_channels_share(made, unseen):
    decoder = made(reference="average")
    shared = np.random.default_rng(0).normal(0, 100, (len(unseen.samples), 1))
    clean = features(decoder, unseen.samples)
    np.testing.assert_allclose(features(decoder, unseen.samples + shared), clean, atol=1e-6)


def test_the_blink_filter_removes_blinks_and_leaves_the_rest(made, training):
    def peaks(**settings):
        decoder = made(band=(1, 30), scaling="none", **settings)
        return np.abs(features(decoder, training.samples)).max(axis=0)

    kept = dict(zip(training.channels, peaks(remove_blinks=True) / peaks(), strict=True))
    assert kept["Fp1"] < 0.5
    assert kept["O1"] > 0.9


def test_moving_standardisation_follows_a_change_of_gain(made, unseen):
    assert features(made(scaling="moving"), unseen.samples * 10)[2000:].std() == pytest.approx(
        1, abs=0.2
    )
    assert features(made(scaling="fixed"), unseen.samples * 10).std() == pytest.approx(10, abs=2)


@pytest.fixture
def spiked(training):
    samples = training.samples.copy()
    samples[training.events[2].sample_index + 150] += 20_000
    return dataclasses.replace(training, samples=samples)


@pytest.mark.parametrize("settings", [{"scaling": "percentile"}, {"reject": 25}])
def test_an_artifact_does_not_set_the_scale(made, spiked, unseen, settings):
    assert features(made(spiked), unseen.samples).std() < 0.2
    assert features(made(spiked, **settings), unseen.samples).std() == pytest.approx(1, abs=0.2)


def test_a_model_with_features_rejects_trials_by_their_signal(made, spiked):
    def weights(**settings):
        return read_weights(made(spiked, model="tangent", **settings))["classifier.weight"].tolist()

    assert weights(reject=1e6) == weights() != weights(reject=25)


def test_decimation_shortens_the_graph_and_keeps_the_score(made, unseen):
    decoder = made(decimate=2)
    assert (decoder.manifest.window, decoder.manifest.graph_length) == (2, 128)
    assert evaluate(decoder, [unseen]).accuracy > 0.85


@pytest.mark.parametrize("settings", [{}, {"frequencies": [13, 17]}])
def test_auto_keeps_to_7_hz_and_above(made, settings):
    decoder = made(model=None, channels=["C3", "C4"], **settings)
    assert decoder.manifest.provenance.model == "auto"
    assert min(each.band[0] for bank in decoder.manifest.front_end for each in bank.filters) >= 7


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"notch": 70}, "notch at 70 Hz is impossible"),
        ({"decimate": 3}, "--decimate from 1 to 2"),
        ({"reject": 0.1}, "leaves too few trials"),
        ({"scaling": "loud"}, "Unknown choice 'loud'"),
        ({"model": "tangent", "decimate": 2}, "Drop --decimate"),
        ({"model": "flicker"}, "needs the flicker frequencies"),
        ({"model": "cca"}, "needs the flicker frequencies"),
        ({"frequencies": [70]}, "frequencies are impossible"),
        ({"frequencies": [13], "band": (30, 40), "model": "auto"}, "outside the band"),
        ({"model": "ernn", "epochs": True}, "scores a stream"),
        ({"epochs": True, "window": 0.3}, "window is its span"),
    ],
)
def test_impossible_steps_are_named(made, settings, message):
    with pytest.raises(InputError, match=message):
        made(**settings)
