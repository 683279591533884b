"""One session's calls to a quick stream graph on the CPU, and its state between them."""

from typing import Any, NamedTuple

import numpy as np

from bciserve._common import Float32, Float64

from .._format import SCORE_OUTPUT, SIGNAL_INPUT
from .decoder import Decoder

_LENGTHS_KEPT = 4


class _Buffers(NamedTuple):
    signal: Float32
    scores: Float32
    bindings: tuple[Any, Any]


class StreamGraph:
    """Buffers are bound once for each chunk length, which spares every call its conversions.

    There are two sets of state. Each call reads the one that the last call wrote.
    """

    def __init__(self, decoder: Decoder) -> None:
        self._decoder = decoder
        self._run = decoder._graph.run_with_iobinding
        self._states = decoder._cold_state(), decoder._cold_state()
        self._turn = 0
        self._buffers: dict[int, _Buffers] = {}

    def run(self, features: Float64) -> Float32:
        """(samples, features) in, (samples, classes) out. The next call overwrites the result."""
        signal, scores, bindings = self._buffers.get(len(features)) or self._bind(features)
        signal[...] = features
        self._run(bindings[self._turn])
        self._turn ^= 1
        return scores

    def _bind(self, features: Float64) -> _Buffers:
        signal = np.array(features, np.float32, order="C")
        scores = np.empty((len(features), len(self._decoder.manifest.classes)), np.float32)
        bindings = self._binding(signal, scores, 0), self._binding(signal, scores, 1)
        buffers = _Buffers(signal, scores, bindings)
        if len(self._buffers) == _LENGTHS_KEPT:
            self._buffers.popitem()
        self._buffers[len(features)] = buffers
        return buffers

    def _binding(self, signal: Float32, scores: Float32, turn: int) -> Any:
        names = self._decoder._state_names
        inputs = {SIGNAL_INPUT: signal[None], **dict(zip(names, self._states[turn], strict=True))}
        outputs = {SCORE_OUTPUT: scores[None]} | {
            f"next_{name}": state for name, state in zip(names, self._states[1 - turn], strict=True)
        }
        binding = self._decoder._graph.io_binding()
        for bind, arrays in ((binding.bind_input, inputs), (binding.bind_output, outputs)):
            for name, array in arrays.items():
                bind(name, "cpu", 0, np.float32, array.shape, array.ctypes.data)
        return binding
