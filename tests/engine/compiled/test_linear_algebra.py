import numpy as np
import pytest
from scipy.linalg import solve_triangular

from bciserve.engine._compiled import add_product, whiten
from bciserve.engine._signal.matrix_root import find_root

SIZES = [1, 2, 3, 4, 5, 8, 21, 64]


def covariance(size, seed=0):
    random = np.random.default_rng(seed)
    signal = random.normal(size=(3 * size, size)) @ random.normal(size=(size, size))
    return signal.T @ signal + 0.01 * np.eye(size)


@pytest.mark.parametrize("rows", [1, 2, 5])
@pytest.mark.parametrize("inner", SIZES)
def test_a_product_is_added(rows, inner):
    random = np.random.default_rng(0)
    left, right, total = (random.normal(size=x) for x in ((rows, inner), (inner, 37), (rows, 37)))
    expected = total + left @ right
    add_product(left, right, total)
    np.testing.assert_allclose(total, expected, atol=1e-12)


@pytest.mark.parametrize("size", SIZES)
def test_whitening_solves_with_the_cholesky_factor(size):
    matrix, vectors = covariance(size), np.random.default_rng(1).normal(size=(size, 6))
    whiten(joined := np.hstack([matrix, vectors]))
    expected = solve_triangular(np.linalg.cholesky(matrix), vectors, lower=True)
    np.testing.assert_allclose(joined[:, size:], expected, atol=1e-8)


@pytest.mark.parametrize("spread", [1, 1e3])
@pytest.mark.parametrize("size", SIZES)
def test_a_root_follows_a_matrix_that_drifts_or_jumps(size, spread):
    gains, matrix = np.geomspace(1, spread, size), covariance(size)
    vectors, root, scratch = np.eye(size), np.empty((size, size)), np.empty((3, size, size))
    for seed, share in enumerate([0, 0.002, 0.002, 0.05, 1, 0.002], 1):
        matrix += share * (covariance(size, seed) - matrix)
        find_root(scaled := matrix * np.outer(gains, gains), vectors, root, scratch)
        values, basis = np.linalg.eigh(scaled)
        whitener = basis / np.sqrt(values) @ basis.T
        np.testing.assert_allclose(whitener @ root, np.eye(size), atol=1e-4)
