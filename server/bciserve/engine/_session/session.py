"""One user's stream: samples in, decisions out. It has no clock and no network."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from bciserve._common import Float64, InputError, Renaming, listing, renamed, rows_within

from .._decisions import (
    LATEST_MARKER,
    Decision,
    DecisionClock,
    Fault,
    Marker,
    Markers,
    PolicyLike,
    Status,
    as_policy,
)
from .._inference import LONGEST_PIECE, Decoder, DecoderLike, Stopwatch, cold_evidence, load_decoder
from .._quality import SignalCheck
from .._signal import (
    LARGEST_SAMPLE,
    Baseline,
    InputConverter,
    Resampler,
    check_sample_rate,
    highest_frequency,
    same_rate,
)
from .decision_maker import DecisionMaker
from .handover_state import Adapted, HandoverState, SettingOverrides
from .settings import Settings, check_settings

# One lost packet of a Bluetooth headset.
LONGEST_BRIDGE = 0.05
_UNSCORABLE = Fault(
    Status.BAD_SAMPLES, "The decoder cannot score this signal. Check its unit and the electrodes."
)
_WARMING_UP = Fault(Status.WARMING_UP, "Gathering evidence.")
_STALE = Fault(Status.STALE, "The samples came too late, or too slowly, to act on.")
_LATE_MARKER = Fault(
    Status.LATE_MARKER, f"The marker came over {LATEST_MARKER:g} s after its epoch. Send it sooner."
)


class Session:
    """Decodes one source. How its samples are split into chunks makes no difference.

    `channels`, `sample_rate` and `unit` describe the source, and `rename` gives its channels
    other names. Time is counted in the source's samples. Settings that are left out come from the
    decoder. Not thread-safe.
    """

    def __init__(
        self,
        decoder: DecoderLike,
        channels: Sequence[str],
        sample_rate: float,
        *,
        unit: str = "uV",
        rename: Renaming | None = None,
        decision_rate: float | None = None,
        window: float | None = None,
        policy: PolicyLike | None = None,
    ) -> None:
        self._decoder = decoder = load_decoder(decoder)
        self._manifest = manifest = decoder.manifest
        self._sample_rate = check_sample_rate(sample_rate)
        self._intake = InputConverter(manifest.channels, renamed(channels, rename), unit)
        hindsight = math.ceil(LATEST_MARKER * sample_rate) if manifest.kind == "epoch" else 0
        self._check = SignalCheck(manifest, sample_rate, self._intake.gain, hindsight)
        features = manifest.features
        self._baseline = features.baseline(manifest.filtered_count) if features else None
        self._resampler = None
        if not same_rate(sample_rate, manifest.sample_rate):
            highest = highest_frequency(manifest.front_end)
            self._resampler = Resampler(sample_rate, manifest.sample_rate, highest)
        self._lag = self._resampler.lag if self._resampler else 0
        self._position = 0
        self._valid_from = 0  # the first sample that may count as evidence
        self._fresh_from = 0  # a decision before this sample is about the past
        self._until_fresh = _STALE
        self._fault: Fault | None = None
        self._last_fault = _WARMING_UP
        self._last_bridged = -math.inf
        rate = min(manifest.decision_rate, sample_rate)
        self._settings = Settings(rate, manifest.window, manifest.policy)
        self._window = self._source_samples(manifest.window)
        self._clock = DecisionClock(sample_rate, rate)
        end = manifest.epoch_end
        self._markers = None if end is None else Markers(round(end * sample_rate) + self._lag)
        self._decision_maker = DecisionMaker(decoder, sample_rate)
        self._overrides: SettingOverrides = {}
        self._silent = False
        self._stopwatch = Stopwatch()
        self._start_cold()
        self.configure(decision_rate=decision_rate, window=window, policy=policy)

    @property
    def decoder(self) -> Decoder:
        return self._decoder

    @property
    def classes(self) -> tuple[str, ...]:
        """The order of a decision's probabilities."""
        return self._decision_maker.classes

    @property
    def settings(self) -> Settings:
        return self._settings

    @property
    def position(self) -> int:
        """How many samples the source has made so far, lost ones included."""
        return self._position

    @property
    def epoch_end(self) -> float | None:
        """For an epoch decoder, the seconds from a marker to its decision."""
        return self._markers.delay / self._sample_rate if self._markers else None

    def feed(self, samples: ArrayLike) -> list[Decision]:
        """Take in the next (samples, channels). Returns the decisions that fell among them."""
        return self._run(self._intake.convert(samples))

    def mark(self, name: str, sample_index: int | None = None) -> list[Decision]:
        """Report an event; by default, one that follows the last sample.

        An epoch decoder gives one decision for it: from here if its epoch has already ended, and
        otherwise from `feed`. Other decoders ignore it.
        """
        if self._markers is None:
            return []
        marker = Marker(str(name), self._position if sample_index is None else round(sample_index))
        end = marker.sample_index + self._markers.delay
        if self._position - end <= LATEST_MARKER * self._sample_rate:
            self._markers.add(marker)
            return self._decide_epochs(self._markers)
        return [_about(marker, self._decision_maker.withhold(_LATE_MARKER, end))]

    def configure(
        self,
        *,
        decision_rate: float | None = None,
        window: float | None = None,
        policy: PolicyLike | None = None,
    ) -> None:
        """Change settings from the next sample on. If one is refused, none changes."""
        manifest, old = self._manifest, self._settings
        new = Settings(
            old.decision_rate if decision_rate is None else decision_rate,
            old.window if window is None else window,
            old.policy if policy is None else as_policy(policy, old.policy),
        )
        check_settings(new, manifest, self._sample_rate)
        self._settings = new
        if window is not None:
            self._overrides["window"] = window
        if policy is not None:
            self._overrides["policy"] = new.policy
        if new.decision_rate != old.decision_rate:
            self._clock = DecisionClock(self._sample_rate, new.decision_rate, self._position)
        if manifest.samples_in(new.window) != manifest.samples_in(old.window):
            # Evidence older than the old window is gone, so a longer one has to fill.
            self._valid_from = max(self._valid_from, self._position - self._window + self._lag)
            self._window = self._source_samples(new.window)
            self._evidence.resize(manifest.samples_in(new.window))
        self._check.reach = self._window + self._source_samples(manifest.warm_up) + self._lag
        self._decision_maker.configure(new)

    def skip(self, count: int) -> list[Decision]:
        """Report that the source lost `count` samples.

        Once a second, up to 50 ms are bridged by holding the last sample, and the decisions that
        fall among them are returned. After any other gap, the next decision says so.
        """
        if (count := int(count)) < 0:
            raise InputError(f"Cannot skip {count} samples. Give the number that were lost.")
        if count == 0:
            return []
        rested = self._position - self._last_bridged >= self._sample_rate
        if (
            rested
            and not self._fault
            and count <= LONGEST_BRIDGE * self._sample_rate
            and self._position > self._started_at
        ):
            self._last_bridged = self._position
            return self._run(np.tile(self._check.last_sample, (count, 1)))
        if self._position:
            self._fault = Fault(Status.GAP, f"{count} samples were lost.")
        self._position += count
        self._clock.pass_all(self._position)
        self._start_cold()
        return []

    def probabilities(self) -> tuple[float, ...] | None:
        """What a decision would say at this very sample, or None if it has no label."""
        if not self._is_warm():
            return None
        return self._decision_maker.probabilities(self._evidence.totals([0])[0])

    def withhold(self, status: Status, reason: str) -> Decision:
        """An extra decision, with no command, for a doubt that the samples do not show."""
        if status == Status.OK or status not in list(Status):
            raise InputError(
                f"A withheld decision cannot be {status!s:.40}. Give the status of the doubt."
            )
        return self._decision_maker.withhold(Fault(Status(status), reason), self._position)

    def expire(self, sample_index: int) -> None:
        """Report that a decision before this sample would come too late to act on."""
        self._withhold_before(sample_index, _STALE)

    def _withhold_before(self, sample_index: int, fault: Fault) -> None:
        self._fresh_from, self._until_fresh = sample_index, fault

    def _handover_state(self) -> HandoverState:
        return HandoverState(
            self._started_at,
            self._clock,
            self._settings.decision_rate,
            self._overrides,
            self._decision_maker.classes,
            self._decision_maker.policy_state.paused_until,
            self._fresh_from,
            self._markers.waiting if self._markers else (),
            self._adapted(),
        )

    def _adapted(self) -> Adapted:
        return Adapted(self._manifest, self._check.levels, self._baseline)

    def _understudy(self, handover_state: HandoverState, start: int) -> None:
        """Follow another session's signal from `start`, and make no decisions."""
        self._position, self._silent = start, True
        self._decision_maker = DecisionMaker(
            self._decoder, self._sample_rate, handover_state.classes
        )
        self._follow(handover_state)
        self._start_cold()

    def _take_over(self, handover_state: HandoverState) -> list[Decision]:
        self._follow(handover_state)
        if handover_state.adapted:
            self._adapted().copy_from(handover_state.adapted)
        self._decision_maker.policy_state.paused_until, self._silent = (
            handover_state.paused_until,
            False,
        )
        return [decision for marker in handover_state.markers for decision in self.mark(*marker)]

    def _follow(self, handover_state: HandoverState) -> None:
        self.configure(decision_rate=handover_state.decision_rate, **handover_state.overrides)
        self._fresh_from = handover_state.fresh_from
        self._clock = handover_state.clock.after(self._position)

    def _is_warm(self, extra: int = 0) -> bool:
        return not self._fault and self._position >= self._valid_from + self._window + extra

    def _run(self, signal: Float64) -> list[Decision]:
        decisions: list[Decision] = []
        while len(signal):
            step = self._skip_until_next_decision if self._fault else self._decode
            most = LONGEST_PIECE
            if self._baseline and not self._fault:
                # Features are of the newest window, so stop wherever they are read or adapted.
                most = min(most, min(self._clock.next, self._check.due) - self._position)
            used = step(signal if len(signal) <= most else signal[:most], decisions)
            if used == len(signal):
                break
            signal = signal[used:]
        return decisions

    def _decode(self, signal: Float64, decisions: list[Decision]) -> int:
        """The path of every sound sample. Stops at a bad one, and returns how many it used."""
        start, count = self._position, len(signal)
        # Usually all of it is sound, and even a view takes time to make.
        finite = rows_within(signal, LARGEST_SAMPLE)
        valid, fault = self._check.take(signal if finite == count else signal[:finite])
        scored = valid and self._evidence.absorb(signal if valid == count else signal[:valid])
        self._position = end = start + scored
        if self._baseline and scored == count:
            self._adapt(self._baseline)

        if self._markers or self._silent:
            self._clock.pass_all(end)
        if self._markers:
            decisions += self._decide_epochs(self._markers)
        ticks = self._clock.due(end)
        warm_from = self._valid_from + self._window
        totals = iter(self._evidence.totals([end - tick for tick in ticks if tick >= warm_from]))
        for tick in ticks:
            self._clock.pass_one()
            if tick < warm_from:
                decisions.append(self._decision_maker.withhold(self._doubt_at(tick), tick))
            elif decision := self._decide(next(totals), tick):
                decisions.append(decision)
            else:
                self._position, self._last_fault = tick, _UNSCORABLE
                self._start_cold()
                decisions.append(self._decision_maker.withhold(_UNSCORABLE, tick))
                return tick - start

        if scored < valid:
            self._fault = _UNSCORABLE
        elif scored < count:
            self._fault = fault or self._not_finite(signal[finite])
        return scored

    def _decide(self, totals: list[float], tick: int) -> Decision | None:
        """None if the evidence is not finite."""
        decision_maker, check = self._decision_maker, self._check
        if not (probabilities := decision_maker.probabilities(totals)):
            return None
        if tick < self._fresh_from:
            return decision_maker.withhold(self._until_fresh, tick, probabilities)
        if (winner := decision_maker.weigh(probabilities, tick)) is not None:
            check.check_latest_frame(tick)
        verdict = check.verdict_at(tick) if check.findings else None
        if verdict and verdict.status is not Status.OK:
            return decision_maker.withhold(verdict, tick, probabilities)
        decision = decision_maker.decide(probabilities, tick, winner)
        if verdict and verdict.channels:
            decision.faults = verdict.channels
        return decision

    def _adapt(self, baseline: Baseline) -> None:
        if self._check.eeg.fault or self._check.levels.is_empty:
            baseline.forget()  # it has learned the seconds that it took to notice
        elif self._check.clean:
            self._evidence.adapt(self._check.length / self._sample_rate)

    def _skip_until_next_decision(self, signal: Float64, decisions: list[Decision]) -> int:
        """After a fault, drop samples until the next tick, which reports it. Then start over."""
        assert self._fault
        dropped = min(len(signal), self._clock.next - self._position)
        self._position += dropped
        if self._markers:
            decisions += self._decide_epochs(self._markers)
        if self._position == self._clock.next:
            self._clock.pass_one()
            if not self._markers:
                decisions.append(self._decision_maker.withhold(self._fault, self._position))
            self._last_fault, self._fault = self._fault, None
            self._start_cold()
        return dropped

    def _decide_epochs(self, markers: Markers) -> list[Decision]:
        decisions = []
        for marker in markers.take_due(self._position):
            end = marker.sample_index + markers.delay
            start = end - self._window
            if self._fault or start < self._valid_from:
                doubt = self._last_fault if start < self._started_at else _WARMING_UP
                decision = self._decision_maker.withhold(self._fault or doubt, end)
            else:
                [totals] = self._evidence.totals([self._position - end])
                decision = self._decide(totals, end) or self._decision_maker.withhold(
                    _UNSCORABLE, end
                )
            decisions.append(_about(marker, decision))
        return decisions

    def _start_cold(self) -> None:
        self._started_at = self._position
        self._check.restart(self._position)
        window = self._manifest.samples_in(self._settings.window)
        self._evidence = cold_evidence(
            self._decoder, window, self._resampler, self._stopwatch, self._baseline
        )
        # No decision may come before the first block has been checked.
        warm_up = max(
            self._source_samples(self._manifest.warm_up), self._check.length - self._window
        )
        self._valid_from = self._position + warm_up + self._lag

    def _source_samples(self, seconds: float) -> int:
        count = self._manifest.samples_in(seconds)
        return math.ceil(count * self._resampler.ratio) if self._resampler else count

    def _doubt_at(self, tick: int) -> Fault:
        """A fault that lasts is still the news, until a block has been checked since."""
        lasting = self._last_fault.status in (Status.BAD_CHANNEL, Status.WRONG_SCALE)
        return (
            self._last_fault
            if lasting and tick < self._started_at + self._check.length
            else _WARMING_UP
        )

    def _not_finite(self, sample: Float64) -> Fault:
        columns = np.flatnonzero(~(np.abs(sample) < LARGEST_SAMPLE))
        names = [self._manifest.channels[column] for column in columns]
        reason = f"NaN, infinity or an impossibly large value on {listing(names)}."
        return Fault(Status.BAD_SAMPLES, reason, dict.fromkeys(names, "nan"))


def _about(marker: Marker, decision: Decision) -> Decision:
    decision.marker, decision.marker_index = marker
    return decision
