"""The causal signal chain ahead of the graph. Training and serving both run this code."""

from collections.abc import Sequence

from bciserve._common import Float64

from .step import Stage, Step


class FrontEnd:
    """Shared by sessions. Each runs its chunks through a `start` of its own, which holds state."""

    def __init__(self, steps: Sequence[Step]) -> None:
        self._makers = [step.prepare() for step in steps]

    def start(self) -> Stage:
        """From a cold start: (samples, channels) in, (samples, features) out."""
        stages = [make() for make in self._makers]

        def run(signal: Float64) -> Float64:
            for stage in stages:
                signal = stage(signal)
            return signal

        return run

    def __call__(self, signal: Float64) -> Float64:
        """A whole signal at once."""
        return self.start()(signal)
