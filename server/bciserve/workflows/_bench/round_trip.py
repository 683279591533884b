"""The round trip of a decision, beside that of a bare gRPC echo in the same run."""

import math
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from bciserve._common import InputError
from bciserve.engine import Decoder
from bciserve.engine._inference import Device, choose_device
from bciserve.server._decoders import Store

from .._subprocess import echo_process, server_process
from .interleaved_timing import Latency, time_in_turns
from .load import DecodingEndpoint, Endpoint
from .workload import DECISION_RATE, Workload, standard_decoder

_MOST_USERS = 1000
# Beyond this share of a core, queues make the slow decisions much slower.
_USABLE_SHARE = 0.6


@dataclass(frozen=True)
class Bench:
    """`users_per_core` is an estimate, from the processor's time for each decision at this load."""

    users: int
    decision_rate: float
    decision: Latency
    echo: Latency
    p50_over_echo: float
    p99_over_echo: float
    users_per_core: int


def bench(
    decoder: str | PathLike[str] | None = None,
    *,
    users: int = 1,
    seconds: float = 10.0,
    decision_rate: float | None = None,
    device: Device = "cpu",
    on_step: Callable[[str], None] = lambda text: None,
) -> Bench:
    """Time a decoder on a simulated signal, with one message for each decision.

    By default it is an ERNN: 18 channels, 4 classes, 256 Hz, 8 samples a message. The server and
    the echo each have a process, and take turns until each has had `seconds`.
    """
    if not 1 <= users <= _MOST_USERS:
        raise InputError(f"Cannot time {users} users. Use 1 to {_MOST_USERS}.")
    if not 0 < seconds < math.inf:
        raise InputError(f"Cannot time {seconds:g} seconds. Use 1 or more.")
    choose_device(device)
    names = [f"bench-{number}" for number in range(users)]
    with tempfile.TemporaryDirectory() as folder:
        if decoder is None:
            on_step("Training an ERNN on a simulated person.")
        loaded = Decoder.load(decoder or standard_decoder(Path(folder, "bench.onnx")))
        usual = loaded.manifest.decision_rate if decoder else DECISION_RATE
        load = Workload.of(loaded.manifest, usual if decision_rate is None else decision_rate)
        store = make_store(Path(folder, "store"), names, [loaded] * users)
        with server_process(store, device) as server, echo_process() as echo:
            on_step("Timing the server and the echo in turn.")
            ours, floor = time_in_turns(
                [DecodingEndpoint(server), Endpoint(echo)], names, load, seconds
            )
    rate, ratios = 1 / load.interval, (ours.p50 / floor.p50, ours.p99 / floor.p99)
    return Bench(users, rate, ours, floor, *ratios, int(_USABLE_SHARE / (rate * ours.cpu or 1)))


def make_store(folder: Path, users: Sequence[str], decoders: Sequence[Decoder]) -> Path:
    """A store in which each user has a decoder."""
    for user, decoder in zip(users, decoders, strict=True):
        Store(folder).activate(user, decoder, None, undo=False)
    return folder
