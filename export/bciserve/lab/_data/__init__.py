"""Recordings in memory, their labelled trials and electrodes, and the simulated person."""

from .channels import channel_warnings, choose_channels
from .cut_trials import (
    check_continuous,
    check_trials_hold,
    common_span,
    cut_trials_warning,
    separated,
    trials_of,
)
from .dataset import at_rate, check_scale, take_signal
from .giveaway import giveaway_warning
from .labels import Labelling, count_events, event_classes, no_trials
from .montage import channels_for_flicker, channels_for_imagery, mirror_if_it_holds, on_motor_strip
from .recording import Event, Recording, data_hash, distinct_names, save_simulated
from .selection import CUT_SHORT, Selection
from .simulator import SimulatedPerson
from .trials import Cues, Cut, Indices, Signal, Trials, pooled
from .twins import (
    Fingerprint,
    find_twins,
    in_words,
    refuse_twins,
    stored_fingerprints,
    trained_on,
    twin_names,
    twins_between,
    with_fingerprints,
)
