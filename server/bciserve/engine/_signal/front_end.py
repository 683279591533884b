"""The causal signal chain ahead of the graph. Training and serving both run this code."""

from collections.abc import Sequence

from bciserve._common import Float64

from .step import Stage, Step


class FrontEnd:
    """Shared by sessions. Each runs its chunks through its own `stages`, which hold state."""

    def __init__(self, steps: Sequence[Step]) -> None:
        self._makers = [step.prepare() for step in steps]

    def stages(self) -> list[Stage]:
        return [make() for make in self._makers]

    def __call__(self, signal: Float64) -> Float64:
        """A whole signal, from a cold start: (samples, channels) in, (samples, features) out."""
        for stage in self.stages():
            signal = stage(signal)
        return signal
