import json
import ssl
import urllib.error
import urllib.request

import pytest

from bciserve.engine import InputError
from bciserve.server import Tokens
from support import eventually, playing, stock, toy_file

CHANGING = ["connect", "choose", "begin", "abort", "finish", "roll_back", "simulate", "flash"]
READING = ["state", "report", "lsl_streams", "boards", "recordings"]


def act(page, name, given=None, token=None, context=None, **headers):
    """The status, and the answer."""
    headers = {"Content-Type": "application/json"} | headers
    headers |= {"Authorization": f"Bearer {token}"} if token else {}
    body = given if isinstance(given, bytes) else json.dumps(given or {}).encode()
    request = urllib.request.Request(page.replace("/play", f"/v1/play/{name}"), body, headers)
    try:
        with urllib.request.urlopen(request, context=context) as answer:
            return answer.status, json.load(answer)
    except urllib.error.HTTPError as error:
        with error:
            return error.code, error.read().decode()


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    # The user has a decoder that fits no source here.
    store = stock(tmp_path_factory.mktemp("store"), toy_file(channels=("A", "B", "C")), "player")
    with playing(store, allow_origins=["*"]) as address:
        yield address


@pytest.mark.parametrize("name", [*CHANGING, *READING, "signal"])
def test_no_other_site_can_act_even_one_that_may_watch(page, name):
    assert act(page, name, Origin="http://game.example")[0] == 403
    assert act(page, name, Origin="null")[0] == 403
    # A site that has pointed its own name at this machine.
    assert act(page, name, Origin="http://evil.example", Host="evil.example")[0] == 403
    # What a form can send.
    assert act(page, name, **{"Content-Type": "text/plain"})[0] == 400


@pytest.mark.parametrize(
    ("name", "given", "message"),
    [
        ("connect", b"[", "no JSON object"),
        ("connect", {"kind": "radio"}, "kind"),
        ("connect", {"kind": "recording", "name": __file__}, "not on offer"),
        ("connect", {"kind": "stream", "name": "x", "channels": ["T3", "T7"]}, "all name"),
        ("finish", {}, "Nothing has been recorded"),
        ("roll_back", {}, "no earlier decoder"),
    ],
)
def test_a_mistake_is_named(page, name, given, message):
    status, text = act(page, name, given)
    assert (status, message in text) == (400, True)


def test_a_decoder_that_does_not_fit_hides_no_signal_and_each_way_gets_its_own(page):
    assert act(page, "connect", {"kind": "simulated"})[0] == 200
    eventually(lambda: "traces" in act(page, "signal", {"traces": True})[1])
    assert "traces" not in act(page, "signal")[1]

    def choose(way, frequencies=None, **more):
        return act(page, "choose", {"way": way, "frequencies": frequencies, **more})[1]

    first = choose("flicker", [13, 17])["decoder"]
    assert choose("imagery")["decoder"] is None
    others = {choose("flicker", [13, 19])["decoder"]}
    others.add(choose("flicker", [13, 17], left_out=["O1"])["decoder"])
    assert len(others - {first, None}) == 2
    assert "double" in choose("flicker", [7, 14])
    assert act(page, "state")[1]["frequencies"] == [13, 17]


def test_changes_take_an_admin_and_traces_the_right_to_that_user(tmp_path, tls):
    tokens = Tokens(tmp_path)
    admin, own = tokens.create("admin", admin=True), tokens.create("own", stream=["player"])
    others = tokens.create("watcher", watch=["player"]), tokens.create("other", stream=["ann"])
    trust = {"context": ssl.create_default_context(cafile=tls.ca)}
    with playing(tmp_path, tls_cert=tls.cert, tls_key=tls.key) as page:
        for name in (*CHANGING, *READING):
            assert [act(page, name, token=x, **trust)[0] for x in (None, own)] == [401, 403]
        assert act(page, "connect", {"kind": "simulated"}, admin, **trust)[0] == 200
        statuses = [act(page, "signal", token=x, **trust)[0] for x in (None, *others, own)]
        assert statuses == [401, 403, 403, 200]


@pytest.mark.parametrize("where", ["http", "grpc"])
def test_with_no_token_it_stays_on_loopback(tmp_path, where):
    with (
        pytest.raises(InputError, match="loopback"),
        playing(tmp_path, insecure=True, **{where: "0.0.0.0:0"}),
    ):
        pass
