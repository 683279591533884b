"""Every call against every kind of token, over TLS."""

import json
import logging
from types import SimpleNamespace

import grpc
import pytest

from bciserve.client import Client, ClientError
from bciserve.engine import InputError
from bciserve.server import Server, Tokens
from bciserve.v1 import admin_pb2, decoding_pb2
from support import LEFT, TOY, ServerThread, get, over_tls, stock, toy_file

GRANTS = {
    "admin": {"admin": True},
    "stream-ann": {"stream": ["ann"]},
    "stream-bob": {"stream": ["bob"]},
    "stream-all": {"stream": ["*"]},
    "watch-ann": {"watch": ["ann"]},
    "watch-bob": {"watch": ["bob"]},
    "metrics": {"metrics": True},
    "revoked": {"admin": True},
}
STRANGERS = ["none", "made-up", "revoked"]
STREAMERS = {"admin", "stream-ann", "stream-all"}
WATCHERS = STREAMERS | {"watch-ann"}
# A call that is not here is for administrators.
ALLOWED = {
    "Decode": STREAMERS,
    "AddMarker": STREAMERS,
    "GetSignal": STREAMERS,
    "Watch": WATCHERS,
    "ListSessions": WATCHERS,
}
METHODS = {
    method.name: f"/{service.full_name}/{method.name}"
    for file in (decoding_pb2, admin_pb2)
    for service in file.DESCRIPTOR.services_by_name.values()
    for method in service.methods
}
DENIALS = ("UNAUTHENTICATED", "PERMISSION_DENIED")


@pytest.fixture(scope="module")
def guarded(tmp_path_factory, tls):
    store = stock(tmp_path_factory.mktemp("store"), toy_file(), "ann", "bob")
    tokens = {name: Tokens(store).create(name, **grant) for name, grant in GRANTS.items()}
    tokens |= {"none": None, "made-up": "bci_" + "A" * 43}
    Tokens(store).revoke("revoked")
    with ServerThread(
        store=store, http="127.0.0.1:0", tls_cert=tls.cert, tls_key=tls.key
    ) as server:

        def client(holder, user="ann"):
            return Client(server.address, user=user, token=tokens[holder], ca=tls.ca)

        yield SimpleNamespace(**vars(server), store=store, tokens=tokens, client=client)


def expected(allowed):
    def verdict(holder):
        return None if holder in allowed else DENIALS[holder not in STRANGERS]

    return {holder: verdict(holder) for holder in {*GRANTS, *STRANGERS}}


@pytest.mark.parametrize("method", METHODS)
def test_every_grpc_call(guarded, tls, method):
    def denial(token):
        metadata = [("bci-user", "ann"), *[("authorization", f"Bearer {token}")] * bool(token)]
        call = channel.stream_stream(METHODS[method])(
            iter([request]), metadata=metadata, timeout=30
        )
        if "bci-user" in dict(call.initial_metadata()):
            call.cancel()
        try:
            list(call)
        except grpc.RpcError as error:
            return error.code().name if error.code().name in DENIALS else None

    harmless = admin_pb2.DeleteUserRequest(dry_run=True).SerializeToString()
    request = harmless if method == "DeleteUser" else b""
    credentials = grpc.ssl_channel_credentials(tls.ca.read_bytes())
    with grpc.secure_channel(guarded.address, credentials) as channel:
        found = {holder: denial(token) for holder, token in guarded.tokens.items()}
    assert found == expected(ALLOWED.get(method, {"admin"}))


@pytest.mark.parametrize("call", ["Decode", "Watch"])
@pytest.mark.parametrize("carrier", ["header", "subprotocol"])
def test_every_websocket_call(guarded, tls, call, carrier):
    def denial(token):
        options = {
            "header": {"additional_headers": {"Authorization": f"Bearer {token}"}},
            "subprotocol": {"subprotocols": ["bciserve.v1", f"bearer.{token}"]},
        }[carrier]
        url = f"wss://{guarded.http}/v1/{call.lower()}?user=ann"
        send = "" if call == "Decode" else None
        [first] = over_tls(url, tls.ca, 1, send, **(options if token else {}))
        code = first.get("error", {}).get("code")
        return code if code in DENIALS else None

    assert {x: denial(token) for x, token in guarded.tokens.items()} == expected(ALLOWED[call])


@pytest.mark.parametrize(
    ("route", "allowed"),
    [
        ("/v1/sessions?user=ann", WATCHERS),
        ("/metrics", {"admin", "metrics"}),
        *((route, {*GRANTS, *STRANGERS}) for route in ("/", "/race", "/livez", "/readyz")),
    ],
)
def test_every_route(guarded, tls, route, allowed):
    codes, url = {200: None, 401: DENIALS[0], 403: DENIALS[1]}, f"https://{guarded.http}{route}"
    found = {holder: codes[get(url, token, tls.ca)[0]] for holder, token in guarded.tokens.items()}
    assert found == expected(allowed)


