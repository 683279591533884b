import numpy as np
import pytest

from bciserve.engine import LeakyIntegrator, Session
from support import toy

LEFT, REST = [5, 0, 0], [0, 0, 5]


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


def test_rest_never_gives_a_command():
    assert command_times([REST] * 2000) == []


def test_weak_evidence_never_gives_a_command():
    assert command_times([[0.3, 0, 0]] * 2000) == []


def test_doubt_drops_pending_evidence():
    [(_, clean)] = command_times([LEFT] * 200)
    [(_, delayed)] = command_times([LEFT] * 149 + [[np.nan] * 3] + [LEFT] * 200)
    assert delayed == pytest.approx(1.5 + clean)
