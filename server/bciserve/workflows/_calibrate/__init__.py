"""From cues to a live decoder: record, train, compare, swap."""

from .calibration import Calibration, calibrate
from .comparing import REACTION, Comparison, fetch_cued, push_unless_changed, train_and_compare
from .cues import Cue, balanced_order
