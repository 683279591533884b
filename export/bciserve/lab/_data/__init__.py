"""Recordings in memory, their labelled trials and electrodes, and the simulated person."""

from .dataset import at_rate, check_scale, choose_channels, distinct_hashes, take_signal
from .labels import Labelling, count_events, event_classes, no_trials
from .montage import channels_for_flicker, channels_for_imagery, mirror_if_it_holds, on_motor_strip
from .recording import Event, Recording, data_hash, save_simulated
from .simulator import INTENTS, SimulatedPerson
from .trials import Cues, Cut, Indices, Signal, Trials, pooled
