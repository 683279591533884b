"""The path of slow graphs and of a GPU. The same tests run on CUDA where there is one."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from bciserve.engine import Decoder, Session, _placement
from bciserve.engine._batcher import Batcher, Job
from support import TOY, assert_same_decisions, batching, eventually, feed, toy_file

MIXING_GRAPH = """
mix (float[batch, samples, 3] signal) => (float[batch, samples, 3] log_likelihood) {
    mean = ReduceMean <axes = [0]> (signal)
    log_likelihood = Add(signal, mean)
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
    shared, source = batching(decoder._content, device), (unseen.channels, unseen.sample_rate)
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
    graph = (shared := batching(decoder._content, device))._shared
    bind, sizes = graph._bound._bind, set()
    graph._bound._bind = lambda size, feeds: sizes.add(size) or bind(size, feeds)
    graph._bound._shapes.clear()
    graph.warm()
    warmed, sizes = sizes, set()
    graph._bound._shapes.clear()
    feed(Session(shared, unseen.channels, unseen.sample_rate), unseen.samples, [1, 7, 100, 1000])
    assert set() < sizes <= warmed


def test_a_graph_that_mixes_its_batch_is_never_batched(device):
    assert batching(toy_file(MIXING_GRAPH), device)._shared.run._most == 1
    assert batching(toy_file(), device)._shared.run._most > 1


@pytest.mark.parametrize("quicker", ["cpu", "cuda"])
def test_auto_takes_the_quicker_device(monkeypatch, quicker):
    def on_the_cpu(content, device, name):
        (decoder := Decoder(content, name=name)).asked = device
        return decoder

    monkeypatch.setattr(_placement, "Decoder", on_the_cpu)
    monkeypatch.setattr(_placement, "_time", lambda x: 1e-4 if x.asked == quicker else 2e-4)
    decoder, seconds = _placement.place(toy_file(), "auto", "The file")
    assert (decoder.asked, seconds.keys()) == (quicker, {"cpu", "cuda"})


def test_auto_times_both_for_real(gpu):
    decoder, seconds = _placement.place(toy_file(), "auto", "The file")
    assert decoder._device == min(("cpu", "cuda"), key=seconds.__getitem__)
    assert Session(decoder, *TOY).feed(np.eye(3)[np.arange(60) % 3])[-1].status == "ok"
