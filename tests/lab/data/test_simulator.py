import functools

import numpy as np
import pytest
from scipy.signal import welch

from bciserve.lab import SimulatedPerson


@functools.cache
def four_minutes_of(intent):
    person = SimulatedPerson()
    person.intent = intent
    return person.read(256 * 240)


def power(intent, channel, low, high):
    signal = four_minutes_of(intent)[:, SimulatedPerson.channels.index(channel)]
    frequencies, density = welch(signal, 256, nperseg=512)
    return density[(low <= frequencies) & (frequencies <= high)].mean()


@pytest.mark.parametrize(("intent", "far", "near"), [("left", "C4", "C3"), ("right", "C3", "C4")])
def test_imagining_a_hand_weakens_the_opposite_side(intent, far, near):
    assert power(intent, far, 9, 13) < 0.5 * power("rest", far, 9, 13)
    assert power(intent, near, 9, 13) > 0.9 * power("rest", near, 9, 13)


def test_background_alpha_and_hum():
    assert power("rest", "T7", 2, 4) > 4 * power("rest", "T7", 30, 40)
    assert power("rest", "O1", 9, 11) > 5 * power("rest", "O1", 5, 7)
    assert power("rest", "T7", 50, 50) > 5 * power("rest", "T7", 44, 47)


def test_it_blinks_now_and_then_at_the_forehead():
    signal = four_minutes_of("rest")
    swings = np.abs(signal - np.median(signal, axis=0)) > 80
    front, back = (swings[:, SimulatedPerson.channels.index(name)] for name in ("Fp1", "O1"))
    assert 4 <= len(set(np.flatnonzero(front) // 512)) <= 20
    assert not back.any()


def test_the_seed_fixes_the_signal_however_it_is_read():
    person = SimulatedPerson(seed=3)
    pieces = np.concatenate([person.read(count) for count in (1, 0, 99, 400)])
    np.testing.assert_allclose(pieces, SimulatedPerson(seed=3).read(500), atol=1e-3)
    assert not np.allclose(pieces, SimulatedPerson(seed=4).read(500), atol=1)


def test_what_it_touches_is_marked_as_simulated(training, decoder):
    assert training.simulated
    assert decoder.manifest.provenance.simulated
