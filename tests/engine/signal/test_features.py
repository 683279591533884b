"""The feature steps' kernels, beside plain versions of the same arithmetic."""

import numpy as np
import pytest
from hypothesis import given
from scipy.linalg import sqrtm
from scipy.signal import butter, lfilter, sosfilt

from bciserve.engine import DecoderError
from bciserve.engine._signal.baseline import Baseline
from bciserve.engine._signal.covariance import Covariance
from bciserve.engine._signal.flicker import Flicker
from support import chunk_sizes, chunks, toy

RATE, WINDOW = 100, 200
SIGNAL = np.random.default_rng(0).normal(size=(730, 6)) @ np.random.default_rng(1).random((6, 6))
CENTRE = np.array([np.cov(each.T) for each in np.hsplit(SIGNAL, 2)])


def extracted(step, signal, sizes):
    extractor = step.extractor(6, RATE, WINDOW, step.baseline(6))
    for chunk in chunks(signal, sizes):
        extractor.absorb(chunk)
    return extractor.read()


def smoothed(values, seconds):
    kept = np.exp(-1 / (seconds * RATE))
    return lfilter([1 - kept], [1, -kept], values, axis=0)


@given(sizes=chunk_sizes)
def test_a_lines_strength_is_its_amplitude_over_its_noise(sizes):
    expected = []
    for line in (13, 21.5):
        shifted = SIGNAL * np.exp(2j * np.pi * line * np.arange(len(SIGNAL)) / RATE)[:, None]
        near = sosfilt(butter(2, 3, fs=RATE, output="sos"), shifted, axis=0)
        noise = smoothed((near[:, :, None] * near[:, None].conj()).real, 0.4)[-1]
        precision = np.linalg.inv(noise + 1e-3 * noise.trace() / 6 * np.eye(6))
        for seconds in (0.15, 0.3, 0.6) * 2:
            amplitude = smoothed(smoothed(shifted, seconds), seconds)[-1]
            expected.append(
                np.sqrt(4 * seconds * 6.66 * (amplitude.conj() @ precision @ amplitude))
            )
    features = extracted(Flicker(lines=(13, 21.5)), SIGNAL, sizes)
    np.testing.assert_allclose(features[:12], np.real(expected), rtol=1e-5)


@pytest.mark.parametrize("gain", [1e-9, 1e9])
def test_flicker_features_have_no_unit(gain):
    step = Flicker(lines=(13,))
    scaled, plain = extracted(step, gain * SIGNAL, [50]), extracted(step, SIGNAL, [50])
    np.testing.assert_allclose(scaled, plain, atol=1e-6)


@given(sizes=chunk_sizes)
def test_covariances_are_recentred_and_mapped(sizes):
    expected, eye = [], np.eye(3)
    for window, centre in zip(np.hsplit(SIGNAL[-WINDOW:], 2), CENTRE, strict=True):
        covariance, mean = window.T @ window / WINDOW, centre * (1 + 0.05 * eye)
        covariance += 0.05 * np.mean(covariance.diagonal() / mean.diagonal()) * mean * eye
        whitener = np.linalg.inv(sqrtm(mean))
        recentred = whitener @ covariance @ whitener
        mapped = 2 * (recentred - eye) @ np.linalg.inv(recentred + eye)
        expected += list((mapped * np.sqrt(2 - eye))[np.tril_indices(3)])
    features = extracted(Covariance(centre=CENTRE.tolist()), SIGNAL, sizes)
    np.testing.assert_allclose(features, expected, atol=1e-5)


def test_a_channel_that_is_flat_or_a_copy_leaves_the_features_finite():
    signal = SIGNAL[:, [0, 0, 2, 3, 3, 5]] * [1, 1, 0, 1, 1, 0]
    centre = [np.cov(each.T).tolist() for each in np.hsplit(signal, 2)]
    for step in (Covariance(centre=centre), Flicker(lines=(13,))):
        extractor = step.extractor(6, RATE, WINDOW, step.baseline(6))
        extractor.absorb(np.ascontiguousarray(signal))
        extractor.adapt(1)
        assert np.isfinite(extractor.read()).all()


def test_a_huge_artifact_leaves_no_trace_in_the_covariances():
    step, spoilt = Covariance(centre=CENTRE.tolist()), SIGNAL.copy()
    spoilt[100] = 1e11
    np.testing.assert_array_equal(extracted(step, spoilt, [7]), extracted(step, SIGNAL, [7]))


def test_one_loud_stretch_moves_a_baseline_only_so_far():
    baseline = Baseline(2, 3, memory=60)
    baseline.add(CENTRE, 10)
    baseline.add(1e6 * CENTRE, 1)
    assert 1.2 < (baseline.means / CENTRE).min() <= (baseline.means / CENTRE).max() < 1.3


@pytest.mark.parametrize(
    "centre", [[[[1, 0], [0, 1]]], [[[1]], [[1]]], [[[1, 0, 0], [0, 1], [0, 0, 1]]], [[]]]
)
def test_a_step_that_does_not_fit_never_reaches_a_kernel(centre):
    features = {"type": "covariance", "centre": centre}
    with pytest.raises((DecoderError, ValueError), match="square matrix"):
        toy(format_version=2, kind="window", features=features)
