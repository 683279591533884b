"""How much of a quarter second of raw signal looks like a blink, mains hum, or muscle."""

import functools
import math

import numpy as np
from scipy.linalg import orth

from bciserve._common import Float64

KINDS = ("blink", "mains", "muscle")

_MAINS = (50.0, 60.0)
_BRAIN_TOP, _MUSCLE_TOP = 26.0, 90.0


class ArtifactMeter:
    """Projects a frame on a few waves for each kind. `top` is the highest frequency to look at."""

    def __init__(self, length: int, sample_rate: float, top: float) -> None:
        times = (np.arange(length) + 0.5) / sample_rate
        centred, step = 2 * times / (length / sample_rate) - 1, sample_rate / length / 2

        def cosines(low: float, high: float) -> Float64:
            hertz = step * np.arange(math.ceil(low / step), math.floor(high / step) + 1)
            return np.cos(2 * np.pi * np.outer(times, hertz))

        # Hum above half the sample rate shows at its alias, which must not be among the rhythms.
        lines = [x for x in _MAINS if abs(x - sample_rate * round(x / sample_rate)) > _BRAIN_TOP]
        phases = 2 * np.pi * np.outer(times, lines)
        hum = np.hstack([np.sin(phases), np.cos(phases)])
        # With the powers of time, a wave that fits no whole number of cycles still stays in here.
        brain = np.hstack([cosines(0, min(_BRAIN_TOP, top)), np.vander(centred, 5)])
        drifting_hum = np.hstack([hum, hum * centred[:, None]])
        groups = [
            _apart(cosines(step / 2, 2.5 * step), np.ones((length, 1))),
            _apart(hum, brain),
            _apart(
                cosines(_BRAIN_TOP + step, min(_MUSCLE_TOP, top)), np.hstack([brain, drifting_hum])
            ),
        ]
        self._waves = np.ascontiguousarray(np.hstack(groups).T)
        kinds = np.repeat(np.arange(len(groups)), [each.shape[1] for each in groups])
        self._sums = (kinds == np.arange(len(groups))[:, None]) / length

    def __call__(self, frames: Float64) -> Float64:
        """(..., length, channels) in; the mean square of each kind, (..., kinds, channels), out."""
        product = np.ndarray.dot if frames.ndim == 2 else np.matmul  # the first starts sooner
        parts = product(self._waves, frames)
        powers: Float64 = product(self._sums, parts * parts)
        return powers


@functools.lru_cache(maxsize=16)
def meter_for(length: int, sample_rate: float, trained_rate: float) -> ArtifactMeter:
    """A faster source is measured over the band that training saw."""
    return ArtifactMeter(length, sample_rate, 0.45 * min(sample_rate, trained_rate))


def _apart(waves: Float64, others: Float64) -> Float64:
    """An orthonormal basis of what `waves` have that `others` cannot imitate."""
    if not waves.size:
        return waves
    basis = orth(others)
    rest = waves - basis @ (basis.T @ waves)
    directions, sizes, _ = np.linalg.svd(rest, full_matrices=False)
    return np.asarray(directions[:, sizes > 0.5 * math.sqrt(len(waves) / 2)])