def test_lists_hold_only_the_users_that_a_token_may_watch(guarded, tls):
    def text(route, holder):
        return get(f"https://{guarded.http}{route}", guarded.tokens[holder], tls.ca)[1]

    with guarded.client("stream-ann") as ann, ann.open(*TOY):
        for holder, seen in [("watch-ann", ["ann"]), ("watch-bob", []), ("metrics", [])]:
            with guarded.client(holder, user=None) as client:
                assert [each.user for each in client.sessions()] == seen
            assert [x["user"] for x in json.loads(text("/v1/sessions", holder))["sessions"]] == seen
        assert '"ann"' in text("/metrics?users=true", "admin")
        assert '"ann"' not in text("/metrics", "admin") + text("/metrics?users=true", "metrics")


def test_revoking_a_token_ends_its_calls_and_no_others(guarded):
    guarded.tokens["brief"] = Tokens(guarded.store).create("brief", stream=["bob"])
    with (
        guarded.client("watch-bob", "bob") as other,
        other.watch() as unharmed,
        guarded.client("brief", "bob") as client,
        client.watch() as watch,
        client.open(*TOY) as stream,
    ):
        Tokens(guarded.store).revoke("brief")
        del guarded.tokens["brief"]
        for reader in (stream, watch):
            with pytest.raises(ClientError, match="revoked"):
                list(reader)
        assert next(iter(unharmed)).status == "lost_signal"
        assert unharmed.poll() == []


def test_changes_are_logged_with_who_made_them_and_never_a_token(guarded, caplog):
    caplog.set_level(logging.INFO)
    with guarded.client("admin", "bob") as client:
        first = client.decoders()[0].version
        second = client.push(toy_file(window=1))
        client.activate(first)
        client.rollback()
        with client.open(*TOY) as stream:
            stream.send([LEFT] * 10)
    deeds = [x.fields for x in caplog.records if "by" in getattr(x, "fields", ())]
    assert [(x["event"], x["by"], x["user"], x["version"]) for x in deeds] == [
        ("push", "admin", "bob", second),
        ("activate", "admin", "bob", first),
        ("rollback", "admin", "bob", second),
    ]
    written = str([vars(x) for x in caplog.records]) + (guarded.store / "tokens.json").read_text()
    assert not any(token in written for token in guarded.tokens.values() if token)


def test_a_client_without_tls_or_with_another_signer_gets_nowhere(guarded):
    for ca, hint in [(None, "give --ca"), ("system", "vouches")]:
        with (
            Client(guarded.address, ca=ca, timeout=0.3) as client,
            pytest.raises(ClientError, match=hint),
        ):
            client.sessions()


@pytest.mark.parametrize("damage", ["removed", "garbled"])
def test_the_first_token_shuts_the_door_and_losing_the_file_does_not_open_it(tmp_path, damage):
    with ServerThread(store=stock(tmp_path, toy_file(), "ann")) as server:
        with Client(server.address, user="ann") as anyone, anyone.watch() as watch:
            token = Tokens(tmp_path).create("lab", admin=True)
            with pytest.raises(ClientError, match="token is missing"):
                list(watch)
        file = tmp_path / "tokens.json"
        file.unlink() if damage == "removed" else file.write_text("{")
        for given in (token, None):
            with (
                Client(server.address, token=given) as client,
                pytest.raises(ClientError, match="token"),
            ):
                client.sessions()


@pytest.mark.parametrize("port", ["grpc", "http"])
def test_going_beyond_loopback_takes_tls_and_tokens_or_a_flag(tmp_path, tls, port):
    """None of these servers is started."""
    exposed = {"store": tmp_path, port: "0.0.0.0:0"}
    certified = {"tls_cert": tls.cert, "tls_key": tls.key}
    with pytest.raises(InputError, match="no TLS or tokens"):
        Server(**exposed)
    with pytest.raises(InputError, match="no tokens"):
        Server(**exposed, **certified)
    Server(**exposed, insecure=True)
    Tokens(tmp_path).create("lab", admin=True)
    with pytest.raises(InputError, match="no TLS"):
        Server(**exposed)
    Server(**exposed, **certified)


def test_bad_tokens_and_certificates_are_named(tmp_path, tls):
    tokens = Tokens(tmp_path)
    tokens.create("lab", watch="ann")
    assert tokens.grants()[0].watch == ("ann",)
    for attempt, cause in [
        (lambda: tokens.create("lab", admin=True), "already named"),
        (lambda: tokens.create("idle"), "allow nothing"),
        (lambda: tokens.create("a\nb", admin=True), "Name a token"),
        (lambda: tokens.create("game", stream=["../ann"]), "not allowed"),
        (lambda: tokens.revoke("nobody"), "has 'lab'"),
        (lambda: Server(store=tmp_path, tls_cert=tls.cert), "both"),
        (lambda: Server(store=tmp_path, tls_cert=tls.ca, tls_key=tls.key), "not a certificate and"),
        (lambda: Server(store=tmp_path, tls_cert=tmp_path / "no", tls_key=tls.key), "Cannot read"),
    ]:
        with pytest.raises(InputError, match=cause):
            attempt()
