"""From a window's summed scores to a decision: probabilities, then the checks, then the policy."""

import math
import operator

from .._decisions import Decision, Fault, PolicyState, Status
from .._inference import Decoder
from .._quality import SignalCheck
from .settings import Settings

# In seconds: how long a command may be acted on.
_VALID_FOR = 0.5
STALE = Fault(Status.STALE, "The samples came too late, or too slowly, to act on.")
UNSCORABLE = Fault(
    Status.BAD_SAMPLES, "The decoder cannot score this signal. Check its unit and the electrodes."
)


class DecisionMaker:
    """Makes and numbers one session's decisions. A `tick` is the sample index of a decision.

    A decision before the sample `withheld_before` has no command, because of `withheld_for`.
    """

    def __init__(self, decoder: Decoder, sample_rate: float, check: SignalCheck) -> None:
        self._sample_rate, self._check = sample_rate, check
        self._manifest, self._version = decoder.manifest, decoder.version
        self._sequence = 0
        self.withheld_before, self.withheld_for = 0, STALE
        self.order_classes(decoder.manifest.classes)

    def order_classes(self, classes: tuple[str, ...]) -> None:
        """Gives probabilities in this order from now on. Call `configure` afterwards."""
        manifest, self.classes = self._manifest, classes
        priors = manifest.priors or (1.0,) * len(classes)
        self._priors = {column: priors[column] for column in map(manifest.classes.index, classes)}
        rest = None if manifest.rest is None else classes.index(manifest.rest)
        self.policy_state = PolicyState(
            manifest.policy, len(classes), rest, math.inf, manifest.window
        )

    def configure(self, settings: Settings) -> None:
        self._temperature = self._manifest.temperature(settings.window)
        # An epoch has nothing to do with the one before it, so there is nothing to smooth.
        interval = math.inf if self._manifest.kind == "epoch" else 1 / settings.decision_rate
        self.policy_state.configure(settings.policy, interval, settings.window)

    def probabilities(self, totals: list[float]) -> tuple[float, ...] | None:
        """None if the evidence is not finite."""
        # With a handful of classes, plain floats beat numpy's cost per call.
        if not math.isfinite(sum(totals)):
            return None
        top, temperature, weights = max(totals), self._temperature, []
        for column, prior in self._priors.items():
            weights.append(prior * math.exp((totals[column] - top) / temperature))
        whole = sum(weights)
        return tuple([weight / whole for weight in weights])

    def decide(self, totals: list[float], tick: int) -> Decision | None:
        """`totals` are each class's log-likelihood. Returns None if they are not finite."""
        if not (probabilities := self.probabilities(totals)):
            return None
        if tick < self.withheld_before:
            return self.withhold(self.withheld_for, tick, probabilities)
        check, policy, now = self._check, self.policy_state, tick / self._sample_rate
        support = self._without_priors(probabilities) if self._manifest.priors else probabilities
        if (winner := policy.weigh(support, now)) is not None:
            check.check_latest_frame(tick)
        verdict = check.verdict_at(tick) if check.findings else None
        if verdict and verdict.status is not Status.OK:
            return self.withhold(verdict, tick, probabilities)
        decision = self._numbered(Status.OK, tick, probabilities, _VALID_FOR)
        if verdict and verdict.channels:
            decision.faults = verdict.channels
        if winner is not None:
            decision.command = self.classes[winner]
            policy.pause(now)
        return decision

    def withhold(self, fault: Fault, tick: int, probabilities: tuple[float, ...] = ()) -> Decision:
        """A decision with no command. The evidence for one is dropped."""
        self.policy_state.forget()
        decision = self._numbered(fault.status, tick, probabilities, 0.0)
        decision.reason, decision.faults = fault.reason, dict(fault.channels or ())
        return decision

    def _numbered(
        self, status: Status, tick: int, probabilities: tuple[float, ...], valid_for: float
    ) -> Decision:
        self._sequence += 1
        classes, levels = self.classes, tuple(self.policy_state.integrator.levels)
        label = classes[probabilities.index(max(probabilities))] if probabilities else ""
        given = probabilities or (1 / len(classes),) * len(classes)
        return Decision(
            self._sequence,
            tick,
            status,
            label,
            given,
            "",
            self._version,
            valid_for,
            evidence=levels,
        )

    def _without_priors(self, probabilities: tuple[float, ...]) -> tuple[float, ...]:
        """Being common must not earn a class a command, so its evidence must suffice too."""
        evidence = list(map(operator.truediv, probabilities, self._priors.values()))
        return tuple(map(min, probabilities, [each / sum(evidence) for each in evidence]))
