import json
import os
import urllib.request

import grpc
import numpy as np
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

from bciserve.client import Client, ClientError
from bciserve.engine import InputError
from bciserve.server import Server
from support import ServerThread, toy_file

SOURCE = ["C3", "C4", "Cz"], 100


def active_version(address, user):
    with Client(address, user=user) as client, client.open(*SOURCE) as stream:
        return stream.info.decoder_version


def push(address, user, content):
    with Client(address, user=user) as client:
        return client.push(content)


def test_listens_on_loopback_by_default(tmp_path):
    assert Server(store=tmp_path).grpc_address == "127.0.0.1:50051"


@pytest.mark.parametrize("service", ["", "bciserve.v1.DecodingService", "bciserve.v1.AdminService"])
def test_health(server, service):
    with grpc.insecure_channel(server) as channel:
        request = health_pb2.HealthCheckRequest(service=service)
        status = health_pb2_grpc.HealthStub(channel).Check(request).status
    assert status == health_pb2.HealthCheckResponse.SERVING


def test_reflection(server):
    with grpc.insecure_channel(server) as channel:
        database = ProtoReflectionDescriptorDatabase(channel)
        assert "bciserve.v1.AdminService" in database.get_services()
        file = database.FindFileContainingSymbol("bciserve.v1.DecodingService")
    assert file.service[0].method[0].name == "Decode"


def test_http_liveness_and_readiness(tmp_path):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with ServerThread(store=tmp_path, http="127.0.0.1:0") as running:
        for route, text in (("livez", b"live\n"), ("readyz", b"ready\n")):
            with direct.open(f"http://{running.server.http_address}/{route}") as response:
                assert response.read() == text


def test_a_taken_port_is_an_error(server, tmp_path):
    with (
        pytest.raises(InputError, match="port is taken"),
        ServerThread(store=tmp_path, grpc=server),
    ):
        pass


def test_decoders_are_there_after_a_restart(tmp_path):
    with ServerThread(store=tmp_path) as running:
        push(running.address, "ann", toy_file())
        newer = push(running.address, "ann", toy_file(window=1))
    with ServerThread(store=tmp_path) as running:
        assert active_version(running.address, "ann") == newer


def test_a_refused_upload_changes_nothing(server):
    version = push(server, "careful", toy_file())
    with pytest.raises(ClientError, match="not an ONNX file") as refusal:
        push(server, "careful", b"not a decoder")
    assert refusal.value.code == grpc.StatusCode.INVALID_ARGUMENT
    with pytest.raises(ClientError, match="limit is 67108864") as refusal:
        push(server, "careful", bytes(70 << 20))
    assert refusal.value.code == grpc.StatusCode.RESOURCE_EXHAUSTED
    assert active_version(server, "careful") == version


def test_a_failed_write_leaves_the_old_decoder_and_no_litter(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    with ServerThread(store=tmp_path) as running:
        version = push(running.address, "ann", toy_file())
        before = sorted(tmp_path.rglob("*"))
        monkeypatch.setattr(os, "fsync", full)
        with pytest.raises(ClientError, match="No space left"):
            push(running.address, "ann", toy_file(window=1))
        assert sorted(tmp_path.rglob("*")) == before
        assert active_version(running.address, "ann") == version


def test_a_damaged_store_is_reported_and_a_push_mends_it(tmp_path):
    with ServerThread(store=tmp_path) as running:
        version = push(running.address, "ann", toy_file())
        (tmp_path / "users" / "ann" / f"{version}.onnx").write_bytes(b"rot")
        with pytest.raises(ClientError, match="damaged"):
            active_version(running.address, "ann")
        push(running.address, "ann", toy_file())
        assert active_version(running.address, "ann") == version


def test_a_store_from_a_newer_release_is_left_alone(tmp_path):
    record = tmp_path / "users" / "ann" / "active.json"
    record.parent.mkdir(parents=True)
    record.write_text(json.dumps({"format_version": 99}))
    with ServerThread(store=tmp_path) as running, pytest.raises(ClientError, match="Upgrade"):
        push(running.address, "ann", toy_file())
    assert json.loads(record.read_text()) == {"format_version": 99}


def test_stopping_gives_each_session_a_last_decision(tmp_path):
    with ServerThread(store=tmp_path) as running, Client(running.address, user="ann") as client:
        client.push(toy_file())
        with client.open(*SOURCE, reconnect=False, silence=30) as stream:
            stream.send(np.zeros((10, 3)))
            decisions = iter(stream)
            next(decisions)
            running.stop()
            last = next(decisions)
            assert (last.status, last.command) == ("shutting_down", "")
            with pytest.raises(ClientError, match="stopping") as failure:
                next(decisions)
    assert failure.value.code == grpc.StatusCode.UNAVAILABLE
