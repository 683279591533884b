"""From a source's sample rate to a decoder's: causal, stateful and anti-aliased."""

import math

import numpy as np

from bciserve._common import Float64, InputError

from .filter_bank import FilterBank
from .step import Step

# A Blackman window that reaches n samples each way has a transition band of about this over n.
_TRANSITION = 2.75
_SHORTEST_REACH, _LONGEST_REACH = 4, 16


def highest_frequency(steps: tuple[Step, ...]) -> float | None:
    """The top of what a front end passes, if it has a band."""
    banks = [step.filters for step in steps if isinstance(step, FilterBank)]
    return min((max(x.band[1] for x in bank) for bank in banks if not bank[0].stops), default=None)


def same_rate(first: float, second: float) -> bool:
    """Amplifiers' clocks differ by more than this anyway."""
    return math.isclose(first, second, rel_tol=1e-4)


class Resampler:
    """Output sample j is the signal at the time of source sample j * ratio, by a windowed sinc.

    It can be made only `lag` source samples later. The kernel is as short as it can be while it
    keeps everything up to `highest` whole, and free of aliases.
    """

    def __init__(self, source_rate: float, rate: float, highest: float | None) -> None:
        lower = min(source_rate, rate)
        if source_rate < rate and source_rate <= 2 * (highest or rate / 8):
            raise InputError(
                f"A sample rate of {source_rate:g} Hz is too low for this decoder, which was "
                f"trained at {rate:g} Hz. Raise the source's rate, or train a decoder at it."
            )
        room = 1 - 2 * highest / lower if highest else 0.0
        reach = max(_SHORTEST_REACH, _TRANSITION / max(room, _TRANSITION / _LONGEST_REACH))
        self.ratio = source_rate / rate
        self._stretch = source_rate / lower
        self.lag = math.ceil(reach * self._stretch)
        self._taps = np.arange(1 - self.lag, self.lag + 1)
        self.restart()

    def restart(self) -> None:
        self._recent: Float64 | None = None
        self.taken = 0

    def made_by(self, taken: int) -> int:
        """How many samples have come out when `taken` have gone in."""
        return max(0, math.ceil((taken - self.lag) / self.ratio - 1e-6))

    def __call__(self, signal: Float64) -> Float64:
        """One or more (samples, channels) in; any number, or none, out."""
        if self._recent is None:
            # As if the first sample had always been there, so that an offset makes no step.
            self._recent = np.repeat(signal[:1], len(self._taps) + 1, axis=0)
        held = np.concatenate([self._recent, signal])
        first, made = self.taken - len(self._recent), self.made_by(self.taken)
        self.taken += len(signal)
        self._recent = held[-len(self._recent) :]

        times = np.arange(made, self.made_by(self.taken))[:, None] * self.ratio
        indices = np.floor(times).astype(np.intp) + self._taps
        turn = np.pi * (indices - times) / self.lag
        window = 0.42 + 0.5 * np.cos(turn) + 0.08 * np.cos(2 * turn)
        weights = np.sinc((indices - times) / self._stretch) * window
        weights /= weights.sum(axis=1, keepdims=True)
        rows = held.take(indices - first, axis=0, mode="clip")
        return np.asarray((weights[:, None] @ rows)[:, 0])
