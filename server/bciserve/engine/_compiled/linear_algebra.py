"""Linear algebra for small matrices, where a call of BLAS would cost more than the work."""

import math

from .arrays import Matrix, Vector
from .kernels import kernel


@kernel
def copy(source: Vector, target: Vector) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@kernel
def clear(matrix: Matrix) -> None:
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            matrix[i, j] = 0.0


@kernel
def add_product(left: Matrix, right: Matrix, total: Matrix) -> None:
    """`total += left @ right`. Taking four rows of `right` at once spares loads and stores."""
    inner, columns = right.shape
    for i in range(len(left)):
        for four in range(inner // 4):
            k = 4 * four
            a, b, c, d = left[i, k], left[i, k + 1], left[i, k + 2], left[i, k + 3]
            first, second, third, fourth = right[k], right[k + 1], right[k + 2], right[k + 3]
            for j in range(columns):
                total[i, j] += a * first[j] + b * second[j] + c * third[j] + d * fourth[j]
        for k in range(inner - inner % 4, inner):
            a, first = left[i, k], right[k]
            for j in range(columns):
                total[i, j] += a * first[j]


@kernel
def multiply(left: Matrix, right: Matrix, product: Matrix) -> None:
    clear(product)
    add_product(left, right, product)


@kernel
def mean_diagonal(matrix: Matrix) -> float:
    """Of a covariance, the mean power of its channels. It is never quite zero."""
    total = 1e-100
    for i in range(len(matrix)):
        total += matrix[i, i]
    return total / len(matrix)


@kernel
def transpose(source: Matrix, target: Matrix) -> None:
    for i in range(len(target)):
        for j in range(target.shape[1]):
            target[i, j] = source[j, i]


@kernel
def whiten(joined: Matrix) -> None:
    """Takes a covariance `L L'` with vectors as further columns, and turns each into `inverse(L) v`.

    This is Cholesky's method by whole rows, four at a time, which vector instructions suit.
    """
    size, columns = joined.shape
    for i in range(size):
        row = joined[i]
        for four in range(i // 4):
            k = 4 * four
            first, second, third, fourth = joined[k], joined[k + 1], joined[k + 2], joined[k + 3]
            a, b, c, d = first[i], second[i], third[i], fourth[i]
            for j in range(columns):
                row[j] -= a * first[j] + b * second[j] + c * third[j] + d * fourth[j]
        for k in range(i - i % 4, i):
            a, first = joined[k, i], joined[k]
            for j in range(columns):
                row[j] -= a * first[j]
        scale = 1 / math.sqrt(row[i])
        for j in range(columns):
            row[j] *= scale
