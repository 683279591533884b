"""What counts as an artifact for a decoder, from the signal that it is trained on."""

import logging
from collections import Counter
from collections.abc import Sequence

import numpy as np

from bciserve.engine._arrays import Float64
from bciserve.engine._artifacts import KINDS, meter_for
from bciserve.engine._errors import listing
from bciserve.engine._manifest import ArtifactLimits
from bciserve.engine._signal_check import block_length

from ._trials import Mask

_log = logging.getLogger(__name__)

# Clean EEG all but never reaches this many times its median. Blinks and clenches reach about ten.
_TIMES_THE_MEDIAN = 6.0
# Hum comes and goes with the room, and does no harm until it rivals the signal.
_LEAST_HUM = 2.0
_TOO_MUCH_WITHHELD = 1 / 3


def measure(signals: Sequence[Float64], sample_rate: float) -> Float64:
    """Each frame's level of each kind of artifact, (frames, kinds, channels). NaN is left out."""
    hop = block_length(sample_rate)
    meter = meter_for(2 * hop, sample_rate, sample_rate)
    with np.errstate(invalid="ignore", over="ignore"):
        levels = np.concatenate(
            [
                meter(np.lib.stride_tricks.sliding_window_view(each, 2 * hop, 0)[::hop].mT)
                for each in signals
                if len(each) >= 2 * hop
            ]
            or [np.empty((0, len(KINDS), signals[0].shape[1]))]
        )
    return np.asarray(np.sqrt(levels[np.isfinite(levels).all(axis=(1, 2))]))


def limits_from(levels: Float64, usual_scale: Float64) -> Float64:
    """(kinds, channels). The median, since training data has its blinks too."""
    limits = _TIMES_THE_MEDIAN * np.median(levels, axis=0)
    hum = KINDS.index("mains")
    limits[hum] = np.maximum(limits[hum], _LEAST_HUM * usual_scale)
    # A channel that was flat, or a kind that this sample rate cannot show, is not judged.
    return np.where((usual_scale > 0) & (limits > 0), limits, 1e12)


def artifact_limits(people: Sequence[Float64 | None]) -> ArtifactLimits | None:
    if not (known := [each for each in people if each is not None]):
        return None
    return ArtifactLimits(**dict(zip(KINDS, np.median(known, axis=0).tolist(), strict=True)))


def warn_of_artifacts(over: Mask, reach: float, channels: Sequence[str]) -> None:
    """`over` is (frames, kinds, channels), and an artifact is felt for `reach` frames."""
    felt = np.convolve(over.any(axis=(1, 2)), np.ones(max(1, round(reach))))[: len(over)] > 0
    if felt.mean() > _TOO_MUCH_WITHHELD:
        counts = Counter(dict(zip(channels, over.any(axis=1).sum(axis=0).tolist(), strict=True)))
        _log.warning(
            "Artifacts would hold back %.0f%% of the commands on a signal like this. Most are on "
            "%s: leave those out with --channels, if the task does not need them.",
            100 * felt.mean(),
            listing([name for name, count in counts.most_common(6) if count]),
        )
