"""Fitting the steps of a front end, and running them over recordings with the engine's code."""

from .features import features_of, fixed
from .fitted_steps import (
    Components,
    Personal,
    StepSpec,
    apply_to_recording,
    apply_to_trials,
    average,
    average_reference,
    count_with_memory,
    fit_steps,
    refittable,
    valid_stretches,
)
