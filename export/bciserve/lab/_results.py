"""What an evaluation finds."""

from dataclasses import dataclass

from ._control import Control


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
    a stream decoder with other windows.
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
    simulated: bool
    warnings: tuple[str, ...]
    predictions: tuple[Prediction, ...]
