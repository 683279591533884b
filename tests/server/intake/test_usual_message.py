"""The compiled way of a message gives what the general one does."""

import time

import grpc
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bciserve.client import Client
from bciserve.engine import Session
from bciserve.server._intake import SampleHistory
from bciserve.server._session.sample_handler import SampleHandler
from bciserve.v1 import decoding_pb2 as pb
from bciserve.v1.decoding_pb2_grpc import DecodingServiceStub
from support import chunks


@pytest.mark.parametrize("kind", ["stream", "window"])
def test_both_ways_give_the_engines_decisions(server, user, files, unseen, kind, monkeypatch):
    samples = unseen.samples.astype("<f4")
    samples[700], samples[1500:1600, 8] = np.nan, 0
    samples[2400:2420, :2] += 400 * np.hanning(20)[:, None]
    expected = Session(files[kind], unseen.channels, 128).feed(samples)
    with Client(server, user=user) as client:
        client.push(files[kind])
    opening = pb.Open(channels=unseen.channels, sample_rate=128, replay=True)
    pieces = [pb.Samples(data=x.tobytes(), timestamp=9) for x in chunks(samples, [4, 1, 31, 16])]
    requests = [pb.DecodeRequest(open=opening), *(pb.DecodeRequest(samples=x) for x in pieces)]

    def served():
        began = time.monotonic()
        with grpc.insecure_channel(server, [("grpc.enable_http_proxy", 0)]) as channel:
            call = DecodingServiceStub(channel).Decode(
                iter(requests), metadata=[("bci-user", user)]
            )
            found = [each.decision for each in call if each.HasField("decision")]
        for each in found:
            assert began < each.sent_at < time.monotonic()
            each.sent_at = 0
        return found

    general, feed = [], SampleHandler.feed
    monkeypatch.setattr(SampleHandler, "feed", lambda *given: general.append(1) or feed(*given))
    usual = served()
    assert len(general) < len(pieces) / 10
    monkeypatch.setattr(SampleHandler, "take_usual", lambda *_: None)
    assert usual == served()
    assert [(x.sequence, x.command, dict(x.faults)) for x in usual] == [
        (x.sequence, x.command, x.faults) for x in expected
    ]
    assert any(each.command for each in expected)
    assert {"ok", "bad_samples", "bad_channel"} <= {each.status for each in expected}


@given(steps=st.lists(st.tuples(st.sampled_from([0, 0, 1, 30]), st.integers(0, 30)), max_size=12))
def test_the_history_holds_the_last_seconds_and_their_gaps(steps):
    history, given, end = SampleHistory(1, 2), [], 0
    for lost, count in steps:
        given += (indices := range(end + lost, end := end + lost + count))
        history.add(indices.start, np.array(indices, np.float32)[:, None])
    for since in (0, end - 5):
        runs = history.since(max(0, since))
        assert all(x[:, 0].tolist() == list(range(at, at + len(x))) for at, x in runs)
        held = np.concatenate([x[:, 0] for _, x in runs]).tolist()
        assert held == [each for each in given if each >= max(since, end - 48)]
        assert runs[-1][0] + len(runs[-1][1]) == end
    assert history.oldest == history.since(0)[0][0]
