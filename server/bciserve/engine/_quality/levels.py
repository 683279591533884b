"""The usual size of each channel's signal: in training, and as the session goes on."""

import math

import numpy as np

from bciserve._common import Float64, Mask

from .._format import Manifest
from .._signal import kernel
from .artifact_meter import KINDS

# Clean EEG all but never reaches this many times its median. Blinks and clenches reach about ten.
TIMES_THE_MEDIAN = 6.0
# In a manifest, the limit of what cannot be measured.
NO_LIMIT = 1e12
MAINS, IN_BAND = KINDS.index("mains"), len(KINDS)

# The usual levels stay within this factor of those in training.
_FOLLOWS_UP_TO = math.log(4)
# Steps of the running median, as logarithms for each block. They shrink from the first to the
# least, which doubles a level in 20 s.
_FIRST_STEP, _LEAST_STEP = 1 / 12, 0.0043
# The weight of each block in an exponential mean. It gives a time constant of 0.7 s.
_RECENT_WEIGHT = 0.17
# The gain has changed if the mean level has by the first factor, and most levels by the second.
# It is back when the mean is within the third.
_CHANGED, _MOST_CHANGED, _BACK = math.log(2.4), math.log(1.8), math.log(1.5)
_MOST = 0.85
# A gain moves every band alike, to within this factor. Muscle and movement do not.
_ALIKE = math.log(2.2)
# In blocks: 1 s, 10 s and 2 minutes.
_RECENT_AFTER, _SETTLED_AFTER, _ACCEPTED_AFTER = 8, 80, 960


class Levels:
    """Natural logarithms of RMS microvolts, (kinds, channels). NaN stands for one not judged.

    The kinds are those of artifact, and then `IN_BAND`: the signal in the decoder's own band.
    """

    def __init__(self, manifest: Manifest) -> None:
        quality, limits = manifest.quality, manifest.artifact_limits
        self._trained = np.full((IN_BAND + 1, len(manifest.channels)), np.nan)
        if limits:
            known = np.array([getattr(limits, kind) for kind in KINDS])
            self._trained[:IN_BAND] = np.where(known < NO_LIMIT, known / TIMES_THE_MEDIAN, np.nan)
        if quality and quality.in_band:
            self._trained[IN_BAND] = [each or np.nan for each in quality.in_band]
        self._trained = np.log(self._trained)
        self._untrained = not limits
        self._flat = np.array(manifest.usual_scale or [1.0] * len(manifest.channels)) == 0
        self._follows = bool(quality and quality.follows)
        # Hum comes and goes with the room, and does no harm until it rivals the signal.
        room = np.where(np.arange(IN_BAND + 1) == MAINS, 0, _FOLLOWS_UP_TO)[:, None]
        self._lowest, self._highest = self._trained - room, self._trained + _FOLLOWS_UP_TO
        # A flicker's strength has no unit, and a base has no one scale. A poor contact adds noise
        # on another day, but only a lower gain shrinks every band of every channel.
        scale_free = manifest.features is not None and manifest.features.scale_free
        compared = bool(limits) and not scale_free and manifest.provenance.people == 1
        self._directions = () if not compared else (-1,) if self._follows else (-1, 1)
        self.forget()

    def forget(self) -> None:
        self._session, self._recent = self._trained.copy(), self._trained.copy()
        self._blocks = self._blocks_changed = 0
        self._before: Float64 | None = None  # the levels from before the gain changed

    def copy_from(self, other: "Levels") -> None:
        self._session, self._recent = other._session.copy(), other._recent.copy()
        self._blocks, self._blocks_changed = other._blocks, other._blocks_changed
        self._before = self._trained if other._before is other._trained else other._before

    @property
    def is_empty(self) -> bool:
        """It has just started over, so nothing learned before the last block still holds."""
        return not self._blocks

    def usual(self) -> Float64:
        if self._untrained:
            return self._session.copy() if self._follows else self._trained
        if self._follows:
            return np.asarray(np.minimum(np.maximum(self._session, self._lowest), self._highest))
        return self._trained

    def add(self, levels: Float64, contaminated: Mask) -> float | None:
        """Takes a block's levels. Returns the factor by which the gain has changed, if it has.

        The running median leaves out the `contaminated` channels, unless training has not said what
        is clean.
        """
        step = max(_LEAST_STEP, 1 / (1 / _FIRST_STEP + self._blocks))
        steps = step * (~contaminated | self._untrained)
        levels[:, self._flat] = np.nan
        _follow(levels, steps * (self._before is None), self._session, self._recent)
        self._blocks += 1
        if self._untrained and self._blocks <= _SETTLED_AFTER:
            self._settle()
        if self._before is None:
            self._before = self._departed_from()
        if self._before is None:
            return None
        change, _ = _change(self._recent, self._before)
        self._blocks_changed += 1
        lasts = self._blocks_changed > _ACCEPTED_AFTER and self._before is not self._trained
        if lasts and self._follows:
            self._session, self._blocks = self._recent.copy(), 0
        elif abs(change) >= _BACK:
            return math.exp(change)
        self._before, self._blocks_changed = None, 0
        return None

    def _settle(self) -> None:
        """An amplifier may start with a huge transient, which must not set the usual levels."""
        if _change(self._recent, self._session)[0] < -_CHANGED:
            self.forget()

    def _departed_from(self) -> Float64 | None:
        if self._blocks < _RECENT_AFTER:
            return None
        from_training, even = _change(self._recent, self._trained)
        if self._blocks <= _SETTLED_AFTER:
            off = even and any(sign * from_training > _CHANGED for sign in self._directions)
            return self._trained if off else None
        change, even = _change(self._recent, self._session)
        # Coming back to the levels of training, as when a cap settles, is no fault.
        returns = abs(from_training) < _BACK
        if even and abs(change) > _CHANGED and not returns:
            return self._session.copy()
        return None


@kernel("void(f8[:, ::1], f8[::1], f8[:, ::1], f8[:, ::1])")
def _follow(levels: Float64, steps: Float64, session: Float64, recent: Float64) -> None:
    kinds, width = levels.shape
    for kind in range(kinds):
        for c in range(width):
            level = levels[kind, c]
            if not math.isfinite(level):
                continue
            if math.isnan(session[kind, c]):
                session[kind, c] = recent[kind, c] = level
            session[kind, c] += math.copysign(steps[c], level - session[kind, c])
            recent[kind, c] += _RECENT_WEIGHT * (level - recent[kind, c])


@kernel("Tuple((f8, b1))(f8[:, ::1], f8[:, ::1])")
def _change(levels: Float64, before: Float64) -> tuple[float, bool]:
    """The mean change, hum aside, and whether it is as even as a change of gain."""
    total = count = up = down = 0.0
    lowest, highest = math.inf, -math.inf
    kinds, width = levels.shape
    for kind in range(kinds):
        total_before, count_before = total, count
        for c in range(width):
            change = levels[kind, c] - before[kind, c]
            if kind != MAINS and math.isfinite(change):
                total, count = total + change, count + 1
                up, down = up + (change > _MOST_CHANGED), down + (change < -_MOST_CHANGED)
        if count > count_before:
            mean = (total - total_before) / (count - count_before)
            lowest, highest = min(lowest, mean), max(highest, mean)
    most = (up if total > 0 else down) >= _MOST * count
    return total / count, most and highest - lowest < _ALIKE
