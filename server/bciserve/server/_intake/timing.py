"""Where a session's time goes, for the server's metrics."""

from bciserve.engine._compiled import State, kernel, now
from bciserve.engine._session import SampleLoop

from .._shared import Metrics


class Timing(State):
    """Counts one session's messages in the server's metrics."""

    latency: float  # of the last decision
    loop: SampleLoop | None
    _metrics: Metrics

    def __init__(self, metrics: Metrics) -> None:
        self._metrics = metrics

    @kernel
    def count(self, samples: int, waiting: float, engine: float) -> None:
        """`engine` is the seconds that it took, with those of the graph."""
        metrics, loop, graph = self._metrics, self.loop, 0.0
        if loop:
            graph, loop.evidence.graph_seconds = loop.evidence.graph_seconds, 0.0
        metrics.samples += samples
        metrics.waiting.observe(waiting)
        metrics.front_end.observe(max(0.0, engine - graph))
        if graph:
            metrics.graph.observe(graph)

    @kernel
    def count_answer(self, arrived: float) -> None:
        self.latency = now() - arrived
        self._metrics.decision.observe(self.latency)
