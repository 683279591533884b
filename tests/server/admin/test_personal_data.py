"""Deleting a user, and keeping their data private and no longer than asked."""

import logging
import os
import shutil
import stat
import time

import grpc
import numpy as np
import pytest

from bciserve.client import Client, ClientError
from bciserve.server import Tokens
from support import TOY, ServerThread, eventually, get, stock, toy_file

SIGNAL = np.zeros((100, 3))


def record(client):
    client.start_recording()
    with client.open(*TOY, replay=True) as stream:
        stream.send(SIGNAL)
    return client.stop_recording()[0].name


def traces(store, name):
    return [
        path
        for path in store.rglob("*")
        if name in str(path.relative_to(store))
        or (path.is_file() and name.encode() in path.read_bytes())
    ]


def test_deleting_leaves_nothing_of_the_user_and_all_of_the_others(tmp_path):
    tokens = Tokens(stock(tmp_path, toy_file(), "annika", "bob"))
    admin, own = tokens.create("lab", admin=True), tokens.create("annikas", stream="annika")
    shared = tokens.create("game", stream=["annika", "bob"])
    with (
        ServerThread(store=tmp_path, http="127.0.0.1:0") as server,
        Client(server.address, user="annika", token=admin) as client,
        Client(server.address, user="annika", token=own) as herself,
        Client(server.address, user="bob", token=shared) as bob,
        bob.open(*TOY, replay=True) as bobs,
    ):
        first = record(client)
        client.start_recording()
        with client.watch() as watch, client.open(*TOY, replay=True) as stream:
            with pytest.raises(ClientError, match="--admin"):
                herself.delete_user()
            planned = client.delete_user(dry_run=True)
            assert (planned.recordings[0], planned.session) == (first, True)
            assert len(client.decoders()) == 1
            removed = client.delete_user()
            for ended in (stream, watch):
                with pytest.raises(ClientError, match="has been deleted"):
                    list(ended)
        assert removed.decoder_versions == (stream.info.decoder_version,)
        assert (len(removed.recordings), removed.tokens) == (2, ("annikas", "game"))
        assert removed.stored_bytes > len(toy_file()) + 4 * SIGNAL.size
        assert traces(tmp_path, "annika") == []
        metrics = get(f"http://{server.http}/metrics?users=true", admin)[1]
        assert ("annika" in metrics, "bob" in metrics) == (False, True)
        with pytest.raises(ClientError, match="has no decoder"):
            client.open(*TOY)
        assert [each.user for each in bob.sessions()] == ["bob"]  # the server reads the tokens
        bobs.send(SIGNAL)
        bobs.finish()
        assert len(list(bobs)) == 10


def test_another_server_on_the_store_ends_the_session_too(tmp_path):
    with (
        ServerThread(store=stock(tmp_path, toy_file(), "annika")) as one,
        ServerThread(store=tmp_path) as other,
        Client(one.address, user="annika") as deleting,
        Client(other.address, user="annika") as client,
        client.open(*TOY, replay=True) as stream,
    ):
        deleting.delete_user()
        with pytest.raises(ClientError, match="has been deleted"):
            list(stream)
    assert traces(tmp_path, "annika") == []


def test_a_mistyped_name_is_pointed_out(tmp_path, caplog):
    caplog.set_level(logging.INFO, "bciserve.client")

    def push(user, **options):
        caplog.clear()
        with Client(server.address, user=user) as client:
            client.push(toy_file(), **options)
        return [(x.levelname, x.getMessage()) for x in caplog.records if "client" in x.name]

    with ServerThread(store=tmp_path) as server, Client(server.address, user="Alice") as typo:
        assert push("alice") == [("INFO", "'alice' is a new user.")]
        with pytest.raises(ClientError, match="Did you mean 'alice'") as refusal:
            typo.delete_user()
        assert refusal.value.code == grpc.StatusCode.NOT_FOUND
        assert push("alice") == push("alice2", expect="") == []
        [(level, text)] = push("alcie")
        assert (level, "is a new user. Did you mean 'alice'" in text) == ("WARNING", True)


def modes(store):
    return {stat.S_IMODE(path.stat().st_mode) for path in (store, *store.rglob("*"))}


def test_a_new_store_is_its_owners_alone(tmp_path):
    token = Tokens(store := tmp_path / "store").create("lab", admin=True)
    with (
        ServerThread(store=store) as server,
        Client(server.address, user="a", token=token) as client,
    ):
        client.push(toy_file())
        record(client)
    assert modes(store) == {0o700, 0o600}


def test_a_store_that_a_group_may_write_is_shared_with_that_group(tmp_path):
    tmp_path.chmod(0o770)
    umask = os.umask(0o002)
    try:
        stock(tmp_path, toy_file(), "ann")
    finally:
        os.umask(umask)
    assert modes(tmp_path) == {0o770, 0o660}


def test_an_older_store_is_closed_to_others_and_cleared_of_leftovers(tmp_path):
    users = stock(tmp_path, toy_file(), "ann") / "users"
    users.chmod(0o755)
    kept = set(users.rglob("*"))
    (users / "ann" / ".0a.partial").touch()
    shutil.copytree(users / "ann", users / ".0b.deleted")
    with ServerThread(store=tmp_path):
        eventually(lambda: {*users.iterdir(), *(users / "ann").iterdir()} == kept)
    assert stat.S_IMODE(users.stat().st_mode) == 0o750


def test_only_recordings_past_the_age_limit_are_removed(tmp_path):
    folder = stock(tmp_path, toy_file(), "ann") / "users" / "ann" / "recordings"
    with ServerThread(store=tmp_path) as server, Client(server.address, user="ann") as client:
        old, new = record(client), record(client)
    for name, days in ((old, 31), (new, 29)):
        for file in folder.glob(f"{name}.*"):
            os.utime(file, (time.time() - days * 86_400,) * 2)
    with ServerThread(store=tmp_path, keep_recordings=30):
        eventually(lambda: not list(folder.glob(f"{old}.*")))
    assert len(list(folder.glob(f"{new}.*"))) == 4


def test_a_recording_whose_folder_is_removed_says_so(tmp_path):
    folder = stock(tmp_path, toy_file(), "ann") / "users" / "ann" / "recordings"
    with ServerThread(store=tmp_path) as server, Client(server.address, user="ann") as client:
        client.start_recording()
        with client.open(*TOY, replay=True) as stream:
            eventually(client.recordings)
            shutil.rmtree(folder)
            assert "removed" in eventually(lambda: stream.info.recording_failure)
        assert "removed" in client.stop_recording()[0].failure
