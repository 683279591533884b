import math
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from bciserve.client import Axis, ClientError, Decision
from bciserve.client._streams import axis as module
from bciserve.v1 import decoding_pb2 as pb
from support import LEFT, REST, RIGHT, TOY, eventually, running, sending

CLASSES = ("left", "right", "rest")


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(module, "time", made := SimpleNamespace(now=0.0))
    made.monotonic = lambda: made.now
    return made


def hold(axis, clock, probabilities, seconds, rate=8, status=pb.STATUS_OK):
    label = CLASSES[probabilities.index(max(probabilities))]
    message = pb.Decision(status=status, label=label, probabilities=probabilities, valid_for=0.5)
    for _ in range(round(seconds * rate)):
        axis._take(Decision._from_message(message, clock.now), CLASSES)
        clock.now += 1 / rate
    return axis.value


@pytest.mark.parametrize("rate", [4, 8, 64])
def test_it_is_smoothed_in_seconds_at_any_decision_rate(clock, rate):
    value = hold(Axis("left", "right", 0.5, 0), clock, [0.9, 0.1, 0], 0.5, rate)
    assert value == pytest.approx(-0.8 * (1 - 1 / math.e))


@pytest.mark.parametrize(("right", "expected"), [(0.59, 0), (0.8, 0.5), (1, 1)])
def test_it_rises_from_its_dead_zone(clock, right, expected):
    value = hold(Axis("left", "right", 0, 0.2), clock, [1 - right, right, 0], 1)
    assert value == pytest.approx(expected)


@pytest.mark.parametrize("cause", ["rest", "doubt", "expiry"])
def test_it_drops_to_zero_at_once_and_starts_again_from_there(clock, cause):
    axis = Axis("left", "right", 1, 0)
    assert hold(axis, clock, [0, 1, 0], 5) > 0.99
    if cause == "expiry":
        clock.now += 0.5 - 1 / 8
    else:
        status = pb.STATUS_ARTIFACT if cause == "doubt" else pb.STATUS_OK
        hold(axis, clock, [0, 0.45, 0.55] if cause == "rest" else [0, 1, 0], 1 / 8, status=status)
    assert axis.value == 0
    assert hold(axis, clock, [0, 1, 0], 1 / 8) < 0.12


def test_it_follows_a_session_that_is_never_polled(player):
    with player.open(*TOY, silence=30) as stream, player.watch() as watch:
        axes, mistaken = (
            [x.axis("left", "right") for x in (stream, watch)],
            watch.axis("left", "up"),
        )
        for block, reached in (
            (LEFT, lambda x: x < -0.9),
            (REST, lambda x: x == 0),
            (RIGHT, lambda x: x > 0.9),
        ):
            with sending(stream, [block] * 10):
                eventually(lambda reached=reached: all(reached(each.value) for each in axes))
        eventually(lambda: not any(each.value for each in axes))
        with pytest.raises(ClientError, match="left, right, rest"):
            _ = mistaken.value
        with pytest.raises(ClientError, match="dead zone"):
            watch.axis("left", "right", dead_zone=1)


def test_the_example_paddle_goes_to_the_wall(server, player):
    command = (
        sys.executable,
        Path(__file__).parents[2] / "examples" / "paddle.py",
        server,
        player.name,
    )
    with (
        player.open(*TOY, silence=30) as stream,
        sending(stream, [RIGHT] * 10),
        running(*command, stdout=subprocess.PIPE, text=True) as paddle,
    ):
        assert any(line.endswith("=|\n") for line in paddle.stdout)
