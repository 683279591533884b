"""The path of slow graphs and of a GPU. The same tests run on CUDA where there is one."""

import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import onnx.parser
import pytest

from bciserve.engine import Decoder, DecoderError, DeviceError, Session
from bciserve.engine._inference import bound_graph, placement, runtime, shared_graph
from bciserve.engine._inference.batcher import Batcher, Job
from bciserve.engine._inference.runtime import onnxruntime
from support import TOY, assert_same_decisions, batching, eventually, feed, toy_file

MIXING_GRAPH = """
mix (float[batch, samples, 3] signal) => (float[batch, samples, 3] log_likelihood) {
    mean = ReduceMean <axes = [0]> (signal)
    log_likelihood = Add(signal, mean)
}"""

CONVOLVING_GRAPH = """
mix (float[batch, samples, 3] signal) => (float[batch, samples, 3] log_likelihood)
<float[3, 3, 1] weights = {1, 0, 0, 0, 2, 0, 0, 0, 3}> {
    by_channel = Transpose <perm = [0, 2, 1]> (signal)
    mixed = Conv(by_channel, weights)
    log_likelihood = Transpose <perm = [0, 2, 1]> (mixed)
}"""


def job(length, value=0):
    return Job(np.full((length, 1), value, np.float32))


class Held:
    """A graph that doubles its input, once it is let go."""

    def __init__(self):
        self.calls, self.go = [], threading.Event()

    def __call__(self, jobs):
        self.calls.append([len(each.signal) for each in jobs])
        assert self.go.wait(20)
        return 2 * np.stack([each.signal for each in jobs])


def test_a_lone_chunk_runs_at_once_on_its_own_thread():
    threads = []

    def graph(jobs):
        threads.append(threading.current_thread())
        return np.stack([each.signal for each in jobs])

    batcher = Batcher(graph, 32)
    batcher._changed.wait = lambda: pytest.fail("it waited")
    assert batcher([job(8, 3)])[0].sum() == 24
    assert threads == [threading.current_thread()]


def test_waiting_chunks_of_equal_length_go_in_one_call():
    batcher, lengths = Batcher(graph := Held(), 32), [1, 8, 4, 8, 8, 4, 8]
    with ThreadPoolExecutor(len(lengths)) as pool:
        results = []
        for number, length in enumerate(lengths):
            results.append(pool.submit(batcher, [job(length, number)]))
            eventually(lambda count=number: graph.calls and len(batcher._waiting) == count)
        graph.go.set()
    assert graph.calls == [[1], [8] * 4, [4] * 2]
    assert [each.result()[0][0, 0] for each in results] == [0, 2, 4, 6, 8, 10, 12]


def test_a_failed_call_fails_its_own_chunks_and_no_later_one():
    def graph(jobs):
        return np.stack([each.signal for each in jobs]).reshape(-1, 8, 1)

    batcher = Batcher(graph, 32)
    with pytest.raises(ValueError, match="reshape"):
        batcher([job(3)])
    assert batcher([job(8, 1)])[0].sum() == 8


def test_users_in_one_batch_keep_their_own_state(decoder, unseen, device):
    shared, source = batching(bytes(decoder), device), (unseen.channels, unseen.sample_rate)
    signals = [unseen.samples[100 * user :][:700] for user in range(12)]
    run, sizes = shared._shared.run._run, []
    shared._shared.run._run = lambda jobs: sizes.append(len(jobs)) or run(jobs)
    for _ in range(2):  # the second time, on rows that others have used
        with ThreadPoolExecutor(len(signals)) as pool:
            found = list(pool.map(lambda x: feed(Session(shared, *source), x, [8, 8, 5]), signals))
        for actual, signal in zip(found, signals, strict=True):
            assert_same_decisions(actual, Session(decoder, *source).feed(signal))
    assert max(sizes) > 1


def test_state_stays_in_its_pool_between_calls(files, unseen, device):
    decoder = batching(files["stream"].read_bytes(), device)
    session = Session(decoder, unseen.channels, unseen.sample_rate)
    pool = decoder._shared._bound._pools["context"]
    place, before = pool.data_ptr(), pool.numpy().copy()
    feed(session, unseen.samples[:80], [8])
    assert (pool.device_name(), pool.data_ptr()) == (device, place)
    assert (pool.numpy() != before).any(axis=1).tolist()[:4] == [False, True, True, False]


def test_after_warming_no_chunk_has_a_new_shape(decoder, unseen, device):
    graph = (shared := batching(bytes(decoder), device))._shared
    add, sizes = graph._bound._add_shape, set()
    graph._bound._add_shape = lambda size: sizes.add(size) or add(size)
    graph._bound._shapes.clear()
    graph.warm()
    warmed, sizes = sizes, set()
    graph._bound._shapes.clear()
    feed(Session(shared, unseen.channels, unseen.sample_rate), unseen.samples, [1, 7, 100, 1000])
    assert set() < sizes <= warmed


