import logging
import threading

import numpy as np

from bciserve.client import Client
from bciserve.engine._inference.bound_graph import BoundGraph
from support import LEFT, TOY, ServerThread, stock, toy_file, wait_for

# Half a billion multiplications, whatever the chunk.
SLOW_GRAPH = """
slow (float[batch, samples, 3] signal) => (float[batch, samples, 3] log_likelihood) {
    size = Constant <value = int64[2] {800, 800}> ()
    zero = Constant <value = float {0}> ()
    top = ReduceMax <keepdims = 0> (signal)
    square = Expand(top, size)
    product = MatMul(square, square)
    total = ReduceMax <keepdims = 0> (product)
    nothing = Mul(total, zero)
    log_likelihood = Add(signal, nothing)
}"""
BLOCK = np.array(LEFT) + np.random.default_rng(0).normal(0, 0.1, (60, 3))


def test_a_heavy_decoder_does_not_hold_up_a_light_one(tmp_path, monkeypatch, caplog):
    caplog.set_level(logging.INFO, "bciserve")
    stock(stock(tmp_path, toy_file(SLOW_GRAPH), "heavy"), toy_file(), "light")
    entered, go, run = threading.Event(), threading.Event(), BoundGraph.__call__

    def held(graph, jobs):
        entered.set()
        assert go.wait(60)
        return run(graph, jobs)

    with (
        ServerThread(store=tmp_path, device="cpu") as server,
        Client(server.address, user="heavy") as one,
        Client(server.address, user="light") as other,
        one.open(*TOY, replay=True) as heavy,
        other.open(*TOY, replay=True) as light,
    ):
        monkeypatch.setattr(BoundGraph, "__call__", held)
        try:
            heavy.send(BLOCK)
            assert entered.wait(20)
            light.send(BLOCK)
            assert wait_for(light, lambda each: each.status == "ok")[-1].label == "left"
            assert not heavy.poll()
        finally:
            go.set()
        assert wait_for(heavy, lambda each: each.status == "ok")[-1].label == "left"
    slow, quick = (each for each in caplog.records if "Loaded" in each.message)
    assert "off the event loop" in slow.message
    assert "on the event loop" in quick.message
    assert slow.fields["cpu_us"] > quick.fields["cpu_us"]
