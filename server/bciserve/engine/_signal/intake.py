"""From the columns and unit of a source to the channels of a decoder, in microvolts."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from bciserve._common import Float64, InputError, find_columns, gain_of

# Ten orders of magnitude above EEG, and small enough that its square fits a float32.
LARGEST_SAMPLE = 1e12

_HIGHEST_RATE = 100_000
_FLOAT64 = np.dtype(np.float64)


def check_sample_rate(rate: float) -> float:
    if not 1 <= rate <= _HIGHEST_RATE:
        raise InputError(
            f"A sample rate of {rate:g} Hz is impossible. Give the source's rate in Hz."
        )
    return rate


class InputConverter:
    """Checks once that a source fits, then converts each of its chunks."""

    def __init__(self, wanted: Sequence[str], channels: Sequence[str], unit: str = "uV") -> None:
        columns = find_columns(wanted, channels)
        self._width = len(channels)
        self._columns = None if columns == list(range(self._width)) else np.array(columns)
        self.gain = gain_of(unit)

    def convert(self, samples: ArrayLike) -> Float64:
        """(samples, source channels) in, (samples, wanted channels) out."""
        try:
            signal = np.asarray(samples).astype(_FLOAT64)
        except (TypeError, ValueError):
            raise InputError("The samples are ragged or not numbers. Give an array.") from None
        if signal.ndim != 2 or signal.shape[1] != self._width:
            if signal.shape not in ((0,), (self._width,)):
                raise InputError(
                    f"The samples have shape {signal.shape}. Give them as "
                    f"(samples, {self._width}): one column for each channel."
                )
            signal = signal.reshape(-1, self._width)
        if self._columns is not None:
            signal = signal.take(self._columns, axis=1)
        return signal if self.gain == 1.0 else signal * self.gain
