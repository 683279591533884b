"""Running a decoder's graph with ONNX Runtime, on a CPU or a GPU, and summing its scores."""

from .decoder import Decoder, DecoderLike, device_of, load_decoder, run_graph, runs_in_batches
from .evidence import LONGEST_PIECE, Evidence, cold_evidence
from .placement import place
from .runtime import Device, choose_device
