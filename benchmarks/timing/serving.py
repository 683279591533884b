"""The server in a process of its own: beside its peers, at its limit, and its memory."""

import contextlib
from pathlib import Path

import onnx

from bciserve.client import Client
from bciserve.engine import Decoder
from bciserve.engine._format import with_manifest
from bciserve.workflows._bench import (
    DecodingEndpoint,
    Endpoint,
    Workload,
    make_store,
    time_in_turns,
)
from bciserve.workflows._subprocess import child_process, echo_process, server_process

from .figures import Figure, heading, row
from .triton_peer import Triton, triton_process

LEVELS = [round(60 * 1.12**step) for step in range(25)]
SLOWEST_P99 = 0.01
# Longer than the history that a session keeps for a swap.
FILLING_SECONDS = 32


def names(count: int) -> list[str]:
    return [f"user-{number}" for number in range(count)]


def peers(decoder: Decoder, folder: Path, triton: Path | None, seconds: float) -> list[Figure]:
    load, figures = Workload.of(decoder.manifest), []
    store = make_store(folder / "peers", names(32), [decoder] * 32)
    heading("users", "server", "p50, µs", "p99, µs", "p99.9, µs", "CPU, µs", "memory, MB")
    (file := folder / "graph.onnx").write_bytes(bytes(decoder))
    graph_echo = child_process("echo", str(Path(__file__).with_name("graph_echo.py")), str(file))
    with contextlib.ExitStack() as stack:
        field = {
            "bciserve": DecodingEndpoint(stack.enter_context(server_process(store))),
            "echo": Endpoint(stack.enter_context(echo_process())),
            "echo and a graph call": Endpoint(stack.enter_context(graph_echo)),
        }
        if triton:
            field["Triton"] = Triton(stack.enter_context(triton_process(triton, folder)), triton)
        for users in (1, 32):
            ours, echo, _, *others = found = time_in_turns(
                list(field.values()), names(users), load, seconds
            )
            for name, each in zip(field, found, strict=True):
                times = [round(1e6 * x) for x in (each.p50, each.p99, each.p999, each.cpu)]
                row(users, name, *times, round(each.memory / 1e6))
            for other in others:
                figures.append(
                    Figure(f"p50 over Triton's, users: {users}", ours.p50 / other.p50, most=1)
                )
    return [
        Figure("p50 over the echo's, users: 32", ours.p50 / echo.p50, most=1.3),
        Figure("p99 over the echo's, users: 32", ours.p99 / echo.p99, most=1.5),
        *figures,
    ]


def capacity(decoder: Decoder, folder: Path) -> list[Figure]:
    """Each contender climbs until it has failed two levels in a row."""
    load, model = Workload.of(decoder.manifest, 8), onnx.load_from_string(bytes(decoder))
    store, stocked = folder / "capacity", 0
    heading("users", "server", "p99, ms", "share of its core")
    with server_process(store) as server, echo_process() as echo:
        field = {"bciserve": DecodingEndpoint(server), "echo": Endpoint(echo)}
        held, failures = dict.fromkeys(field, 0), dict.fromkeys(field, 0)
        for users in LEVELS:
            for user in names(users)[stocked:] if failures["bciserve"] < 2 else ():
                model.doc_string = user  # another file, so that the server loads it apart
                make_store(store, [user], [Decoder(with_manifest(model, decoder.manifest))])
            stocked = users
            for name in (name for name in field if failures[name] < 2):
                [found] = time_in_turns([field[name]], names(users), load, 4, turn=4)
                row(users, name, f"{1e3 * found.p99:.1f}", f"{found.cpu * users * 8:.0%}")
                failures[name] = 0 if found.p99 < SLOWEST_P99 else failures[name] + 1
                held[name] = held[name] if failures[name] else users
    name = f"users held, {held['bciserve']}, over the echo's, {held['echo']}"
    return [Figure(name, held["bciserve"] / max(1, held["echo"]), least=0.6)]


def memory(decoder: Decoder, folder: Path) -> list[Figure]:
    load, users, sizes = Workload.of(decoder.manifest), names(120), []
    store = make_store(folder / "memory", users, [decoder] * len(users))
    with server_process(store) as server, contextlib.ExitStack() as stack:
        at_rest = server.memory()
        for user in users:
            client = stack.enter_context(Client(server.address, user=user))
            source = load.source.channels, load.source.sample_rate
            stream = stack.enter_context(client.open(*source, replay=True, decision_rate=32))
            for number in range(count := round(FILLING_SECONDS / load.interval)):
                stream.send(load.chunks[number % len(load.chunks)])
            next(each for each in stream if each.sequence == count)
            sizes.append(server.memory())
    return [
        Figure("MB for a further session", (sizes[-1] - sizes[-101]) / 100e6, most=1),
        Figure("MB at rest", at_rest / 1e6, most=250),
    ]


def scaling(decoder: Decoder, folder: Path) -> list[Figure]:
    store, load = (
        make_store(folder / "scaling", names(30), [decoder] * 30),
        Workload.of(decoder.manifest),
    )
    with server_process(store) as server:
        few, many = (
            n * time_in_turns([DecodingEndpoint(server)], names(n), load, 8)[0].cpu for n in (3, 30)
        )
    return [Figure("cost of ten times the users", many / few, most=10)]
