"""The scores of a session's recent samples, summed over a window, for each kind of decoder."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from time import perf_counter

import numpy as np

from bciserve._common import Float32, Float64, rows_within

from .._decisions import LATEST_MARKER
from .._signal import Baseline, Resampler
from .decoder import Decoder, run_graph
from .history import History, RunningTotals
from .shared_graph import SharedStream
from .stopwatch import Stopwatch
from .stream_graph import StreamGraph

# In samples. Longer chunks go in pieces, which bounds a session's memory.
LONGEST_PIECE = 1024
# A log-likelihood beyond this means that the signal is nothing like the training data.
_LARGEST_SCORE = 1e9
_WINDOWS_PER_CALL = 16
# Seconds that cover the rounding between a source's samples and a decoder's.
_ROUNDING = 0.1


class Evidence(ABC):
    @abstractmethod
    def absorb(self, signal: Float64) -> int:
        """Take in (samples, channels). Returns how many, from the first, could be scored."""

    @abstractmethod
    def totals(self, backs: Sequence[int]) -> list[list[float]]:
        """Log-likelihoods of the full windows that end `backs` samples before the newest."""

    def resize(self, window: int) -> None:
        """Use windows of this many of the decoder's samples from now on."""
        raise AssertionError("only a stream decoder's window can change")

    def adapt(self, seconds: float) -> None:  # noqa: B027
        """The newest window has no artifact. Only a feature step learns from that."""


class StreamEvidence(Evidence):
    """Scores each sample once, and sums the scores over the window."""

    def __init__(self, decoder: Decoder, window: int, stopwatch: Stopwatch) -> None:
        self._stopwatch = stopwatch
        self._front_end = decoder._front_end.start()
        graph = SharedStream(decoder._shared) if decoder._shared else StreamGraph(decoder)
        self._graph = graph.run
        self._decimation = decoder.manifest.decimation
        self._class_count = len(decoder.manifest.classes)
        self._to_skip = 0
        self._window = window
        self._totals = RunningTotals(window + 1, self._class_count, np.float64)

    def absorb(self, signal: Float64) -> int:
        began = perf_counter()
        signal = self._front_end(signal)
        filtered = perf_counter()
        scores = self._graph(signal) if self._decimation == 1 else self._decimated(signal)
        self._stopwatch.graph += perf_counter() - filtered
        self._stopwatch.front_end += filtered - began
        valid = rows_within(scores, _LARGEST_SCORE)
        self._totals.add(scores if valid == len(scores) else scores[:valid])
        return valid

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


class WindowEvidence(Evidence):
    """Keeps the last samples, and scores them when a decision is due."""

    def __init__(self, decoder: Decoder, window: int, stopwatch: Stopwatch) -> None:
        self._stopwatch = stopwatch
        self._decoder, self._front_end = decoder, decoder._front_end.start()
        self._window = window
        manifest = decoder.manifest
        self._seen = slice((window - 1) % manifest.decimation, None, manifest.decimation)
        grace = manifest.samples_in(LATEST_MARKER + _ROUNDING) if manifest.kind == "epoch" else 0
        self._features = History(window + grace, manifest.feature_count, np.float32)

    def absorb(self, signal: Float64) -> int:
        began = perf_counter()
        self._features.extend(len(signal))[:] = self._front_end(signal)
        self._stopwatch.front_end += perf_counter() - began
        return len(signal)

    def totals(self, backs: Sequence[int]) -> list[list[float]]:
        windows = [self._features.rows(self._window, back)[self._seen] for back in backs]
        return _score(self._decoder, windows, self._stopwatch)


class FeatureEvidence(Evidence):
    """Keeps the state of a feature step, and scores its features when a decision is due.

    It knows only the newest window, so the samples that it is given must stop at each decision.
    """

    def __init__(
        self, decoder: Decoder, window: int, stopwatch: Stopwatch, baseline: Baseline | None
    ) -> None:
        manifest, self._stopwatch = decoder.manifest, stopwatch
        assert manifest.features
        self._decoder, self._front_end = decoder, decoder._front_end.start()
        step, width = manifest.features, manifest.filtered_count
        baseline = baseline or step.baseline(width)
        self._extractor = step.extractor(width, manifest.sample_rate, window, baseline)

    def absorb(self, signal: Float64) -> int:
        began = perf_counter()
        self._extractor.absorb(np.ascontiguousarray(self._front_end(signal)))
        self._stopwatch.front_end += perf_counter() - began
        return len(signal)

    def adapt(self, seconds: float) -> None:
        self._extractor.adapt(seconds)

    def totals(self, backs: Sequence[int]) -> list[list[float]]:
        assert not any(backs)
        began = perf_counter()
        rows = [self._extractor.read()[None] for _ in backs]
        self._stopwatch.front_end += perf_counter() - began
        return _score(self._decoder, rows, self._stopwatch)


class ResampledEvidence(Evidence):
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

    def adapt(self, seconds: float) -> None:
        self._inner.adapt(seconds)


def cold_evidence(
    decoder: Decoder,
    window: int,
    resampler: Resampler | None,
    stopwatch: Stopwatch,
    baseline: Baseline | None = None,
) -> Evidence:
    evidence: Evidence
    if decoder.manifest.features:
        evidence = FeatureEvidence(decoder, window, stopwatch, baseline)
    elif decoder.manifest.kind == "stream":
        evidence = StreamEvidence(decoder, window, stopwatch)
    else:
        evidence = WindowEvidence(decoder, window, stopwatch)
    return ResampledEvidence(evidence, resampler) if resampler else evidence


def _score(decoder: Decoder, windows: Sequence[Float32], stopwatch: Stopwatch) -> list[list[float]]:
    if not windows:
        return []
    began, scores = perf_counter(), []
    if decoder._shared:
        scores = decoder._shared.score_windows(windows)
    else:
        for start in range(0, len(windows), _WINDOWS_PER_CALL):
            batch = np.stack(windows[start : start + _WINDOWS_PER_CALL])
            scores += run_graph(decoder, batch, [])[0].tolist()
    stopwatch.graph += perf_counter() - began
    return scores
