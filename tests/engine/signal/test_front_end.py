import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import butter, sosfilt, sosfilt_zi

from bciserve.engine._signal.filter_bank import Filter, FilterBank
from bciserve.engine._signal.front_end import FrontEnd
from bciserve.engine._signal.mix import Mix
from bciserve.engine._signal.standardise import Standardise
from support import chunk_sizes, chunks


def design(band, rate):
    return butter(4, band, "bandpass", fs=rate, output="sos")


def bank(bands, rate):
    filters = (Filter(band=band, sections=design(band, rate).tolist()) for band in bands)
    return FilterBank(filters=tuple(filters))


def run(steps, signal, sizes):
    running, outputs = FrontEnd(steps).start(signal.shape[1]), []
    for chunk in filter(len, chunks(signal, sizes)):
        outputs.append(running(chunk))
    return np.concatenate(outputs)


@pytest.mark.parametrize("offset", [0, 75_000])
@given(
    sizes=chunk_sizes,
    rate=st.sampled_from([128, 250, 2000]),
    bands=st.lists(st.sampled_from([(0.5, 40), (8, 13), (13, 30)]), min_size=1, unique=True),
)
def test_equals_sosfilt_however_it_is_chunked(offset, sizes, rate, bands):
    signal = np.random.default_rng(0).normal(offset, 20, (2000, 3))
    expected = [
        sosfilt(sos, signal, axis=0, zi=sosfilt_zi(sos)[..., None] * signal[0])[0]
        for sos in (design(band, rate) for band in bands)
    ]
    actual = run([bank(bands, rate)], signal, sizes)
    np.testing.assert_allclose(actual, np.hstack(expected), atol=1e-5, rtol=0)


def test_an_offset_makes_no_transient():
    signal = np.random.default_rng(0).normal(0, 20, (500, 2))
    steps = [bank([(1, 30)], 250)]
    np.testing.assert_allclose(run(steps, signal + 75_000, [8]), run(steps, signal, [8]), atol=1e-5)


def test_steps_apply_in_order():
    steps = [Mix(matrix=[[1], [-1]]), Standardise(mean=[1], scale=[2])]
    assert run(steps, np.array([[7.0, 2.0], [3.0, 4.0]]), [1]).tolist() == [[2], [-1]]


def test_an_unstable_filter_is_refused():
    with pytest.raises(ValueError, match="stable"):
        Filter(band=(1, 2), sections=[[1, 0, 0, 1, -2.1, 0.9]])


@given(sizes=chunk_sizes)
def test_moving_standardisation_follows_its_recurrence(sizes):
    signal = np.random.default_rng(0).normal(5, 30, (400, 1))
    mean, variance, expected = 1.0, 4.0, []
    for value in signal[:, 0]:
        mean += 0.01 * (value - mean)
        variance += 0.01 * ((value - mean) ** 2 - variance)
        expected.append((value - mean) / variance**0.5)
    actual = run([Standardise(mean=[1], scale=[2], weight=0.01)], signal, sizes)
    np.testing.assert_allclose(actual[:, 0], expected)
