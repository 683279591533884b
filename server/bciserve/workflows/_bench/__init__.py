"""Timing a server beside a bare gRPC echo, under the same load."""

from .interleaved_timing import Latency, contest
from .load import Contender, Deciding, connect, run_punctually, run_together
from .round_trip import Bench, bench, stock
from .workload import CLASSES, SAMPLE_RATE, Workload, standard_decoder
