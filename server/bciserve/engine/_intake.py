"""From the columns and unit of a source to the channels of a decoder, in microvolts."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Float64
from ._channels import find_columns
from ._errors import InputError, listing

# Ten orders of magnitude above EEG, and small enough that its square fits a float32.
LARGEST_SAMPLE = 1e12

_MICROVOLTS_IN = {
    **dict.fromkeys(["uv", "\N{GREEK SMALL LETTER MU}v", "microv", "microvolt", "microvolts"], 1.0),
    **dict.fromkeys(["mv", "millivolt", "millivolts"], 1e3),
    **dict.fromkeys(["v", "volt", "volts"], 1e6),
}


class Intake:
    """Checks once that a source fits, then converts each of its chunks."""

    def __init__(
        self,
        *,
        wanted_channels: Sequence[str],
        wanted_rate: float,
        channels: Sequence[str],
        sample_rate: float,
        unit: str = "uV",
    ) -> None:
        if not 0 < sample_rate < math.inf:
            raise InputError(
                f"A sample rate of {sample_rate:g} Hz is impossible. Give the source's rate in Hz."
            )
        if not math.isclose(sample_rate, wanted_rate, rel_tol=1e-6):
            raise InputError(
                f"The sample rate is {sample_rate:g} Hz, but the decoder's is {wanted_rate:g} Hz. "
                f"Resample the signal, or train a decoder at {sample_rate:g} Hz."
            )
        gain = _MICROVOLTS_IN.get(unit.strip().casefold())
        if gain is None:
            raise InputError(f"Unknown unit {listing([unit])}. Use 'uV', 'mV' or 'V'.")
        columns = find_columns(wanted_channels, channels)
        self._width = len(channels)
        self._columns = None if columns == list(range(self._width)) else np.array(columns)
        self._gain = gain

    def __call__(self, samples: ArrayLike) -> Float64:
        """(samples, source channels) in, (samples, wanted channels) out."""
        signal = np.asarray(samples, dtype=np.float64)
        if signal.ndim != 2 or signal.shape[1] != self._width:
            raise InputError(
                f"The samples have shape {signal.shape}. Give them as (samples, {self._width}): "
                "one column for each channel."
            )
        if self._columns is not None:
            signal = signal.take(self._columns, axis=1)
        return signal if self._gain == 1 else signal * self._gain
