"""The symmetric square root of a covariance that changes slowly."""

import math

from .._compiled import Array3, Matrix, Vector, clear, kernel, multiply, transpose

# Of an element, over the geometric mean of its two diagonal ones. After an error that is
# `_SETTLED`, one more step leaves about `_SMALL` times as much.
_SMALL, _SETTLED = 0.01, 1e-5
_MOST_ROUNDS = 30


@kernel
def _rotate(first: Vector, second: Vector, cosine: float, sine: float) -> None:
    for k in range(len(first)):
        a, b = first[k], second[k]
        first[k], second[k] = cosine * a - sine * b, sine * a + cosine * b


@kernel
def _diagonalise(matrix: Matrix, vectors: Matrix) -> None:
    """Jacobi's method, until the matrix is nearly diagonal. The rows of `vectors` turn along."""
    size = len(matrix)
    for _ in range(_MOST_ROUNDS):
        rotations = 0
        for p in range(size):
            for q in range(p):
                low, high, shared = matrix[p, p], matrix[q, q], matrix[p, q]
                if shared * shared > _SMALL**2 * abs(low * high):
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


@kernel
def _near_diagonal_root(matrix: Matrix, root: Matrix, square: Matrix) -> None:
    """Newton's method, with the diagonal standing in for the whole root in each step."""
    size = len(matrix)
    clear(root)
    clear(square)
    for i in range(size):
        root[i, i], square[i, i] = math.sqrt(matrix[i, i]), matrix[i, i]
    for _ in range(_MOST_ROUNDS):
        unsettled = 0
        for i in range(size):
            for j in range(i + 1):
                error = matrix[i, j] - square[i, j]
                unsettled += error**2 > _SETTLED**2 * matrix[i, i] * matrix[j, j]
                root[i, j] = root[j, i] = root[i, j] + error / (root[i, i] + root[j, j])
        if not unsettled:
            return
        multiply(root, root, square)


@kernel
def find_root(matrix: Matrix, vectors: Matrix, root: Matrix, scratch: Array3) -> None:
    """Fills `root`. The rows of `vectors` are orthonormal, and become nearly the eigenvectors.

    With those of the last call, the matrix is nearly diagonal at once. `scratch` holds three.
    """
    columns, turned, work = scratch[0], scratch[1], scratch[2]
    transpose(vectors, columns)
    multiply(vectors, matrix, work)
    multiply(work, columns, turned)
    _diagonalise(turned, vectors)
    _near_diagonal_root(turned, root, work)
    transpose(vectors, columns)
    multiply(columns, root, work)
    multiply(work, vectors, root)
