"""Checks of the raw signal: bad channels, artifacts, changes of gain, and signals from no brain."""

from .artifact_check import ArtifactCheck
from .artifact_meter import KINDS, meter_for
from .eeg_check import EegCheck
from .levels import IN_BAND, MAINS, NO_LIMIT, TIMES_THE_MEDIAN, Levels
from .signal_check import SignalCheck, block_length, scale_problem, usual_scale
