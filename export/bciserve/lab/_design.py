"""Designing and fitting the steps of a front end. The engine's own code runs them."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np
from scipy.signal import butter, sosfilt

from bciserve.engine import InputError
from bciserve.engine._arrays import Float64
from bciserve.engine._front_end import FrontEnd
from bciserve.engine._intake import LARGEST_SAMPLE
from bciserve.engine._steps import Filter, FilterBank, Mix, Standardise, Step

from ._trials import Trials

Band = tuple[float, float]
# A step that is known beforehand, or a function that fits one to the training trials.
Recipe = Step | Callable[[Trials], Step]


def band_pass(bands: Sequence[Band], sample_rate: float, order: int = 4) -> FilterBank:
    """Butterworth filters, one for each band."""
    filters = []
    for low, high in bands:
        if not 0 < low < high < sample_rate / 2:
            raise InputError(
                f"A band of {low:g} to {high:g} Hz is impossible at {sample_rate:g} Hz. "
                f"Use --band LOW:HIGH with 0 < LOW < HIGH < {sample_rate / 2:g}."
            )
        sos = butter(order, (low, high), "bandpass", fs=sample_rate, output="sos")
        filters.append(Filter(band=(low, high), sections=sos.tolist()))
    return FilterBank(filters=tuple(filters))


def standardise(trials: Trials) -> Standardise:
    """Zero mean and unit variance in every column."""
    scale = trials.spans.std(axis=(0, 1))
    # A dead column must not be blown up to the size of the others.
    scale = np.maximum(scale, 1e-3 * scale.max())
    return Standardise(mean=trials.spans.mean(axis=(0, 1)).tolist(), scale=scale.tolist())


def whiten(trials: Trials, most: int) -> Mix:
    """The `most` strongest principal components, each with unit variance."""
    rows = trials.spans.reshape(-1, trials.spans.shape[2])
    variances, directions = np.linalg.eigh(rows.T @ rows / len(rows))
    kept = np.flatnonzero(variances > 1e-6 * variances[-1])[::-1][:most]
    return Mix(matrix=(directions[:, kept] / np.sqrt(variances[kept])).tolist())


def settling_samples(recipes: Sequence[Recipe], sample_rate: float) -> int:
    """How long the filters take to give out 99% of the energy of an impulse."""
    impulse = np.zeros(round(20 * sample_rate))
    impulse[0] = 1

    def settling(each: Filter) -> int:
        energy = np.cumsum(sosfilt(np.array(each.sections), impulse) ** 2)
        return int(np.searchsorted(energy, 0.99 * energy[-1])) + 1

    banks = [recipe for recipe in recipes if isinstance(recipe, FilterBank)]
    return sum(max(map(settling, bank.filters)) for bank in banks)


def apply_step(step: Step, signal: Float64) -> Float64:
    """Run a step over a whole recording. Bad samples give NaN, and a cold start follows them."""
    front_end = FrontEnd([step])
    sound = np.asarray((np.abs(signal) < LARGEST_SAMPLE).all(axis=1))
    output = np.full((len(signal), step.output_width(signal.shape[1])), np.nan)
    edges = [0, *(np.flatnonzero(np.diff(sound)) + 1).tolist(), len(signal)]
    for start, stop in itertools.pairwise(edges):
        if start < stop and sound[start]:
            output[start:stop] = front_end(signal[start:stop], front_end.cold_state())
    return output
