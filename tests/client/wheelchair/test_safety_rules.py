"""Each rule of the chair alone, on made-up decisions and a made-up clock."""

import dataclasses

import pytest

from bciserve.client import ClientError, Decision, FalseRate, SessionInfo
from bciserve.client.wheelchair import Move, Wheelchair
from bciserve.engine import Status
from bciserve.v1 import decoding_pb2 as pb

INFO = SessionInfo(
    classes=("go", "rest"),
    rest_class="rest",
    decoder_version="",
    decision_rate=10,
    window=1,
    policy=None,
    false_rate=FalseRate(per_minute=0, upper_bound=0.5, minutes=6, budget=0.5),
)


class Rig:
    def __init__(self):
        self.now = 0.0
        self.chair = Wheelchair({"go": Move(linear=0.5, seconds=5)}, clock=lambda: self.now)
        self.give()
        self.chair.arm()

    def give(self, info=INFO, **changes):
        decision = Decision._from_message(pb.Decision(status=pb.STATUS_OK, valid_for=0.5), self.now)
        self.chair.take(dataclasses.replace(decision, **changes), info)

    def speed_after(self, seconds, **each):
        """With a decision at every step, if `each` has any of its fields."""
        for _ in range(round(50 * seconds)):
            self.now += 0.02
            if each:
                self.give(**each)
            speed = self.chair.step().linear
        return speed

    def set_off(self):
        self.give(command="go")
        assert self.speed_after(1.2, status="ok") == 0.5
        return self


def test_a_command_moves_it_for_its_time_and_no_longer():
    rig = Rig().set_off()
    assert (rig.speed_after(3.7, status="ok"), rig.speed_after(0.7, status="ok")) == (0.5, 0)


@pytest.mark.parametrize("status", [x.value for x in Status if x != "ok"] + ["unspecified"])
def test_every_status_but_ok_ends_the_move_and_gives_none(status):
    rig = Rig().set_off()
    rig.give(status=status, command="go")
    assert rig.speed_after(0.6, status="ok") == 0


@pytest.mark.parametrize("late", [{"expired": True}, {"expires_at": 1.0}])
def test_a_decision_that_has_expired_ends_the_move_and_gives_none(late):
    rig = Rig().set_off()
    rig.give(command="go", **late)
    assert "too late" in rig.chair.state
    assert rig.speed_after(0.6, status="ok") == 0


def test_the_dead_man_timer_holds_whatever_the_server_allows():
    rig = Rig().set_off()
    rig.give(expires_at=1000)
    assert rig.speed_after(0.48) == 0.5 > rig.speed_after(0.1)
    assert rig.speed_after(0.6, status="ok") == 0, "a move that was cut short does not resume"


def test_a_second_of_silence_disarms_it():
    rig = Rig()
    rig.speed_after(0.9)
    assert rig.chair.armed
    rig.speed_after(0.2)
    assert not rig.chair.armed


@pytest.mark.parametrize(
    "change",
    [
        {"replay": True},
        {"simulated": True},
        {"status": "disconnected"},
        {"status": "lost_signal"},
        {"status": "shutting_down"},
        {"info": dataclasses.replace(INFO, false_rate=None)},
        {"info": dataclasses.replace(INFO, epoch_end=0.8)},
        {"info": dataclasses.replace(INFO, decision_rate=2)},
        {"info": dataclasses.replace(INFO, classes=("up", "rest"))},
    ],
    ids=str,
)
def test_what_it_cannot_trust_disarms_it_in_mid_move(change):
    rig = Rig().set_off()
    rig.give(**change)
    with pytest.raises(ClientError, match="Cannot arm"):
        rig.chair.arm()
    assert rig.speed_after(0.6, command="go") == 0


def test_a_command_from_before_it_was_armed_is_not_obeyed():
    rig = Rig()
    rig.give(command="go", received_at=-0.01)
    assert rig.speed_after(0.3, status="ok") == 0
