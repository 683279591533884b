"""Compiling with numba, and the linear algebra that several kernels share.

A kernel checks no bounds, so its caller must have checked every shape.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from bciserve._common import Float64

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Sums may be reordered, so that loops use vector instructions. NaN and infinity still count.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc"}}


def kernel(signature: str) -> Callable[[_Function], _Function]:
    """Compiles on import, for this signature alone, so that no live session waits for it."""

    def compile_now(function: _Function) -> _Function:
        try:
            return cast(_Function, numba.njit(signature, cache=True, **_OPTIONS)(function))
        except RuntimeError:  # numba has found no folder that it may write its cache to
            return cast(_Function, numba.njit(signature, **_OPTIONS)(function))

    return compile_now


@kernel("f8(f8[:, ::1])")
def mean_diagonal(matrix: Float64) -> float:
    """Of a covariance, the mean power of its channels. It is never quite zero."""
    total = 1e-100
    for i in range(len(matrix)):
        total += matrix[i, i]
    return total / len(matrix)


@kernel("void(f8[:, ::1], f8[:, ::1])")
def whiten(covariance: Float64, vectors: Float64) -> None:
    """Turns each row `v` of `vectors` into `inverse(L) v`, where `covariance` is `L L'`.

    The lower triangle of `covariance` is overwritten with `L`, its Cholesky factor.
    """
    size = len(covariance)
    for i in range(size):
        for j in range(i + 1):
            total = covariance[i, j]
            for k in range(j):
                total -= covariance[i, k] * covariance[j, k]
            covariance[i, j] = total / covariance[j, j] if j < i else math.sqrt(total)
    for row in range(len(vectors)):
        for i in range(size):
            total = vectors[row, i]
            for k in range(i):
                total -= covariance[i, k] * vectors[row, k]
            vectors[row, i] = total / covariance[i, i]
