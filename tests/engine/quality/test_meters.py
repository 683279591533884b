"""The meters' kernels, beside plain versions of the same arithmetic."""

import numpy as np
import pytest

from bciserve.engine._quality.artifact_meter import ArtifactMeter
from bciserve.engine._quality.eeg_meter import EegMeter

TIMES = np.arange(64) / 256


@pytest.mark.parametrize(("hertz", "kind"), [(2, 0), (50, 1), (60, 1), (78, 2)])
def test_a_wave_counts_for_its_own_kind_of_artifact(hertz, kind):
    wave = 500 + np.cos(2 * np.pi * hertz * (TIMES + 1 / 512))[:, None] * [2, 20]
    powers = ArtifactMeter(64, 2, 256, 256)(wave)
    assert powers[kind] == pytest.approx([2, 200], rel=0.15)
    assert (np.delete(powers, kind, axis=0) < 0.1 * powers[kind]).all()


@pytest.mark.parametrize("frames", [1, 2])
def test_the_measures_of_a_frame_are_those_of_its_windowed_spectrum(frames):
    random, length = np.random.default_rng(0), 256
    signal = random.normal(size=(128 + 128 * frames, 3)) @ random.random((3, 3))
    signal += 7e4 + 3 * np.sin(2 * np.pi * 20.3 / 256 * np.arange(len(signal)))[:, None]
    meter = EegMeter(3, 32, 256)
    ended = [meter.take(np.ascontiguousarray(x.T)) for x in signal.reshape(-1, 32, 3)]
    assert np.flatnonzero(ended).tolist() == [7, 11][:frames]

    frame, window = signal[-length:], 1 - np.cos(2 * np.pi * np.arange(length) / length)
    spectrum = np.fft.rfft((frame - frame[0]) * window[:, None], axis=0)[2:44]
    powers = np.abs(spectrum) ** 2 / (0.75 * length**2)
    tone = np.abs(np.arange(2, 44) - 20) <= 2
    phases = (spectrum / np.abs(spectrum))[:29][~tone[:29]]
    in_phase = (phases.T @ phases.conj()).real / len(phases) - np.eye(3)
    steps = [np.square(frame[k:] - frame[:-k]).sum(axis=0) / length for k in (1, 2)]
    np.testing.assert_allclose(meter.in_band, powers.sum(axis=0) / frame.var(axis=0))
    np.testing.assert_allclose(meter.purity, powers[tone].sum(axis=0) / powers.sum(axis=0))
    np.testing.assert_allclose(meter.likeness, in_phase.max(axis=0))
    np.testing.assert_allclose(
        meter.memory, np.abs(1 - steps / (2 * frame.var(axis=0))).max(axis=0)
    )
