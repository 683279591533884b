import numpy as np
import pytest
from scipy.special import softmax

from bciserve.lab._scoring import metrics
from bciserve.lab._scoring.temperature import fit_temperature


def test_wolpaw_rate():
    assert metrics.bits_per_minute(1, 4, 2) == 60
    assert metrics.bits_per_minute(0.9, 2, 60) == pytest.approx(0.531, abs=1e-3)
    assert metrics.bits_per_minute(0.1, 2, 1) == 0


def test_interval_and_chance():
    assert metrics.confidence_interval(8, 10) == pytest.approx((0.490, 0.943), abs=1e-3)
    assert metrics.chance_level(np.array([0, 0, 0, 1]), 3) == 0.75
    assert metrics.luck_limit(0.5, 20) == 0.7


def test_calibration_error_weighs_each_bin_by_its_trials():
    confidences, right = np.array([0.55, 0.55, 1, 1, 1, 1]), np.array([1, 0, 1, 1, 1, 0], bool)
    assert metrics.calibration_error(confidences, right) == pytest.approx((0.1 + 1) / 6)


@pytest.mark.parametrize("priors", [None, np.array([0.8, 0.2])])
def test_the_true_temperature_is_found(priors):
    random = np.random.default_rng(0)
    evidence = random.normal(0, 1.5, (4000, 2))
    chances = softmax(evidence + (0 if priors is None else np.log(priors)), axis=1)
    labels = (random.random(4000) < chances[:, 1]).astype(int)
    assert fit_temperature(50 * evidence[:, None], labels, priors) == pytest.approx(50, rel=0.1)
