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
    """`total += left @ right`. Taking two rows of one and four of the other spares most loads."""
    inner, columns = right.shape
    for i in range(0, len(left), 2):
        other, paired = min(i + 1, len(left) - 1), i + 1 < len(left)
        upper, lower = total[i], total[other]
        for four in range(inner // 4):
            k = 4 * four
            w, x, y, z = right[k], right[k + 1], right[k + 2], right[k + 3]
            a, b, c, d = left[i, k], left[i, k + 1], left[i, k + 2], left[i, k + 3]
            e, f, g, h = left[other, k], left[other, k + 1], left[other, k + 2], left[other, k + 3]
            for j in range(columns):
                first = a * w[j] + b * x[j] + c * y[j] + d * z[j]
                if paired:
                    lower[j] += e * w[j] + f * x[j] + g * y[j] + h * z[j]
                upper[j] += first
    for i in range(len(left)):
        for k in range(inner - inner % 4, inner):
            a, w = left[i, k], right[k]
            for j in range(columns):
                total[i, j] += a * w[j]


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
    """Takes a covariance `L L'` with further columns `v`, and turns each into `inverse(L) v`.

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
