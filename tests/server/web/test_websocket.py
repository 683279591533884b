import base64
import gc
import json
import threading
import urllib.request

import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from bciserve.lab import decode
from bciserve.server._web import sockets
from support import LEFT, TOY, chunks, eventually, get

OPEN = json.dumps({"open": {"channels": TOY[0], "sampleRate": TOY[1]}})


def socket(http, call, user, **options):
    return connect(f"ws://{http}/v1/{call}?user={user}", proxy=None, **options)


def test_it_gives_the_decisions_of_decode(http, user, files, unseen):
    source = {"channels": unseen.channels, "sampleRate": unseen.sample_rate, "replay": True}
    with socket(http, "decode", user, max_queue=None) as session:
        session.send(json.dumps({"open": source}))
        for chunk in chunks(unseen.samples.astype("<f4"), [100]):
            session.send(json.dumps({"samples": {"data": base64.b64encode(chunk).decode()}}))
        session.send("")
        first, *rest = map(json.loads, session)
    expected = decode(files["stream"], unseen)
    assert sorted(first["opened"]["classes"]) == ["left", "rest", "right"]
    assert [each["decision"]["command"] for each in rest] == [each.command for each in expected]
    assert rest[-1]["decision"]["probabilities"] == pytest.approx(
        expected[-1].probabilities, abs=1e-4
    )


def test_it_watches_a_grpc_session(http, player):
    with socket(http, "watch", player.name) as watch:
        assert watch.recv(10) == "{}"
        with player.open(*TOY, silence=30) as stream:
            stream.send([LEFT] * 10)
            assert "opened" in json.loads(watch.recv(10))
            assert json.loads(watch.recv(10))["decision"]["status"] == "STATUS_WARMING_UP"
            with urllib.request.urlopen(f"http://{http}/v1/sessions?user={player.name}") as page:
                assert [each["user"] for each in json.load(page)["sessions"]] == [player.name]


@pytest.mark.parametrize(
    ("messages", "cause"),
    [
        (["{"], "no DecodeRequest"),
        (["[1]"], "no DecodeRequest"),
        ([b"\0"], "binary"),
        (['{"samples": {}}'], "not open"),
        ([OPEN, '{"samples": {"data": "AAAA"}}'], "no whole number"),
        ([OPEN, '{"sample": {}}'], "no DecodeRequest"),
    ],
)
def test_a_bad_message_is_refused_with_its_cause(http, player, messages, cause):
    with socket(http, "decode", player.name) as session:
        for message in messages:
            session.send(message)
        error = json.loads(list(session)[-1])["error"]
    assert error["code"] == "INVALID_ARGUMENT"
    assert cause in error["message"]


@pytest.mark.parametrize("call", ["decode", "watch"])
def test_a_page_of_another_origin_is_kept_out_unless_allowed(http, player, call):
    for origin in ("http://other.example", "null", f"http://{http}.other.example"):
        with (
            pytest.raises(InvalidStatus, match="403"),
            socket(http, call, player.name, origin=origin),
        ):
            pass
    for origin in ("http://game.example", f"http://{http}"):
        with socket(http, call, player.name, origin=origin) as allowed:
            assert allowed.ping().wait(10)


def test_a_name_that_merely_points_here_is_kept_out(http):
    request = urllib.request.Request(
        f"http://{http}/v1/sessions", headers={"Host": "other.example"}
    )
    with pytest.raises(urllib.error.HTTPError, match="403") as refusal:
        urllib.request.urlopen(request)
    refusal.value.close()


def test_a_watcher_who_leaves_before_the_greeting_leaves_no_task(http, player, monkeypatch):
    greeted = threading.Event()

    async def too_late(*_):
        greeted.set()
        raise ConnectionResetError

    monkeypatch.setattr(sockets._Socket, "write", too_late)
    with socket(http, "watch", player.name):
        assert greeted.wait(20)
    eventually(lambda: "bciserve_watchers 0.0" in get(f"http://{http}/metrics")[1])
    gc.collect()  # a task whose failure nobody took logs an error now, which fails the test
