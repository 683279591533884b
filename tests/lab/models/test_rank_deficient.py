"""Signals with fewer independent directions than channels."""

import numpy as np
import pytest

from bciserve.lab import Event, Recording, decode, train

RATE, CHANNELS = 100, ("C3", "C4", "Cz", "Pz")
LABELS = "ab" * 6
EPOCHS, FLICKERS = {"span": (0, 0.3), "epochs": True}, {"frequencies": [11, 19]}


def mixed(mixing, seed):
    """Simulated: each class has a rhythm in a source of its own."""
    sources = np.random.default_rng(seed).normal(0, 5, (300 + 100 * len(LABELS), len(mixing)))
    events = [Event(name, 200 + 100 * number) for number, name in enumerate(LABELS)]
    for name, onset in events:
        rhythm = np.sin(2 * np.pi * {"a": 11, "b": 19}[name] * np.arange(100) / RATE)
        sources[onset : onset + 100, "ab".index(name)] += 10 * rhythm
    return Recording(sources @ mixing, CHANNELS, RATE, events, simulated=True)


AVERAGE_REFERENCE = np.eye(4) - 1 / 4
TWO_SOURCES = np.array([[1, 0.3, 0.7, -0.4], [0.2, 1, 0.6, 0.9]])


@pytest.mark.parametrize(
    ("model", "mixing", "settings"),
    [
        ("csp", np.eye(4), {"reference": "average"}),
        ("csp", TWO_SOURCES, {}),
        ("fbcsp", AVERAGE_REFERENCE, {}),
        ("cca", AVERAGE_REFERENCE, FLICKERS),
        ("riemann", TWO_SOURCES, {}),
        ("tangent", TWO_SOURCES, {}),
        ("erp", AVERAGE_REFERENCE, EPOCHS),
    ],
)
def test_no_model_learns_from_rounding_errors(model, mixing, settings, tmp_path):
    settings = {"span": (0, 1), "model": model, "classes": ["a", "b"]} | settings
    decoder = train([mixed(mixing, 0)], out=tmp_path / "a.onnx", **settings)
    assert decoder.manifest.provenance.held_out.accuracy > 0.9
    exact = mixed(mixing, 1)
    rounding = 1 + 1e-6 * np.random.default_rng(0).standard_normal(exact.samples.shape)
    rounded = Recording(exact.samples * rounding, CHANNELS, RATE, exact.events)
    first, second = (
        np.log([each.probabilities for each in decode(decoder, signal) if each.label])
        for signal in (exact, rounded)
    )
    assert len(first) > 5
    np.testing.assert_allclose(first, second, atol=0.005)
