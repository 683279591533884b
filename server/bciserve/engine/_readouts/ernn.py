"""The `ernn` model: an Elman network, and a linear layer on each class's errors of forecast."""

import math
from collections.abc import Callable

import numpy as np

from bciserve._common import Float32

from .._compiled import Matrix32, Vector32, kernel
from .._format import Manifest
from .readout import Readout, Weights, set_layer

_SATURATED = np.float32(40)


class ErnnReadout(Readout):
    """Both of the large layers take a context with the sample after it."""

    operators = frozenset({"Mul", "RNN"})
    _recurrent: Matrix32
    _recurrent_bias: Vector32
    _forecast: Matrix32
    _forecast_bias: Vector32
    _classes: Matrix32
    _class_bias: Vector32
    _contexts: Matrix32  # a ring, as long as the forecasts reach ahead
    _oldest: int
    _inputs: Vector32
    _misses: Vector32

    def __init__(self, layers: list[Float32], horizon: int) -> None:
        self._recurrent, self._recurrent_bias, self._forecast, self._forecast_bias = layers[:4]
        self._classes, self._class_bias = layers[4:]
        self._contexts = np.zeros((horizon, len(self._recurrent)), np.float32)
        self._inputs = np.zeros(self._recurrent.shape[1], np.float32)
        self._misses = np.zeros(len(self._forecast), np.float32)

    @classmethod
    def prepare(cls, weights: Weights, manifest: Manifest) -> Callable[[], Readout]:
        size, classes, get = manifest.feature_count, len(manifest.classes), weights.get
        units, misses = len(get("rnn.bias_ih_l0", None)), classes * size
        layers = [
            np.hstack(
                [get("rnn.weight_hh_l0", units, units), get("rnn.weight_ih_l0", units, size)]
            ),
            get("rnn.bias_ih_l0", units) + get("rnn.bias_hh_l0", units),
            np.hstack([get("visible.weight", misses, units), -get("observed", size, misses).T]),
            get("visible.bias", misses),
            get("readout.linear.weight", classes, classes) @ get("averaging", misses, classes).T,
            get("readout.linear.bias", classes),
        ]
        layers = [np.ascontiguousarray(each) for each in layers]
        horizon = 1 + sum(sum(x.shape[:1]) for x in manifest.states if x.name == "earlier")
        if horizon * units > sum(math.prod(each.shape) for each in manifest.states):
            raise LookupError("earlier")
        return lambda: cls(layers, horizon)

    @kernel
    def score(self, row: Vector32, scores: Vector32) -> None:
        contexts, inputs, misses = self._contexts, self._inputs, self._misses
        oldest, newest = contexts[self._oldest], contexts[self._oldest - 1]
        self._oldest, sample = (self._oldest + 1) % len(contexts), inputs[len(oldest) :]
        for c in range(len(row)):
            sample[c] = row[c]
        for u in range(len(oldest)):
            inputs[u] = oldest[u]
        set_layer(self._forecast, self._forecast_bias, inputs, misses)
        for k in range(len(misses)):
            misses[k] *= misses[k]
        set_layer(self._classes, self._class_bias, misses, scores)
        for u in range(len(newest)):
            inputs[u] = newest[u]
        set_layer(self._recurrent, self._recurrent_bias, inputs, oldest)
        for u in range(len(oldest)):
            oldest[u] = 1 - 2 / (math.exp(min(oldest[u] + oldest[u], _SATURATED)) + 1)  # tanh