def test_each_call_binds_its_inputs_again(decoder, unseen, monkeypatch):
    """On a GPU, binding copies an input that a CPU node takes. This binding always copies."""

    class Copying(onnxruntime.IOBinding):
        def bind_cpu_input(self, name, values):
            copies[name] = values.copy()
            super().bind_cpu_input(name, copies[name])

        def bind_ortvalue_input(self, name, value):
            self.bind_cpu_input(name, value.numpy())

    copies = {}
    monkeypatch.setattr(onnxruntime.InferenceSession, "io_binding", lambda graph: Copying(graph))
    shared, source = batching(bytes(decoder), "cpu"), (unseen.channels, unseen.sample_rate)
    actual = feed(Session(shared, *source), unseen.samples[:700], [8])
    monkeypatch.undo()
    assert_same_decisions(actual, Session(decoder, *source).feed(unseen.samples[:700]))


@pytest.mark.parametrize("fault", ["stale input", "lost state", "rounding"])
def test_a_device_that_scores_otherwise_than_the_cpu_is_refused(files, monkeypatch, fault):
    run, first = bound_graph.BoundGraph.__call__, {}

    def faulty(graph, jobs):
        if fault == "stale input":
            return run(graph, first.setdefault((len(jobs), len(jobs[0].signal)), jobs))
        if fault == "lost state":
            return run(graph, [Job(each.signal, (0, each.slots[1])) for each in jobs])
        return 1.01 * run(graph, jobs)

    monkeypatch.setattr(bound_graph.BoundGraph, "__call__", faulty)
    with pytest.raises(DecoderError, match="differ from the CPU's"):
        Decoder(files["stream"].read_bytes())._share()


def test_on_a_gpu_no_convolution_sees_a_second_shape(monkeypatch):
    content = toy_file(CONVOLVING_GRAPH)
    assert bound_graph.needs_fixed_shapes(content, "cuda")
    assert not bound_graph.needs_fixed_shapes(toy_file(), "cuda")
    monkeypatch.setattr(shared_graph, "needs_fixed_shapes", lambda *_: True)
    signal, shared = np.random.default_rng(0).normal(size=(300, 3)), batching(content, "cpu")
    shared._shared.warm()
    actual = feed(Session(shared, *TOY), signal, [1, 7, 100])
    assert_same_decisions(actual, Session(Decoder(content), *TOY).feed(signal))
    shapes = shared._shared._bound._shapes
    assert len({id(each.graph) for each in shapes.values()}) == len(shapes) == 16


def test_a_missing_cudnn_fails_the_check_at_the_start(monkeypatch):
    def without_cudnn(content, device):
        def run(*_):
            if "Conv" in [node.op_type for node in onnx.load_from_string(content).graph.node]:
                raise RuntimeError("NOT_IMPLEMENTED: cuDNN is unavailable")

        return SimpleNamespace(run=run)

    monkeypatch.setattr(onnxruntime, "get_available_providers", lambda: [runtime._CUDA])
    monkeypatch.setattr(onnxruntime, "preload_dlls", lambda: None)
    monkeypatch.setattr(runtime, "_has_driver", lambda: True)
    monkeypatch.setattr(runtime, "open_graph", without_cudnn)
    with pytest.raises(DeviceError, match="Missing: cuDNN"):
        runtime._prepare_cuda.__wrapped__()


def test_the_probe_of_the_gpu_is_a_graph_that_runs():
    probe = runtime.open_graph(onnx.parser.parse_model(runtime._PROBE).SerializeToString(), "cpu")
    assert probe.run(None, {"x": np.ones((1, 1, 4), np.float32)})[0].tolist() == [[[2, 2, 2]]]


def test_a_graph_that_mixes_its_batch_is_never_batched(device):
    assert batching(toy_file(MIXING_GRAPH), device)._shared.run._most == 1
    assert batching(toy_file(), device)._shared.run._most > 1


@pytest.mark.parametrize("quicker", ["cpu", "cuda"])
def test_auto_takes_the_quicker_device(monkeypatch, quicker):
    def on_the_cpu(content, device, name):
        (decoder := Decoder(content, name=name)).asked = device
        return decoder

    monkeypatch.setattr(placement, "Decoder", on_the_cpu)
    monkeypatch.setattr(placement, "_time", lambda x: 1e-4 if x.asked == quicker else 2e-4)
    decoder, seconds = placement.place(toy_file(), "auto", "The file")
    assert (decoder.asked, seconds.keys()) == (quicker, {"cpu", "cuda"})


def test_auto_times_both_for_real(gpu):
    decoder, seconds = placement.place(toy_file(), "auto", "The file")
    assert decoder._device == min(("cpu", "cuda"), key=seconds.__getitem__)
    assert Session(decoder, *TOY).feed(np.eye(3)[np.arange(60) % 3])[-1].status == "ok"
