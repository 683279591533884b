"""Lab Streaming Layer, in and out. The server and the bridge read an amplifier with this code."""

from . import pylsl
from .amplifier import Amplifier, follow
from .attachments import Attachments
from .finding import SEARCH_SECONDS, channel_entries, search
from .outlets import DecisionOutlets, outlet, stream_stem
from .source import Samples, Source, SourceFault
