import pytest
import torch
from sklearn.covariance import oas

from bciserve.lab._models.classical.spd import exponential, logarithm, shrunk_covariance


@pytest.mark.parametrize("size", [2, 8, 64])
@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_the_logarithm_by_products_is_the_logarithm(size, scale):
    torch.manual_seed(0)
    vectors = torch.linalg.qr(torch.randn(size, size)).Q
    values = scale * torch.logspace(-1, 1, size)
    actual = logarithm((vectors * values) @ vectors.T, torch.eye(size))
    torch.testing.assert_close(actual, (vectors * values.log()) @ vectors.T, atol=0.01, rtol=0)


def test_in_float64_it_holds_over_eight_decades_and_the_exponential_undoes_it():
    torch.manual_seed(0)
    identity, vectors = torch.eye(8).double(), torch.linalg.qr(torch.randn(8, 8).double()).Q
    values = torch.logspace(-4, 4, 8).double()
    matrix, expected = ((vectors * each) @ vectors.T for each in (values, values.log()))
    torch.testing.assert_close(logarithm(matrix, identity), expected, atol=1e-4, rtol=0)
    torch.testing.assert_close(exponential(expected, identity), matrix)


def test_shrinkage_is_that_of_scikit_learn():
    torch.manual_seed(0)
    signal = torch.randn(50, 6) @ torch.randn(6, 6)
    expected = torch.from_numpy(oas(signal.numpy(), assume_centered=True)[0]).float()
    torch.testing.assert_close(shrunk_covariance(signal, torch.eye(6), 50), expected)
