"""Streams to and from a server: recordings, the simulated person, the bridge and the axis."""

from .electrode_contact import CONTACT_SECONDS, Contact, contact, eeg_columns, judge_contact
from .grpc_replay import play_recording, stream
from .lsl_axis import publish_axis
from .lsl_bridge import LslStream, bridge, streams
from .lsl_replay import replay, simulate
from .simulated import SimulatedSource
