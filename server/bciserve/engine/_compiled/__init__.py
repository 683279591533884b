"""How code is compiled with numba: `@kernel` functions, and the `State` that they work on.

Kernels check no bounds and allocate nothing. So each `State` makes its arrays itself, from sizes
that have been checked, and whatever takes an array from outside checks its shape first.
"""

from .arrays import (
    Array3,
    Array4,
    Bytes,
    Flags,
    Integers,
    Matrix,
    Matrix32,
    Vector,
    Vector32,
    as_matrix,
)
from .clock import now
from .kernels import kernel, long_kernel, unchecked
from .linear_algebra import add_product, clear, copy, mean_diagonal, multiply, transpose, whiten
from .state import State
