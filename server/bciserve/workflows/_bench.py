"""The round trip of a decision, beside that of a bare gRPC echo in the same run."""

import contextlib
import math
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bciserve.client import Client
from bciserve.engine import Decoder, InputError
from bciserve.v1 import decoding_pb2 as pb

from ._load import Contender, Sender, connect, deciding, echoing, run_punctually, run_together
from ._processes import echo_process, server_process
from ._workload import Workload, standard_decoder

_DECODE = "/bciserve.v1.DecodingService/Decode"
_CLASSES = ("left", "right", "feet", "rest")
_SAMPLE_RATE = 256
_CHUNK = 8
_MESSAGES_PER_SECOND = _SAMPLE_RATE // _CHUNK
# Short turns, so that a spell of noise on the machine falls on both contenders.
_MESSAGES_PER_TURN = 8
_WARM_UP_SECONDS = 3
_MOST_USERS = 1000


@dataclass(frozen=True)
class Latency:
    """Round trips, in seconds."""

    p50: float
    p99: float
    count: int


@dataclass(frozen=True)
class Bench:
    users: int
    decision: Latency
    echo: Latency
    p50_over_echo: float
    p99_over_echo: float


def bench(
    *, users: int = 1, seconds: float = 10.0, on_step: Callable[[str], None] = lambda text: None
) -> Bench:
    """Time an ERNN decision: 18 simulated channels, 4 classes, 256 Hz, 8 samples a message.

    The server and the echo each have a process, and take short turns under the same load
    until each has had `seconds`.
    """
    if not 1 <= users <= _MOST_USERS:
        raise InputError(f"Cannot time {users} users. Use 1 to {_MOST_USERS}.")
    if not 0 < seconds < math.inf:
        raise InputError(f"Cannot time {seconds:g} seconds. Use 1 or more.")
    names = [f"bench-{number}" for number in range(users)]
    with tempfile.TemporaryDirectory() as folder:
        on_step("Training an ERNN on a simulated person.")
        file = standard_decoder(Path(folder, "bench.onnx"))
        load = Workload.of(Decoder.load(file).manifest)
        with server_process(Path(folder, "store")) as (server, _), echo_process() as (echo, _):
            for name in names:
                with Client(server, user=name) as client:
                    client.push(file)
            on_step("Timing the server and the echo in turn.")
            turns = math.ceil(seconds * _MESSAGES_PER_SECOND / _MESSAGES_PER_TURN)
            ours, floor = run_punctually(_contest(server, echo, names, load, turns))
    return Bench(users, ours, floor, ours.p50 / floor.p50, ours.p99 / floor.p99)


async def _contest(
    server: str, echo: str, users: Sequence[str], load: Workload, turns: int
) -> tuple[Latency, Latency]:
    async with contextlib.AsyncExitStack() as stack:

        async def join(contender: Contender) -> list[Sender]:
            calls = (connect(contender, user, load) for user in users)
            return [await stack.enter_async_context(call) for call in calls]

        users_of_ours = await join(deciding(server))
        users_of_echo = await join(echoing(echo))
        await run_together(users_of_ours + users_of_echo, _WARM_UP_SECONDS * _MESSAGES_PER_SECOND)
        ours, floor = [], []
        for _ in range(turns):
            _check_deciding(users_of_ours)
            ours += await run_together(users_of_ours, _MESSAGES_PER_TURN)
            floor += await run_together(users_of_echo, _MESSAGES_PER_TURN)
    return _summarise(ours), _summarise(floor)


def _check_deciding(senders: Sequence[Sender]) -> None:
    """A decision in doubt is quicker to make, and would flatter the result."""
    for sender in senders:
        decision = sender.last_answer.decision
        if decision.status != pb.STATUS_OK:
            raise RuntimeError(f"The server is not deciding: {decision.reason}")


def _summarise(trips: Sequence[float]) -> Latency:
    p50, p99 = np.percentile(trips, [50, 99]).tolist()
    return Latency(p50, p99, len(trips))
