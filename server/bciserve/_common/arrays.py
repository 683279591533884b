"""Names for the array types that the engine passes around."""

import numpy as np
from numpy.typing import NDArray

Float32 = NDArray[np.float32]
Float64 = NDArray[np.float64]
Mask = NDArray[np.bool_]


def rows_within(values: Float32 | Float64, limit: float) -> int:
    """How many leading rows hold only numbers smaller than `limit` in size. NaN is not one."""
    # One call settles the usual case; the sum of squares bounds every element.
    flat = values.ravel()
    if float(flat.dot(flat)) < limit * limit:
        return len(values)
    valid = (np.abs(values) < limit).all(axis=1)
    return len(values) if valid.all() else int(valid.argmin())
