import numpy as np
import pytest

from bciserve.engine import Decoder, InputError, LeakyIntegrator
from bciserve.engine._session.handover import Handover
from bciserve.engine._session.served import ServedSession
from support import assert_same_decisions, toy

SOURCE = ["C3", "C4", "Cz"], 100
LEFT = np.array([[5.0, 0, 0]])


def handover_at(session, decoder, signal, oldest=0):
    handover = Handover(session, decoder, *SOURCE, "uV", oldest)
    handover.catch_up([(0, signal[: session.position])])
    return handover


def test_probabilities_keep_the_order_of_the_session():
    signal = np.repeat(LEFT, 200, axis=0)
    (session := ServedSession(toy(), *SOURCE)).feed(signal[:95])
    other = toy(classes=("rest", "right", "left"), channels=("Cz", "C4", "C3"))
    (handover := handover_at(session, other, signal)).complete()
    [decision] = handover.new.feed(signal[95:100])
    assert (decision.label, np.argmax(decision.probabilities)) == ("left", 0)
    assert (decision.sample_index, decision.decoder_version) == (100, other.version)


def test_the_policy_starts_afresh_and_keeps_its_pause():
    signal = np.repeat(LEFT, 2000, axis=0)
    policy = LeakyIntegrator(time_constant=1, threshold=0.8, pause=3)
    first, second = [
        x.sample_index
        for x in ServedSession(toy(), *SOURCE, policy=policy).feed(signal)
        if x.command
    ][:2]

    def next_command_after_a_swap_at(index):
        (session := ServedSession(toy(), *SOURCE, policy=policy)).feed(signal[:index])
        (handover := handover_at(session, toy(window=0.6), signal)).complete()
        return next(x.sample_index for x in handover.new.feed(signal[index:]) if x.command)

    assert next_command_after_a_swap_at(first - 10) > first + 100
    assert next_command_after_a_swap_at(first + 10) == second


def test_a_young_session_waits_for_the_longer_window():
    signal = np.zeros((400, 3))
    (session := ServedSession(toy(), *SOURCE)).feed(signal[:100])
    handover = handover_at(session, toy(window=3), signal)
    assert not handover.ready
    session.feed(signal[100:300])
    assert not handover.ready, "it is behind"
    handover.catch_up([(100, signal[100:300])])
    assert handover.ready


def test_a_long_memory_is_waited_for():
    moving = {"type": "standardise", "mean": [0] * 3, "scale": [1] * 3, "weight": 0.01}
    signal = np.random.default_rng(0).normal(0, 1, (2000, 3))
    (session := ServedSession(toy(), *SOURCE)).feed(signal[:1000])
    assert not handover_at(session, toy(front_end=[moving]), signal, oldest=600).ready
    assert handover_at(session, toy(front_end=[moving]), signal, oldest=400).ready


@pytest.mark.parametrize("rate", [100, 250])
def test_decimation_and_resampling_keep_their_phase(rate):
    signal = np.random.default_rng(0).normal(0, 1, (3000, 3))
    source, new = (SOURCE[0], rate), toy(decimation=4)
    (session := ServedSession(toy(), *source, decision_rate=7)).feed(signal[:2000])
    handover = Handover(session, new, *source, "uV", 1003)
    handover.catch_up([(0, signal[:2000])])
    handover.complete()
    (always := ServedSession(new, *source, decision_rate=7)).feed(signal[:2000])
    actual, expected = handover.new.feed(signal[2000:]), always.feed(signal[2000:])
    for each in (*actual, *expected):
        each.sequence, each.command = 0, ""
    assert_same_decisions(actual, expected)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"classes": ("left", "up", "rest")}, "Its classes are"),
        ({"rest": None}, "rest class"),
        ({"channels": ("C3", "C4", "Pz")}, "Missing channels: 'Pz'"),
    ],
)
def test_a_decoder_that_does_not_fit_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        Handover(ServedSession(toy(), *SOURCE), toy(**changes), *SOURCE, "uV", 0)


def test_a_window_that_was_asked_for_must_fit(files, unseen):
    source = unseen.channels, unseen.sample_rate
    session = ServedSession(Decoder.load(files["stream"]), *source, window=1)
    with pytest.raises(InputError, match="fixed at 2 s"):
        Handover(session, Decoder.load(files["window"]), *source, "uV", 0)
