import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bciserve.client import ClientError
from bciserve.client._streams.sample_buffer import SampleBuffer
from bciserve.engine._decisions.clock import DecisionClock
from bciserve.v1 import decoding_pb2 as pb


def buffer(decision_rate=8.0, replay=False):
    return SampleBuffer(
        pb.Open(channels=["C3", "C4"], sample_rate=250, replay=replay), decision_rate
    )


def taken(source, now=0.0):
    return list(iter(lambda: source.take(now), None))


def count(request):
    return len(request.samples.data) // 8


@given(rate=st.floats(0.5, 250))
def test_samples_leave_exactly_at_the_servers_decision_boundaries(rate):
    source, ends = buffer(rate), []
    for _ in range(600):
        source.add([1, 2], None, now=0)
        ends += [each.samples.first_index + count(each) for each in taken(source)]
    assert ends == DecisionClock(250, rate).due(600)


def test_samples_leave_after_100_ms_at_the_latest():
    source = buffer(decision_rate=1)
    source.add(np.zeros((3, 2)), None, now=5.0)
    source.add(np.zeros((3, 2)), None, now=5.09)
    assert taken(source, 5.099) == []
    assert list(map(count, taken(source, 5.101))) == [6]


def test_a_marker_leaves_at_once_behind_its_samples():
    source = buffer()
    source.add(np.zeros((3, 2)), None, now=0)
    source.mark("cue", None)
    samples, marker = taken(source)
    assert (count(samples), marker.marker.name, marker.marker.sample_index) == (3, "cue", 3)


def test_a_change_of_rate_leaves_at_once_and_moves_the_boundary():
    source = buffer()
    source.add(np.zeros((3, 2)), None, now=0)
    source.configure(pb.Settings(decision_rate=50))
    assert taken(source)[-1].settings.decision_rate == 50
    source.add(np.zeros((4, 2)), None, now=0)
    assert taken(source) == []
    source.add(np.zeros((1, 2)), None, now=0)
    assert list(map(count, taken(source))) == [5]


@pytest.mark.parametrize("replay", [False, True])
def test_a_backlog_is_bounded_only_when_live(replay):
    source = buffer(replay=replay)
    source.add(np.zeros((2_000_000, 2)), None, now=0)
    requests = taken(source)
    lost = requests[0].samples.first_index
    assert lost + sum(map(count, requests)) == 2_000_000
    assert (lost == 0) == replay


@pytest.mark.parametrize("samples", [np.zeros((2, 5)), [[1, 2], [3]], "text", np.zeros((1, 1, 2))])
def test_samples_of_the_wrong_shape_are_refused(samples):
    with pytest.raises(ClientError, match="The samples"):
        buffer().add(samples, None, now=0)


def test_for_an_epoch_decoder_samples_leave_when_an_epoch_ends():
    source, ends = (
        SampleBuffer(pb.Open(channels=["C3", "C4"], sample_rate=250), 8, epoch_end=0.4),
        [],
    )
    source.mark("second", 30)
    source.mark("first", 10)
    for _ in range(200):
        source.add([1, 2], None, now=0)
        ends += [each.samples.first_index + count(each) for each in taken(source) if count(each)]
    assert ends == [110, 130]
