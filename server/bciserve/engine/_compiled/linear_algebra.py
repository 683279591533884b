"""Linear algebra for small matrices, where a call of BLAS would cost more than the work."""

import math

from .arrays import Matrix, Vector
from .kernels import kernel

# Of an element's square, over the product of its two diagonal ones.
_NEGLIGIBLE = 1e-20
_MOST_SWEEPS = 30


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
def mean_diagonal(matrix: Matrix) -> float:
    """Of a covariance, the mean power of its channels. It is never quite zero."""
    total = 1e-100
    for i in range(len(matrix)):
        total += matrix[i, i]
    return total / len(matrix)


@kernel
def whiten(covariance: Matrix, vectors: Matrix) -> None:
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


@kernel
def _rotate(first: Vector, second: Vector, cosine: float, sine: float) -> None:
    for k in range(len(first)):
        a, b = first[k], second[k]
        first[k], second[k] = cosine * a - sine * b, sine * a + cosine * b


@kernel
def diagonalise(matrix: Matrix, vectors: Matrix) -> None:
    """Jacobi's method for a symmetric matrix. Each rotation turns the rows of `vectors` too.

    It is quick if the matrix is nearly diagonal already.
    """
    size = len(matrix)
    for _ in range(_MOST_SWEEPS):
        rotations = 0
        for p in range(size):
            for q in range(p):
                low, high, shared = matrix[p, p], matrix[q, q], matrix[p, q]
                if shared * shared > _NEGLIGIBLE * abs(low * high):
                    half = (high - low) / 2
                    tangent = shared / (half + math.copysign(math.sqrt(half**2 + shared**2), half))
                    cosine = 1 / math.sqrt(1 + tangent * tangent)
                    _rotate(vectors[p], vectors[q], cosine, tangent * cosine)
                    _rotate(matrix[p], matrix[q], cosine, tangent * cosine)
                    matrix[p, p], matrix[q, q] = low - tangent * shared, high + tangent * shared
                    matrix[p, q] = matrix[q, p] = 0.0
                    for k in range(size):
                        matrix[k, p], matrix[k, q] = matrix[p, k], matrix[q, k]
                    rotations += 1
        if not rotations:
            return
