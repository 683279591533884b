"""Timing a server beside a bare gRPC echo, under the same load."""

from .interleaved_timing import Latency, time_in_turns
from .load import DecodingEndpoint, Endpoint, Streams
from .round_trip import Bench, bench, make_store, serving
from .standard_decoders import SAMPLE_RATE, STANDARD, standard_decoder
from .workload import Workload
