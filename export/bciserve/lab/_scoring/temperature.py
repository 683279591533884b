"""Temperatures that make a probability of 0.9 right about nine times in ten."""

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import log_softmax

from bciserve._common import Float64

from .._data import Indices


def fit_temperature(totals: Float64, labels: Indices, priors: Float64 | None = None) -> float:
    """`totals` is held-out evidence, (trials, windows, classes), and `labels` is (trials,).

    Without `priors`, the classes count alike, however many trials each has.

    The targets are softened as if one more trial, of unknown class, had been seen (after Platt,
    1999), so a few trials that all came out right do not claim certainty. Evidence that does no
    better than chance gets a temperature so high that it never gives a command.
    """
    trials, _, classes = totals.shape
    totals = totals - totals.mean(axis=2, keepdims=True)
    size = float(np.median(np.abs(totals))) or 1.0
    targets = (trials * np.eye(classes)[labels] + 1 / classes) / (trials + 1)
    if priors is None:
        targets /= np.bincount(labels)[labels, None]
    log_priors = 0.0 if priors is None else np.log(priors)

    def loss(log_temperature: float) -> float:
        scaled = totals / (size * np.exp(log_temperature)) + log_priors
        return float(-(targets[:, None] * log_softmax(scaled, axis=2)).sum())

    return size * float(np.exp(minimize_scalar(loss, bounds=(-5, 5), method="bounded").x))
