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
from .decision_maker import STALE, UNSCORABLE, DecisionMaker
from .epochs import Epochs
from .settings import SettingOverrides, Settings, check_settings
from .signal_state import Phase, SignalState


class Session:
    """Decodes one source. How its samples are split into chunks makes no difference.

    Time is counted in the source's samples. A session is not thread-safe.

    Args:
        decoder: A `Decoder`, or the path or bytes of a decoder file.
        channels: The names of the source's columns. The decoder's are found among them.
        sample_rate: The source's, in Hz. It is resampled if the decoder's differs.
        unit: "uV", "mV", "V", or the microvolts in one count, as text.
        rename: Other names for the columns: a list in their order, or a map from old to new.
        decision_rate: Decisions a second. By default the decoder's, as are the next two.
        window: The seconds of signal behind each decision.
        policy: What turns probabilities into commands, such as `Accumulator(bound=1)`.

    Raises:
        InputError: A channel is missing, or the rate, the unit or a setting is impossible.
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
        self._converter = InputConverter(manifest.channels, renamed(channels, rename), unit)
        hindsight = math.ceil(LATEST_MARKER * sample_rate) if manifest.kind == "epoch" else 0
        self._check = SignalCheck(manifest, sample_rate, self._converter.gain, hindsight)
        features = manifest.features
        self._baseline = features.baseline(manifest.filtered_count) if features else None
        self._resampler = None
        if not same_rate(sample_rate, manifest.sample_rate):
            highest = highest_frequency(manifest.front_end)
            self._resampler = Resampler(sample_rate, manifest.sample_rate, highest)
        self._lag = self._resampler.lag if self._resampler else 0
        rate = min(manifest.decision_rate, sample_rate)
        self._settings = Settings(rate, manifest.window, manifest.policy)
        self._overrides: SettingOverrides = {}
        self._state = SignalState(sample_rate, self._source_samples(manifest.window))
        self._clock = DecisionClock(sample_rate, rate)
        self._maker = DecisionMaker(decoder, sample_rate, self._check)
        self._epochs = None
        if manifest.epoch_end is not None:
            delay = round(manifest.epoch_end * sample_rate) + self._lag
            self._epochs = Epochs(delay, sample_rate, self._state, self._maker)
        self._decides_by_clock = not self._epochs
        self._stopwatch = Stopwatch()
        self._start_cold()
        self.configure(decision_rate=decision_rate, window=window, policy=policy)

    @property
    def decoder(self) -> Decoder:
        """The decoder in use."""
        return self._decoder

    @property
    def classes(self) -> tuple[str, ...]:
        """The order of a decision's probabilities."""
        return self._maker.classes

    @property
    def settings(self) -> Settings:
        """The decision rate, window and policy in force."""
        return self._settings

    @property
    def position(self) -> int:
        """How many samples the source has made so far, lost ones included."""
        return self._state.position

    @property
    def epoch_end(self) -> float | None:
        """For an epoch decoder, the seconds from a marker to its decision."""
        return self._epochs.delay / self._sample_rate if self._epochs else None

    def feed(self, samples: ArrayLike) -> list[Decision]:
        """Takes in the source's next samples.

        Args:
            samples: Shape (samples, channels), or (channels,) for one sample. NaN is no error: the
                next decision reports it.

        Returns:
            The decisions that fell among them, in order.

        Raises:
            InputError: The samples have another shape, or are not numbers.
        """
        return self._run(self._converter.convert(samples))

    def mark(self, name: str, sample_index: int | None = None) -> list[Decision]:
        """Reports an event. An epoch decoder gives one decision for it, and others ignore it.

        Args:
            name: What the decision will carry as its `marker`.
            sample_index: How many samples came before the event. By default, all so far.

        Returns:
            Its decision, if its epoch has already ended. Otherwise `feed` gives that later.

        Raises:
            InputError: The name is too long, or thousands of markers are waiting.
        """
        index = self.position if sample_index is None else round(sample_index)
        return self._epochs.add(Marker(str(name), index), self._evidence) if self._epochs else []

    def configure(
        self,
        *,
        decision_rate: float | None = None,
        window: float | None = None,
        policy: PolicyLike | None = None,
    ) -> None:
        """Changes settings from the next sample on. One that is None stays as it is.

        Args:
            decision_rate: Decisions a second, up to the sample rate.
            window: The seconds of signal behind each decision. Only a stream decoder's can change.
            policy: What turns probabilities into commands.

        Raises:
            InputError: A setting is impossible. None has changed.
        """
        manifest, state, old = self._manifest, self._state, self._settings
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
            self._clock = DecisionClock(self._sample_rate, new.decision_rate, state.position)
        if manifest.samples_in(new.window) != manifest.samples_in(old.window):
            # Evidence older than the old window is gone, so a longer one has to fill.
            state.valid_from = max(state.valid_from, state.position - state.window + self._lag)
            state.window = self._source_samples(new.window)
            self._evidence.resize(manifest.samples_in(new.window))
        self._check.reach = state.window + self._source_samples(manifest.warm_up) + self._lag
        self._maker.configure(new)

    def skip(self, count: int) -> list[Decision]:
        """Reports that the source lost samples.

        Once a second, up to 50 ms are bridged by holding the last sample. After any other gap the
        next decision has the status `gap`, and the session warms up again.

        Args:
            count: How many were lost.

        Returns:
            The decisions that fell among bridged samples.

        Raises:
            InputError: The count is negative.
        """
        if (count := int(count)) < 0:
            raise InputError(f"Cannot skip {count} samples. Give the number that were lost.")
        if count == 0:
            return []
        if self._state.bridge(count):
            return self._run(np.tile(self._check.last_sample, (count, 1)))
        if self.position:
            self._state.fault = Fault(Status.GAP, f"{count} samples were lost.")
        self._state.position += count
        self._clock.pass_all(self.position)
        self._start_cold()
        return []

    def probabilities(self) -> tuple[float, ...] | None:
        """What a decision would say at this very sample. None in warm-up, or after a fault."""
        if self._state.phase_at(self.position) is not Phase.READY:
            return None
        return self._maker.probabilities(self._evidence.totals([0])[0])

    def withhold(self, status: Status, reason: str) -> Decision:
        """Makes an extra decision, with no command, for a fault that the samples do not show.

        Args:
            status: The fault, such as `Status.LOST_SIGNAL`.
            reason: Its cause and remedy, for the user.

        Returns:
            The decision. Any evidence for a command has been dropped.

        Raises:
            InputError: The status is `OK`, or unknown.
        """
        if status == Status.OK or status not in list(Status):
            raise InputError(
                f"A withheld decision cannot be {status!s:.40}. Give the status of the doubt."
            )
        return self._maker.withhold(Fault(Status(status), reason), self.position)

    def expire(self, sample_index: int) -> None:
        """Reports samples that came too late to act on.

        Args:
            sample_index: Any decision before this sample gets the status `stale`.
        """
        self._maker.withheld_before, self._maker.withheld_for = sample_index, STALE

    def _run(self, signal: Float64) -> list[Decision]:
        decisions: list[Decision] = []
        while len(signal):
            step = self._skip_until_next_decision if self._state.fault else self._decode
            most = LONGEST_PIECE
            if self._baseline and not self._state.fault:
                # Features are of the newest window, so stop wherever they are read or adapted.
                most = min(most, min(self._clock.next, self._check.due) - self._state.position)
            used = step(signal if len(signal) <= most else signal[:most], decisions)
            if used == len(signal):
                break
            signal = signal[used:]
        return decisions

    def _decode(self, signal: Float64, decisions: list[Decision]) -> int:
        """The path of every valid sample. Stops at a bad one, and returns how many it used."""
        state, count = self._state, len(signal)
        # Usually all of it is valid, and even a view takes time to make.
        start, finite = state.position, rows_within(signal, LARGEST_SAMPLE)
        valid, fault = self._check.take(signal if finite == count else signal[:finite])
        scored = valid and self._evidence.absorb(signal if valid == count else signal[:valid])
        state.position += scored
        if self._baseline and scored == count:
            self._adapt(self._baseline)
        if not self._decides_by_clock:
            self._clock.pass_all(state.position)
        if self._epochs:
            decisions += self._epochs.decide_due(self._evidence)
        elif not self._decide_due(decisions):
            return state.position - start
        if scored < valid:
            state.fault = UNSCORABLE
        elif scored < count:
            state.fault = fault or self._not_finite(signal[finite])
        return scored

    def _decide_due(self, decisions: list[Decision]) -> bool:
        """Returns False if a window's scores were not finite.

        The session has then gone back to that decision's sample, and started cold.
        """
        state, maker = self._state, self._maker
        ticks = self._clock.due(state.position)
        ready = [tick for tick in ticks if state.phase_at(tick) is Phase.READY]
        totals = iter(self._evidence.totals([state.position - tick for tick in ready]))
        for tick in ticks:
            self._clock.pass_one()
            if not ready or tick < ready[0]:
                decisions.append(
                    maker.withhold(state.why_not_ready(tick, self._check.length), tick)
                )
            elif decision := maker.decide(next(totals), tick):
                decisions.append(decision)
            else:
                state.position, state.fault = tick, UNSCORABLE
                self._report_fault(decisions)
                return False
        return True

    def _skip_until_next_decision(self, signal: Float64, decisions: list[Decision]) -> int:
        """After a fault, drops samples up to the decision that reports it. Returns how many."""
        dropped = min(len(signal), self._clock.next - self.position)
        self._state.position += dropped
        if self._epochs:
            decisions += self._epochs.decide_due(self._evidence)
        if self.position == self._clock.next:
            self._clock.pass_one()
            self._report_fault(decisions)
        return dropped

    def _report_fault(self, decisions: list[Decision]) -> None:
        assert self._state.fault
        if not self._epochs:
            decisions.append(self._maker.withhold(self._state.fault, self.position))
        self._state.clear_fault()
        self._start_cold()

    def _adapt(self, baseline: Baseline) -> None:
        if self._check.eeg.fault or self._check.levels.is_empty:
            baseline.forget()  # it has learned the seconds that it took to notice
        elif self._check.clean:
            self._evidence.adapt(self._check.length / self._sample_rate)

    def _start_cold(self) -> None:
        self._check.restart(self.position)
        window = self._manifest.samples_in(self._settings.window)
        self._evidence = cold_evidence(
            self._decoder, window, self._resampler, self._stopwatch, self._baseline
        )
        # No decision may come before the first block has been checked.
        unchecked = self._check.length - self._state.window
        self._state.restart(
            max(self._source_samples(self._manifest.warm_up), unchecked) + self._lag
        )

    def _source_samples(self, seconds: float) -> int:
        count = self._manifest.samples_in(seconds)
        return math.ceil(count * self._resampler.ratio) if self._resampler else count

    def _not_finite(self, sample: Float64) -> Fault:
        columns = np.flatnonzero(~(np.abs(sample) < LARGEST_SAMPLE))
        names = [self._manifest.channels[column] for column in columns]
        reason = f"NaN, infinity or an impossibly large value on {listing(names)}."
        return Fault(Status.BAD_SAMPLES, reason, dict.fromkeys(names, "nan"))
