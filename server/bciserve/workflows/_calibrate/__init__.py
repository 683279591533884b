"""From cues to a live decoder: record, train, compare, swap."""

from .calibration import Calibration, calibrate
from .cues import Cue
