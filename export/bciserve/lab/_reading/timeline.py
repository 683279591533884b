"""Timestamps as recorders leave them: jittered, in bursts, and with gaps."""

import numpy as np
from scipy.ndimage import minimum_filter1d

from bciserve._common import Float64, InputError

from .columns import SHORTEST_GAP, SLOWEST_RATE, Columns, ReadingSettings
from .contents import FEWEST_TO_JUDGE

# Longer than any burst, and than the step of a clock that counts whole seconds.
_LOOK_AHEAD = 1.2
_COMMON_RATES = (100, 125, 128, 160, 200, 220, 250, 256, 300, 500, 512, 1000, 1024, 2000, 2048)


def measured_rate(stamps: Float64) -> float | None:
    """Samples a second, leaving out the gaps. None if the stamps do not advance."""
    steps = np.diff(stamps)
    steps = steps[np.abs(steps) <= _LOOK_AHEAD]
    return float(len(steps) / steps.sum()) if steps.sum() > 0 else None


def is_steady_clock(values: Float64) -> bool:
    """Whether a column with no name is the seconds of each sample."""
    steps = np.diff(values)
    if len(values) < FEWEST_TO_JUDGE or not (steps >= 0).all():
        return False
    return bool(0 < steps.mean() < 1 / SLOWEST_RATE and np.mean(steps > 0) > 0.9)


def nominal_rate(measured: float, seconds: float) -> float:
    """A device's clock is never exactly its nominal rate, and a short file shows it roughly."""
    common = min(_COMMON_RATES, key=lambda rate: abs(rate - measured))
    if abs(common / measured - 1) < min(0.011 + 0.02 / seconds, 0.05):
        return float(common)
    return float(round(measured) if abs(round(measured) / measured - 1) < 1e-3 else measured)


def place_in_time(columns: Columns, stamps: Float64, settings: ReadingSettings) -> Float64:
    """Each sample's time with the jitter taken out. Notes the gaps, and checks the rate.

    A stamp can be late but never early, so the truth is the earliest that what follows allows.
    """
    rate, measured = columns.rate(settings), measured_rate(stamps)
    if measured and len(stamps) > 5 * measured and abs(measured / rate - 1) > 0.05:
        problem = (
            f"It is said to have {rate:g} samples a second, and its clock shows {measured:.4g}."
        )
        if abs(measured / rate - 1) > 0.2 and settings.get("sample_rate") is None:
            raise InputError(f"{problem} Give the true rate with --sample-rate.")
        columns.notes.append(problem)
    ahead = max(1, round(_LOOK_AHEAD * rate))
    steady = np.arange(len(stamps)) / rate
    jumps = np.flatnonzero(np.abs(np.diff(stamps)) > _LOOK_AHEAD) + 1
    delays = [
        minimum_filter1d(part, ahead, mode="nearest", origin=-(ahead // 2))
        for part in np.split(stamps - steady, jumps)
    ]
    delay = np.concatenate(delays)
    # Near the end, too little follows to tell a gap from a burst.
    gaps = np.flatnonzero(np.diff(delay[:-ahead]) > SHORTEST_GAP) + 1
    columns.breaks += np.union1d(jumps, gaps).tolist()
    # Only a clock with no jitter shows the loss of a few samples.
    periods = np.diff(stamps) * rate
    if len(periods) and periods.min() > 0.5 and np.mean(np.abs(periods - 1) < 0.3) > 0.99:
        columns.lost = {
            int(at) + 1: round(periods[at]) - 1 for at in np.flatnonzero(periods > 1.75)
        }
    return np.asarray(steady + delay)
