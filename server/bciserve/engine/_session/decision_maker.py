"""From summed evidence to a session's numbered decisions."""

import math
import operator

from .._decisions import Decision, Fault, PolicyState, Status
from .._inference import Decoder
from .settings import Settings

_VALID_FOR = 0.5


class DecisionMaker:
    """`classes` is the order of the probabilities, if that is not the decoder's."""

    def __init__(self, decoder: Decoder, sample_rate: float, classes: tuple[str, ...] = ()) -> None:
        self._sample_rate = sample_rate
        self._manifest = manifest = decoder.manifest
        self._version = decoder.version
        self._sequence = 0
        self.classes = classes = classes or manifest.classes
        priors = manifest.priors or (1.0,) * len(classes)
        columns = [manifest.classes.index(name) for name in classes]
        self._priors = {column: priors[column] for column in columns}
        self._has_priors = bool(manifest.priors)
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

    def weigh(self, probabilities: tuple[float, ...], tick: int) -> int | None:
        """Adds a decision's evidence. Returns the class that has earned a command."""
        support = self._without_priors(probabilities) if self._has_priors else probabilities
        return self.policy_state.weigh(support, tick / self._sample_rate)

    def decide(self, probabilities: tuple[float, ...], tick: int, winner: int | None) -> Decision:
        classes, levels = self.classes, tuple(self.policy_state.levels)
        if winner is not None:
            self.policy_state.pause(tick / self._sample_rate)
        self._sequence += 1
        return Decision(
            self._sequence,
            tick,
            Status.OK,
            classes[probabilities.index(max(probabilities))],
            probabilities,
            "" if winner is None else classes[winner],
            self._version,
            _VALID_FOR,
            evidence=levels,
        )

    def withhold(
        self, fault: Fault, tick: int, probabilities: tuple[float, ...] | None = None
    ) -> Decision:
        """A decision in doubt: it has no command, and the evidence for one is dropped."""
        self.policy_state.forget()
        self._sequence += 1
        count = len(self.classes)
        return Decision(
            self._sequence,
            tick,
            fault.status,
            self.classes[probabilities.index(max(probabilities))] if probabilities else "",
            probabilities or (1 / count,) * count,
            "",
            self._version,
            0.0,
            fault.reason,
            evidence=tuple(self.policy_state.levels),
            faults=dict(fault.channels or ()),
        )

    def _without_priors(self, probabilities: tuple[float, ...]) -> tuple[float, ...]:
        """Being common must not earn a class a command, so its evidence must suffice too."""
        evidence = list(map(operator.truediv, probabilities, self._priors.values()))
        return tuple(map(min, probabilities, [each / sum(evidence) for each in evidence]))
