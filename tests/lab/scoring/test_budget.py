import numpy as np
import pytest

from bciserve.engine import Decoder
from bciserve.lab import evaluate
from bciserve.lab._scoring.false_rate import (
    CANDIDATE_POLICIES,
    CAUTIOUS,
    choose_policy,
    upper_bound,
)

CALM, STIRRED = [0.05, 0.05, 0.9], [0.88, 0.06, 0.06]


def choose(idle, budget=0.5):
    return choose_policy(idle, "rest", 2, 1 / 8, 2, budget)


def test_no_event_in_a_minute_bounds_the_rate_at_three():
    assert upper_bound(0, 1) == pytest.approx(-np.log(0.05))


def test_a_quiet_minute_is_no_reason_to_loosen_the_default():
    policy, rate = choose([CALM] * 480)
    assert (policy, rate.per_minute, rate.minutes) == (CAUTIOUS, 0, 1)
    assert rate.upper_bound > rate.budget


def test_ten_quiet_minutes_or_a_larger_budget_are():
    assert choose([CALM] * 4800)[0] == choose([CALM] * 480, budget=4)[0] == CANDIDATE_POLICIES[0]


def test_false_commands_make_the_policy_stricter():
    policy, rate = choose(([CALM] * 56 + [STIRRED] * 24) * 6)
    assert CANDIDATE_POLICIES.index(policy) > CANDIDATE_POLICIES.index(CAUTIOUS)
    assert rate.per_minute <= 0.5


def test_a_budget_that_cannot_be_kept_is_warned_of(caplog):
    policy, rate = choose([[0.999, 0.0005, 0.0005]] * 480)
    assert (policy, rate.per_minute > rate.budget) == (CANDIDATE_POLICIES[-1], True)
    assert "over the budget" in caplog.text


def test_a_few_seconds_measure_nothing():
    assert choose([CALM] * 20) == (CAUTIOUS, None)


def test_training_states_the_false_rate_and_evaluation_the_trade(files, unseen):
    rate = Decoder.load(files["window"]).manifest.false_rate
    assert (rate.measured_on, rate.budget) == ("rest", 0.5)
    assert rate.per_minute < rate.upper_bound
    result = evaluate(files["window"], [unseen])
    [same] = [each for each in result.trade if each.policy == result.control.policy]
    assert (same.hits, same.wrong) == (result.control.hits, result.control.wrong)
    assert result.trade[0].median_delay < (result.trade[-1].median_delay or np.inf)
