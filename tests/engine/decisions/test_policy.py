import numpy as np
import pytest

from bciserve.engine import Accumulator, FixedWindow, LeakyIntegrator, Session
from support import LEFT, REST, RIGHT, toy


def command_times(samples, **settings):
    decisions = Session(toy(), ("C3", "C4", "Cz"), 100, **settings).feed(samples)
    return [(each.command, each.sample_index / 100) for each in decisions if each.command]


@pytest.mark.parametrize("rate", [5, 20, 100])
def test_times_mean_the_same_at_any_decision_rate(rate):
    policy = LeakyIntegrator(time_constant=1, threshold=0.8, pause=2)
    rise = np.log((1 - 1 / 3) / (1 - 0.8))
    (name, first), (_, second) = command_times([LEFT] * 600, decision_rate=rate, policy=policy)
    assert name == "left"
    assert first == pytest.approx(0.5 + rise, abs=1.01 / rate)
    assert second - first == pytest.approx(2 + rise, abs=1.01 / rate)


@pytest.mark.parametrize("rate", [4, 20, 100])
def test_the_fixed_window_speaks_once_in_each_window(rate):
    commands = command_times([LEFT] * 200 + [RIGHT] * 200, decision_rate=rate, policy=FixedWindow())
    names, times = zip(*commands, strict=True)
    assert (names[0], names[-1]) == ("left", "right")
    assert np.diff(times) == pytest.approx(0.5)


@pytest.mark.parametrize("rate", [5, 20, 100])
def test_evidence_reaches_the_bound_at_the_same_time_at_any_rate(rate):
    policy, score = Accumulator(bound=3, neutral=0.7), 0.6
    odds = np.exp(50 * score / 10) / 2
    windows = 3 / np.log(odds / (0.7 / 0.3))
    (_, first), *_ = command_times([[score, 0, 0]] * 300, decision_rate=rate, policy=policy)
    assert first == pytest.approx(0.5 + 0.5 * windows, abs=1.01 / rate)


def test_the_samples_that_earned_a_command_do_not_earn_another():
    commands = command_times([LEFT] * 600, window=2, policy=Accumulator(pause=0))
    assert len(commands) > 1
    assert np.diff([time for _, time in commands]).min() > 2


def test_clear_intent_reaches_the_bound_sooner():
    clear, faint = (
        command_times([[score, 0, 0]] * 600, policy=Accumulator(bound=2))[0][1]
        for score in (5, 0.4)
    )
    assert clear < faint - 1


@pytest.mark.parametrize("policy", [FixedWindow(), LeakyIntegrator(), Accumulator()])
def test_rest_never_gives_a_command(policy):
    assert command_times([REST] * 2000, policy=policy) == []
    assert command_times([LEFT] * 300, policy=policy)


def test_weak_evidence_never_gives_a_command():
    assert command_times([[0.3, 0, 0]] * 2000) == []


def test_doubt_drops_pending_evidence():
    [(_, clean)] = command_times([LEFT] * 200)
    [(_, delayed)] = command_times([LEFT] * 149 + [[np.nan] * 3] + [LEFT] * 200)
    assert delayed == pytest.approx(1.5 + clean)
