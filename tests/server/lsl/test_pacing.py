"""The judging of clocks, with made-up times."""

import numpy as np
import pytest

from bciserve.server._lsl.pacing import StreamTiming


def run(arrivals, size, declared=250, stamps=None, spacing=1e-5):
    """Chunks of `size` samples. By default they are stamped on arrival, on another clock."""
    pacing, results = StreamTiming(declared, live=True), []
    for arrival, stamp in zip(
        arrivals, arrivals + 1.7e9 if stamps is None else stamps, strict=True
    ):
        results.append(
            (*pacing.take(size, stamp - size * spacing, stamp, arrival), pacing.wrong_rate)
        )
    return pacing, *zip(*results, strict=True)


@pytest.mark.parametrize("size", [1, 9, 120])
@pytest.mark.parametrize("true_rate", [247.5, 250, 252.5])
def test_bursts_jitter_and_drift_are_no_fault(size, true_rate):
    times = np.arange(250 * 120 // size) * size / true_rate
    arrivals = np.maximum.accumulate(
        times + np.random.default_rng(0).exponential(0.005, len(times))
    )
    _, lost, stale, wrong = run(arrivals, size)
    assert not any(lost + stale + wrong)


def test_one_late_chunk_is_no_loss():
    arrivals = np.arange(500) * 0.04
    arrivals[200:212] = arrivals[212]
    assert not any(run(arrivals, 10)[1])


def test_a_lasting_step_is_a_loss_of_that_size():
    arrivals = np.arange(500) * 0.04
    arrivals[200:] += 0.4
    _, lost, _, wrong = run(arrivals, 10)
    assert [count for count in lost if count] == [100]
    assert not any(wrong)


@pytest.mark.parametrize("true_rate", [125, 500])
def test_a_wrong_rate_is_measured_and_clears(true_rate):
    arrivals = np.cumsum([10 / true_rate] * true_rate + [0.04] * 150)
    wrong = run(arrivals, 10)[3]
    assert wrong[true_rate - 1] == pytest.approx(true_rate, rel=0.02)
    assert wrong[-1] is None


def test_samples_that_waited_are_stale():
    stamps = np.arange(250) * 0.04
    arrivals = stamps.copy()
    arrivals[50:175] = arrivals[175]
    stale = np.array(run(arrivals, 10, stamps=stamps, spacing=0.004)[2])
    assert (stale[50:150] == 10).all()
    assert not stale[:50].any()
    assert not stale[160:].any()


def test_a_stamp_finds_its_sample_through_bursts():
    pacing = run(np.arange(1, 21) * 0.48, 120)[0]
    assert pacing.index_at(1.7e9 + 9.0) == pytest.approx(9.0 * 250, abs=1.5)
