import concurrent.futures
import hashlib
import subprocess
import sys

import pytest
from grpc import StatusCode as Code

from bciserve.client import Client, ClientError
from bciserve.engine._format.decoder_file import version_of
from bciserve.server._decoders.store import Store
from support import ServerThread, server_process, toy_file

A, B, C = toy_file(), toy_file(window=1), toy_file(window=2)


@pytest.fixture
def client(server, request):
    with Client(server, user=f"versions-{abs(hash(request.node.nodeid))}") as client:
        yield client


def active(client):
    return next(each.version for each in client.decoders() if each.active)


def test_each_push_is_listed_with_its_hash_and_parent(client):
    assert client.decoders() == []
    a, b = client.push(A), client.push(B)
    tuned = client.push(toy_file(provenance={"model": "toy", "parent": a}), activate=False)
    listed = client.decoders()
    assert [(x.version, x.parent, x.active) for x in listed] == [
        (a, "", False),
        (b, a, True),
        (tuned, a, False),
    ]
    assert listed[0].sha256 == hashlib.sha256(A).hexdigest()
    client.push(A)
    assert client.decoders()[0].pushed_at == listed[0].pushed_at


def test_pull_gives_the_file_back(client, tmp_path):
    a, b = client.push(A), client.push(B)
    assert (client.pull(tmp_path / "b"), client.pull(tmp_path / "a", a)) == (b, a)
    assert (tmp_path / "a").read_bytes() == A


def test_rollbacks_undo_activations_in_turn(client):
    a, b, c = map(client.push, (A, B, C))
    client.activate(a)
    assert [client.rollback() for _ in range(3)] == [c, b, a]
    with pytest.raises(ClientError, match="no earlier activation"):
        client.rollback()


def test_a_change_can_name_the_version_that_it_replaces(client):
    a = client.push(A, expect="")
    b = client.push(B, expect=a)
    for change in (
        lambda: client.push(C, expect=a),
        lambda: client.activate(a, expect=""),
        lambda: client.rollback(expect=a),
    ):
        with pytest.raises(ClientError, match=f"is {b}, not") as refusal:
            change()
        assert refusal.value.code == Code.ABORTED
    assert (active(client), len(client.decoders())) == (b, 2)


def test_of_two_scripts_on_two_servers_only_one_wins(tmp_path):
    with (
        ServerThread(store=tmp_path) as one,
        ServerThread(store=tmp_path) as other,
        Client(one.address, user="ann") as first,
        Client(other.address, user="ann") as second,
        concurrent.futures.ThreadPoolExecutor() as pool,
    ):
        a, b, c = map(first.push, (A, B, C))
        for _ in range(10):
            first.activate(a)
            races = [pool.submit(x.activate, v, expect=a) for x, v in ((first, b), (second, c))]
            assert [race.result() for race in races if not race.exception()] == [active(first)]


@pytest.mark.parametrize("name", ["../ann/0123456789ab", "/etc/passwd", "active", "0123456789ab"])
def test_a_name_that_is_no_version_reaches_nothing(client, name, tmp_path):
    client.push(A)
    for call in (
        lambda: client.activate(name),
        lambda: client.pull(tmp_path / "out", name),
        lambda: client.fetch_recording(tmp_path, name),
    ):
        with pytest.raises(ClientError) as refusal:
            call()
        assert refusal.value.code == Code.NOT_FOUND
    assert not list(tmp_path.iterdir())


# A copy of the store, taken before each call that changes the disk, is what a kill there leaves.
SNAPSHOTS = """
import itertools, shutil, sys
from pathlib import Path
from bciserve.engine import Decoder
from bciserve.server._decoders import Store
folder, count = Path(sys.argv[1]), itertools.count()
decoder, store = Decoder(sys.stdin.buffer.read()), Store(folder / "store")
def snapshot(frame, event, function):
    if event == "c_return" and function.__name__ in "open write flush fsync replace unlink".split():
        shutil.copytree(folder / "store", folder / f"killed-{next(count)}")
sys.setprofile(snapshot)
store.activate("ann", decoder, None, undo=False)
"""


@pytest.mark.end_to_end
def test_after_a_kill_at_any_step_the_store_has_the_old_version_or_the_new(tmp_path):
    with (
        ServerThread(store=tmp_path / "store") as running,
        Client(running.address, user="ann") as client,
    ):
        client.push(A)
    subprocess.run([sys.executable, "-c", SNAPSHOTS, tmp_path], input=B, check=True)
    outcomes = []
    for folder in tmp_path.glob("killed-*"):
        store = Store(folder)
        outcomes.append(store.content("ann", store.active("ann").version))
        assert all(store.content("ann", each.version) for each in store.records("ann"))
    assert len(outcomes) > 12
    assert set(outcomes) == {A, B}


@pytest.mark.end_to_end
def test_a_server_killed_in_a_push_restarts_and_takes_the_push_again(tmp_path):
    die = "import os; real = os.replace; os.replace = lambda a, b: 'active' in str(b) and os.kill(os.getpid(), 9) or real(a, b)"  # noqa: E501
    with ServerThread(store=tmp_path) as running, Client(running.address, user="ann") as client:
        client.push(A)
    with server_process("--store", tmp_path, code=die) as doomed:
        with Client(doomed.address, user="ann") as client, pytest.raises(ClientError, match="Lost"):
            client.push(B)
        assert doomed.wait() == -9
    assert list(tmp_path.rglob("*.partial"))
    with ServerThread(store=tmp_path) as running, Client(running.address, user="ann") as client:
        assert active(client) == version_of(A)
        assert client.push(B) == active(client)
    assert not list(tmp_path.rglob("*.partial"))
