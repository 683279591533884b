"""A session's evidence for each class, by the kind of its decoder."""

from collections.abc import Sequence
from time import perf_counter
from typing import Protocol

import numpy as np

from ._arrays import Float32, Float64, rows_within
from ._decoder import Decoder
from ._history import History, RunningTotals
from ._markers import LATEST_MARKER
from ._resampler import Resampler
from ._shared_graph import SharedStream
from ._stopwatch import Stopwatch
from ._stream_graph import StreamGraph

# A log-likelihood beyond this means that the signal is nothing like the training data.
_LARGEST_SCORE = 1e9
_WINDOWS_PER_CALL = 16
# Seconds that cover the rounding between a source's samples and a decoder's.
_ROUNDING = 0.1


class Evidence(Protocol):
    def absorb(self, signal: Float64) -> int:
        """Take in (samples, channels). Returns how many, from the first, could be scored."""

    def totals(self, backs: Sequence[int]) -> list[list[float]]:
        """Log-likelihoods of the full windows that end `backs` samples before the newest."""

    def resize(self, window: int) -> None:
        """Use windows of this many of the decoder's samples from now on."""


class StreamEvidence:
    """Scores each sample once, and sums the scores over the window."""

    def __init__(self, decoder: Decoder, window: int, stopwatch: Stopwatch) -> None:
        self._stopwatch = stopwatch
        self._stages = decoder._front_end.stages()
        graph = SharedStream(decoder._shared) if decoder._shared else StreamGraph(decoder)
        self._graph = graph.run
        self._decimation = decoder.manifest.decimation
        self._class_count = len(decoder.manifest.classes)
        self._to_skip = 0
        self._window = window
        self._totals = RunningTotals(window + 1, self._class_count, np.float64)

    def absorb(self, signal: Float64) -> int:
        began = perf_counter()
        for stage in self._stages:
            signal = stage(signal)
        filtered = perf_counter()
        scores = self._graph(signal) if self._decimation == 1 else self._decimated(signal)
        self._stopwatch.graph += perf_counter() - filtered
        self._stopwatch.front_end += filtered - began
        sound = rows_within(scores, _LARGEST_SCORE)
        self._totals.add(scores if sound == len(scores) else scores[:sound])
        return sound

    def totals(self, backs: Sequence[int]) -> list[list[float]]:
        return [self._totals.sum(self._window, back) for back in backs]

    def resize(self, window: int) -> None:
        self._window = window
        self._totals.keep = window + 1

    def _decimated(self, features: Float64) -> Float32:
        """The samples that the graph does not see score zero."""
        seen = slice(self._to_skip, None, self._decimation)
        scores = np.zeros((len(features), self._class_count), np.float32)
        if len(features) > self._to_skip:
            scores[seen] = self._graph(features[seen])
        self._to_skip = (self._to_skip - len(features)) % self._decimation
        return scores


class WindowEvidence:
    """Keeps the last samples, and scores them when a decision is due."""

    def __init__(self, decoder: Decoder, window: int, stopwatch: Stopwatch) -> None:
        self._stopwatch = stopwatch
        self._decoder, self._stages = decoder, decoder._front_end.stages()
        self._window = window
        manifest = decoder.manifest
        self._seen = slice((window - 1) % manifest.decimation, None, manifest.decimation)
        grace = manifest.samples_in(LATEST_MARKER + _ROUNDING) if manifest.kind == "epoch" else 0
        self._features = History(window + grace, manifest.feature_count, np.float32)

    def absorb(self, signal: Float64) -> int:
        began = perf_counter()
        for stage in self._stages:
            signal = stage(signal)
        self._features.extend(len(signal))[:] = signal
        self._stopwatch.front_end += perf_counter() - began
        return len(signal)

    def totals(self, backs: Sequence[int]) -> list[list[float]]:
        windows = [self._features.rows(self._window, back)[self._seen] for back in backs]
        began, shared = perf_counter(), self._decoder._shared
        scores = shared.score_windows(windows) if shared else self._score(windows)
        if windows:
            self._stopwatch.graph += perf_counter() - began
        return scores

    def _score(self, windows: Sequence[Float32]) -> list[list[float]]:
        scores: list[list[float]] = []
        for start in range(0, len(windows), _WINDOWS_PER_CALL):
            batch = np.stack(windows[start : start + _WINDOWS_PER_CALL])
            scores += self._decoder._run(batch, [])[0].tolist()
        return scores

    def resize(self, window: int) -> None:
        assert window == self._window, "the graph has a fixed length"


class ResampledEvidence:
    """Counts in the samples of a source whose rate is not the decoder's."""

    def __init__(self, inner: Evidence, resampler: Resampler) -> None:
        resampler.restart()
        self._inner, self._resampler = inner, resampler
        self._taken = self._scored = 0

    def absorb(self, signal: Float64) -> int:
        resampled, before = self._resampler(signal), self._taken
        self._scored += len(resampled) and self._inner.absorb(resampled)
        self._taken += len(signal)
        while self._resampler.made_by(self._taken) > self._scored:
            self._taken -= 1
        return self._taken - before

    def totals(self, backs: Sequence[int]) -> list[list[float]]:
        ends = (self._resampler.made_by(self._taken - back) for back in backs)
        return self._inner.totals([self._scored - end for end in ends])

    def resize(self, window: int) -> None:
        self._inner.resize(window)


def cold_evidence(
    decoder: Decoder, window: int, resampler: Resampler | None, stopwatch: Stopwatch
) -> Evidence:
    kind = StreamEvidence if decoder.manifest.kind == "stream" else WindowEvidence
    evidence = kind(decoder, window, stopwatch)
    return ResampledEvidence(evidence, resampler) if resampler else evidence
