"""What every policy has in common: the rest class gives no command, and a pause follows each."""

import math
from collections.abc import Sequence

from .policy import MARGIN, Policy


class PolicyState:
    """One session's pending evidence and pause. Times are in seconds of signal.

    `interval` is the time between decisions, or infinity for epochs, which are judged one by one.
    """

    def __init__(
        self, policy: Policy, class_count: int, rest: int | None, interval: float, window: float
    ) -> None:
        self.policy, self.integrator = policy, policy._integrator(class_count)
        self._interval, self._window = interval, window
        self._rest = [] if rest is None else [rest]
        self.paused_until = self._spent_until = 0.0
        self._last_winner = 0

    def configure(self, policy: Policy, interval: float, window: float) -> None:
        if policy != self.policy:
            self.policy, self.integrator = policy, policy._integrator(self.integrator.class_count)
        self._interval, self._window = interval, window

    def forget(self) -> None:
        """Drops pending evidence. A pause goes on."""
        self.integrator.forget()

    def weigh(self, probabilities: Sequence[float], now: float) -> int | None:
        """Takes in a decision. Returns the index of the class that has earned a command."""
        integrator = self.integrator
        barred = [*self._rest, self._last_winner] if now < self._spent_until else self._rest
        top = integrator.add(probabilities, self._interval, self._window, barred)
        if now < self.paused_until:
            integrator.restart()
        elif (
            top > integrator.threshold
            and (winner := integrator.levels.index(top)) not in self._rest
        ):
            return winner
        return None

    def pause(self, now: float) -> None:
        """A command has been given."""
        if self._interval < math.inf:
            self._last_winner = self.integrator.levels.index(max(self.integrator.levels))
            self._spent_until = now + self._window + MARGIN
        self.integrator.restart()
        self.paused_until = now + self.policy.pause + MARGIN if self.policy.pause else 0.0
