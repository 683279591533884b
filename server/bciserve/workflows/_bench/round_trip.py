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
    """What `bench` measured.

    Attributes:
        users: How many streamed at once.
        decision_rate: Decisions a second, for each.
        decision: The server's round trips.
        echo: Those of a bare gRPC echo, in the same run.
        p50_over_echo: The ratio of their medians.
        p99_over_echo: The ratio of their 99th percentiles.
        users_per_core: An estimate, from the processor's time for each decision at this load.
    """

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
    """Times a decoder on a simulated signal, beside a bare gRPC echo.

    The server and the echo each have a process, and take turns. Each message gives one decision.

    Args:
        decoder: A decoder file. By default an ERNN: 18 channels, 4 classes, 256 Hz.
        users: How many stream at once, up to 1000.
        seconds: For how long each of the two is timed.
        decision_rate: Decisions a second. By default the decoder's, or 32 for the ERNN.
        device: Where graphs run: "auto", "cpu" or "cuda".
        on_step: Is given a line of text at each step.

    Returns:
        The figures.

    Raises:
        InputError: The decoder or a number cannot be used.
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
