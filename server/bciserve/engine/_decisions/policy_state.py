"""One session's pending evidence and pause, under a policy."""

import math
from collections.abc import Sequence

from .policy import Accumulator, FixedWindow, LeakyIntegrator, Policy, threshold_of

# No window is surer than this, so that one wild decision cannot outweigh its neighbours.
_SUREST = 0.999
# Keeps rounding from deciding whether a span's last instant is inside it.
_MARGIN = 1e-9


class PolicyState:
    """Times are seconds of signal. A decision stands for `interval`, or an epoch for infinity."""

    def __init__(
        self, policy: Policy, class_count: int, rest: int | None, interval: float, window: float
    ) -> None:
        self._count, self._rest = class_count, rest
        self.paused_until = self._spent_until = 0.0
        self._last_winner, self._spent = 0, False
        self.policy = policy
        self.configure(policy, interval, window)
        self.forget()

    def configure(self, policy: Policy, interval: float, window: float) -> None:
        changed, self.policy = policy != self.policy, policy
        self._threshold, self._window = threshold_of(policy), window
        self._share, self._alone = min(1.0, interval / window), interval == math.inf
        self._start, self._pull = [0.0] * self._count, min(1.0, 2 * self._share)
        match policy:
            case FixedWindow():
                self._step = self._count_down
            case LeakyIntegrator():
                self._step, self._kept = self._smooth, math.exp(-interval / policy.time_constant)
                self._start = [1 / self._count] * self._count
            case Accumulator():
                self._step, self._neutral = self._accumulate, _log_odds(policy.neutral)
        if changed:
            self.forget()

    def forget(self) -> None:
        """Drop pending evidence. A pause goes on."""
        self.levels, self._windows = self._start, 0.0
        self._lately = [0.0] * self._count

    def weigh(self, probabilities: Sequence[float], now: float) -> int | None:
        """Take in a decision. Returns the class that has earned a command."""
        self._spent = now < self._spent_until
        if now < self.paused_until:
            self._step(probabilities)  # only to keep up with the trend
            self.levels, self._windows = self._start, 0.0
            return None
        top = self._step(probabilities)
        if top <= self._threshold or (winner := self.levels.index(top)) == self._rest:
            return None
        return winner

    def pause(self, now: float) -> None:
        """A command has been given."""
        if not self._alone:
            self._last_winner = self.levels.index(max(self.levels))
            self._spent_until = now + self._window + _MARGIN
        self.levels, self._windows = self._start, 0.0
        self.paused_until = now + self.policy.pause + _MARGIN if self.policy.pause else 0.0

    def _smooth(self, probabilities: Sequence[float]) -> float:
        kept = self._kept
        self.levels = [
            new + kept * (old - new) for old, new in zip(self.levels, probabilities, strict=True)
        ]
        return max(self.levels)

    def _accumulate(self, probabilities: Sequence[float]) -> float:
        share, neutral = self._share, self._neutral
        before = self._start if self._alone else self.levels
        # For a window's length after the user lets go, the odds are still high, but falling.
        levels, lately, pull = [], self._lately, self._pull
        for index, new in enumerate(probabilities):
            lately[index] += pull * (new - lately[index])
            level = before[index]
            if level or new > 0.5:
                level += share * (_log_odds(new) - neutral)
            levels.append(level if level > 0.0 else 0.0)
        if self._rest is not None:
            levels[self._rest] = 0.0
        if self._spent:
            levels[self._last_winner] = 0.0
        self.levels = levels
        top = levels.index(most := max(levels))
        holding = probabilities[top] >= min(lately[top] - _MARGIN, _SUREST)
        return most if holding and probabilities[top] > 0.5 else 0.0

    def _count_down(self, probabilities: Sequence[float]) -> float:
        self.levels = list(probabilities)
        self._windows += self._share
        if self._windows < 1 - _MARGIN:
            return 0.0
        self._windows = 0.0
        return max(probabilities)


def _log_odds(probability: float) -> float:
    bounded = min(_SUREST, max(1 - _SUREST, probability))
    return math.log(bounded / (1 - bounded))
