"""Running a decoder's graph with ONNX Runtime, on a CPU or a GPU, and summing its scores."""

from .decoder import Decoder, DecoderLike, load_decoder
from .evidence import LONGEST_PIECE, cold_evidence
from .placement import place
from .runtime import Device, choose_device
from .stopwatch import Stopwatch
from .stream_graph import StreamGraph
