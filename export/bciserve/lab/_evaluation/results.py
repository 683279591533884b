"""What an evaluation finds."""

from dataclasses import dataclass

from .._scoring import Control


@dataclass(frozen=True)
class Timing:
    """How good decisions are that take this many `seconds`."""

    seconds: float
    accuracy: float
    bits_per_minute: float


@dataclass(frozen=True)
class Prediction:
    """One trial. `label` and `probabilities` are None if the decoder was in doubt."""

    recording: str
    onset: float
    truth: str
    label: str | None
    probabilities: tuple[float, ...] | None


@dataclass(frozen=True)
class Evaluation:
    """Shares are fractions. A trial on which the decoder was in doubt is `withheld`, and wrong.

    `chance` is what always naming the commonest class would score, and guessing passes `luck` no
    more than one time in twenty. `confusion` has a row for each true class, and leaves out withheld
    trials. `by_time` scores the trials at other times after their event, and `by_window` scores
    a stream decoder with other windows. `trade` is `control` under each policy that training may
    choose, from loose to strict. `statuses` gives the share of all decisions that had each. An
    artifact holds back commands, and leaves its trial's label to be scored.
    """

    trials: int
    accuracy: float
    confidence_interval: tuple[float, float]
    chance: float
    luck: float
    auc: float | None
    calibration_error: float | None
    bits_per_minute: float
    at: float
    withheld: int
    classes: tuple[str, ...]
    confusion: tuple[tuple[int, ...], ...]
    by_time: tuple[Timing, ...]
    by_window: tuple[Timing, ...]
    control: Control
    trade: tuple[Control, ...]
    statuses: dict[str, float]
    simulated: bool
    warnings: tuple[str, ...]
    predictions: tuple[Prediction, ...]

    def summary(self) -> dict[str, str]:
        """The main figures, in words."""
        (low, high), control = self.confidence_interval, self.control
        bound = f" (95% bound: {control.false_upper_bound or 0:.2f})"
        artifacts = f" ({self.statuses.get('artifact', 0):.1%} for artifacts)"
        figures = [
            (
                "trials",
                self.trials,
                "{}" + (f", {self.withheld} withheld" if self.withheld else ""),
            ),
            ("accuracy", self.accuracy, f"{{:.1%}} (95% interval: {low:.1%} to {high:.1%})"),
            ("chance", self.chance, f"{{:.1%}} (up to {self.luck:.1%} by luck)"),
            ("AUC", self.auc, "{:.3f}"),
            ("calibration error", self.calibration_error, "{:.1%}"),
            ("bit rate", self.bits_per_minute, f"{{:.1f}} a minute, at {self.at:.3g} s a decision"),
            ("hits", control.hits, "{:.1%} of task trials"),
            ("wrong commands", control.wrong, "{:.1%} of task trials"),
            ("false commands", control.false_per_minute, f"{{:.2f}} a minute of rest{bound}"),
            ("median delay", control.median_delay, "{:.2f} s"),
            ("held back", 1 - self.statuses.get("ok", 0), "{:.1%} of decisions" + artifacts),
        ]
        return {name: "not measured" if x is None else form.format(x) for name, x, form in figures}
