"""Timing a server beside a bare gRPC echo, under the same load."""

from .interleaved_timing import Latency, time_in_turns
from .load import DecodingEndpoint, Endpoint, connect, run_punctually, run_together
from .round_trip import Bench, bench, make_store
from .workload import CLASSES, SAMPLE_RATE, Workload, standard_decoder
