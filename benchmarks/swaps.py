"""What one user's swaps cost the others. See docs/latency.md."""

import asyncio
import contextlib
import itertools
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from bciserve.client import Client
from bciserve.engine import Decoder
from bciserve.workflows._bench import (
    DecodingEndpoint,
    Workload,
    connect,
    run_punctually,
    run_together,
    standard_decoder,
)
from bciserve.workflows._subprocess import Child, server_process

USERS, TURNS, SECONDS_PER_TURN = 16, 20, 3
# More than the server keeps loaded, so that each activation reads and loads its file.
MODELS = ("ernn", "riemann", "cnn-la", "csp", "ernn", "eegnet")


def swapper(address: str, file: str) -> None:
    """A user who streams all the time, and changes decoder for each line on standard input."""
    load = Workload.of(Decoder.load(file).manifest)
    with Client(address, user="swapper") as client:
        versions = [each.version for each in client.decoders()]
        with client.open(load.source.channels, load.source.sample_rate) as stream:

            async def play() -> None:
                began = time.monotonic()
                for number in range(sys.maxsize):
                    await asyncio.sleep(began + number * load.interval - time.monotonic())
                    stream.send(load.chunks[number % len(load.chunks)])

            async def swap() -> None:
                playing, count = asyncio.create_task(play()), 0
                while await asyncio.to_thread(sys.stdin.readline):
                    await asyncio.to_thread(client.activate, versions[count % len(versions)])
                    count += 1
                playing.cancel()

            asyncio.run(swap())
            seen = [each.decoder_version for each in stream.poll()]
    print(sum(a != b for a, b in itertools.pairwise(seen)))


async def measure(server: Child, file: Path) -> dict[str, object]:
    load, process = Workload.of(Decoder.load(file).manifest), psutil.Process(server.pid)
    command, pipe = [sys.executable, __file__, server.address, str(file)], subprocess.PIPE
    trips: dict[bool, list[float]] = {False: [], True: []}
    memory, per_second = [], round(1 / load.interval)
    async with contextlib.AsyncExitStack() as stack:
        other = stack.enter_context(subprocess.Popen(command, stdin=pipe, stdout=pipe, bufsize=0))
        assert other.stdin
        senders = [
            await stack.enter_async_context(connect(DecodingEndpoint(server), f"user-{n}", load))
            for n in range(USERS)
        ]
        await run_together(senders, 30 * per_second)  # until every history is full
        for _ in range(TURNS):
            for swapping, found in trips.items():
                for second in range(SECONDS_PER_TURN if swapping else 0):
                    asyncio.get_running_loop().call_later(second + 0.2, other.stdin.write, b"\n")
                found += await run_together(senders, SECONDS_PER_TURN * per_second)
            memory.append(round(process.memory_info().rss / 1e6, 1))
        swaps = int(other.communicate()[0])
    calm, swapped = (float(np.percentile(each, 99)) for each in trips.values())
    return {
        "swaps": swaps,
        "p99_ms": round(calm * 1e3, 2),
        "p99_with_swaps_ms": round(swapped * 1e3, 2),
        "ratio": round(swapped / calm, 2),
        "memory_mb_by_turn": memory,
    }


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        files = [
            standard_decoder(Path(folder, f"{seed}.onnx"), model, seed)
            for seed, model in enumerate(MODELS)
        ]
        with server_process(Path(folder, "store")) as server:
            for user, own in [
                ("swapper", files),
                *((f"user-{n}", files[:1]) for n in range(USERS)),
            ]:
                with Client(server.address, user=user) as client:
                    for file in own:
                        client.push(file)
            print(json.dumps(run_punctually(measure(server, files[0]))))


if __name__ == "__main__":
    swapper(*sys.argv[1:]) if sys.argv[1:] else main()
