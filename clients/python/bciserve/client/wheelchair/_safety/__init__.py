"""The chair's guards that the command line uses too."""

from .false_rate import false_rate_objection
from .signals import deferred_signals
