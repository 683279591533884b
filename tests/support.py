"""What several test files share."""

import asyncio
import concurrent.futures
import contextlib
import itertools
import re
import subprocess
import sys
import threading
import time

import numpy as np
import onnx.parser
from hypothesis import strategies as st

from bciserve.engine import Decoder, Manifest
from bciserve.engine._decoder_file import with_manifest
from bciserve.server import Server
from bciserve.server._loop import run

CLASSES = {"left": "left", "right": "right", "rest": "rest"}

chunk_sizes = st.lists(st.integers(0, 12) | st.integers(0, 1500), min_size=1).filter(any)

ECHO_GRAPH = """
echo (float[batch, samples, 3] signal) => (float[batch, samples, 3] log_likelihood) {
    log_likelihood = Identity(signal)
}"""


def toy_file(graph=ECHO_GRAPH, **changes):
    """A decoder whose scores are its samples, so that a test can dictate the evidence."""
    fields = {
        "kind": "stream",
        "classes": ("left", "right", "rest"),
        "rest": "rest",
        "channels": ("C3", "C4", "Cz"),
        "sample_rate": 100,
        "usual_scale": (0, 0, 0),
        "front_end": (),
        "warm_up": 0,
        "window": 0.5,
        "decision_rate": 10,
        "temperatures": [{"window": 0.5, "value": 10}],
        "provenance": {"model": "toy"},
    }
    model = onnx.parser.parse_model('<ir_version: 9, opset_import: ["": 17]>' + graph)
    return with_manifest(model, Manifest(**fields | changes))


def toy(graph=ECHO_GRAPH, **changes):
    return Decoder(toy_file(graph, **changes))


def chunks(samples, sizes):
    start = 0
    for size in itertools.cycle(sizes):
        if start >= len(samples):
            return
        yield samples[start : start + size]
        start += size


def feed(session, samples, sizes):
    return [decision for chunk in chunks(samples, sizes) for decision in session.feed(chunk)]


def assert_same_decisions(actual, expected):
    def outcome(each):
        return each.sequence, each.sample_index, each.status, each.label, each.command

    assert any(each.status == "ok" for each in expected)
    assert list(map(outcome, actual)) == list(map(outcome, expected))
    np.testing.assert_allclose(
        [each.probabilities for each in actual],
        [each.probabilities for each in expected],
        atol=1e-4,
        rtol=0,
    )


def eventually(condition, seconds=20):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.01)
    return result


class ServerThread:
    """A real server on a free loopback port."""

    def __init__(self, **settings):
        self.server = Server(**{"grpc": "127.0.0.1:0"} | settings)
        self._started = concurrent.futures.Future()
        self._stop = threading.Event()
        self._thread = threading.Thread(target=run, args=[self._serve()])

    def __enter__(self):
        self._thread.start()
        self.address = self._started.result()
        return self

    def __exit__(self, *_):
        self.stop()

    def stop(self):
        self._stop.set()
        self._thread.join()

    async def _serve(self):
        try:
            async with self.server:
                self._started.set_result(self.server.grpc_address)
                await asyncio.to_thread(self._stop.wait)
        except Exception as error:  # noqa: BLE001 - the test's thread raises it
            self._started.set_exception(error)


@contextlib.contextmanager
def server_process(*flags, code="", env=None):
    """`bciserve serve` on free ports, after `code`. It has `.address`, and `.log` as it grows."""
    program = f"{code}\nfrom bciserve.cli import main\nmain()"
    command = [sys.executable, "-c", program, "serve", "--grpc", "127.0.0.1:0", *map(str, flags)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=env) as process:
        process.log = []
        reader = threading.Thread(target=lambda: process.log.extend(process.stderr))
        reader.start()
        try:
            found = eventually(lambda: re.search(r"gRPC on ([\d.:]+)", "".join(process.log)), 60)
            process.address = found[1]
            yield process
        finally:
            process.kill()
            reader.join()
