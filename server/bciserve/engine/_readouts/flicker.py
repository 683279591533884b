"""The `flicker` model: a linear layer on each line's strength, also through spatial filters."""

import math
from collections.abc import Callable

import numpy as np

from .._compiled import Array4, Matrix32, Vector32, kernel
from .._format import Manifest
from .._signal import NOISES, SMOOTHERS, STRENGTHS, Flicker
from .readout import Readout, Weights, log_softmax, set_layer

_LEAST_NOISE = 1e-6


class FlickerReadout(Readout):
    """Its inputs are the strengths, those through each filter, and the rises in noise."""

    operators = frozenset({"Clip", "Div", "Log", "LogSoftmax", "Mul", "Sqrt"})
    _filters: Array4  # (lines, filters, real and imaginary, channels)
    _weight: Matrix32
    _bias: Vector32
    _inputs: Vector32

    def __init__(self, filters: Array4, weight: Matrix32, bias: Vector32) -> None:
        self._filters, self._weight, self._bias = filters, weight, bias
        self._inputs = np.zeros(weight.shape[1], np.float32)

    @classmethod
    def prepare(cls, weights: Weights, manifest: Manifest) -> Callable[[], Readout]:
        if not isinstance(manifest.features, Flicker):
            raise LookupError("lines")
        lines, classes = len(manifest.features.lines), len(manifest.classes)
        given = weights.get("filters", lines, None, manifest.filtered_count, 2)
        filters, share = np.array(given.mT, np.float64, order="C"), weights.get("own_share")
        size = lines * (1 + filters.shape[1]) * (STRENGTHS + 1)
        weight = share * weights.get("own.weight", classes, size)
        general = weights.get("general.weight", classes, lines * STRENGTHS)
        weight[:, : lines * STRENGTHS] += (1 - share) * general
        bias = share * weights.get("own.bias", classes)
        bias += (1 - share) * weights.get("general.bias", classes)
        return lambda: cls(filters, weight, bias)

    @kernel
    def score(self, row: Vector32, scores: Vector32) -> None:
        (lines, filters, _, width), inputs = self._filters.shape, self._inputs
        for k in range(lines * STRENGTHS):
            inputs[k] = row[k]
        amplitudes, filtered = row[lines * STRENGTHS :], inputs[lines * STRENGTHS :]
        noises = amplitudes[lines * SMOOTHERS * 2 * width :]
        rises = filtered[lines * STRENGTHS * filters :]
        for line in range(lines):
            own, noise = (
                amplitudes[line * SMOOTHERS * 2 * width :],
                noises[line * NOISES * width**2 :],
            )
            for f in range(filters):
                strengths = filtered[line * STRENGTHS * filters + f :]
                rises[line * (filters + 1) + f] = self._filter(line, f, own, noise, strengths)
            power = 0.0
            for c in range(width):
                power += noise[c * (width + 1)]
            rises[line * (filters + 1) + filters] = math.log(max(power / width, _LEAST_NOISE))
        set_layer(self._weight, self._bias, inputs, scores)
        log_softmax(scores)

    @kernel
    def _filter(
        self, line: int, f: int, amplitudes: Vector32, noises: Vector32, strengths: Vector32
    ) -> float:
        """Fills in one filter's strengths. Returns the log of its recent noise over its usual."""
        _, filters, _, width = self._filters.shape
        real, imaginary = self._filters[line, f, 0], self._filters[line, f, 1]
        recent = usual = 0.0
        for i in range(width):
            first, second = noises[i * width :], noises[(width + i) * width :]
            for j in range(width):
                pair = real[i] * real[j] + imaginary[i] * imaginary[j]
                recent, usual = recent + pair * first[j], usual + pair * second[j]
        recent, usual = max(recent, _LEAST_NOISE), max(usual, _LEAST_NOISE)
        for s in range(SMOOTHERS):
            first, second = amplitudes[2 * s * width :], amplitudes[(2 * s + 1) * width :]
            along = across = 0.0
            for c in range(width):
                along += first[c] * real[c] + second[c] * imaginary[c]
                across += second[c] * real[c] - first[c] * imaginary[c]
            power = along * along + across * across
            strengths[s * filters] = math.sqrt(power / recent)
            strengths[(SMOOTHERS + s) * filters] = math.sqrt(power / usual)
        return math.log(recent / usual)
