"""One user's stream: samples in, decisions out. It has no clock and no network."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from bciserve._common import InputError, Names, Renaming, as_names, listing, renamed

from .._compiled import Matrix
from .._decisions import (
    ATTEND,
    FLASH,
    LATEST_MARKER,
    OFFER,
    USUAL_CONFIDENCE,
    Decision,
    DecisionClock,
    Fault,
    Offer,
    PolicyLike,
    Priors,
    Status,
    as_policy,
    check_marker_name,
    kind_of,
    names_in,
)
from .._inference import Decoder, DecoderLike, cold_evidence, load_decoder
from .._quality import SignalCheck
from .._signal import (
    LARGEST_SAMPLE,
    InputConverter,
    Resampler,
    check_sample_rate,
    highest_frequency,
    same_rate,
)
from . import sample_loop
from .decision_maker import UNSCORABLE, DecisionMaker
from .epochs import Epoch, Epochs
from .sample_loop import SampleLoop
from .settings import SettingOverrides, Settings, check_settings
from .signal_state import NEVER, SignalState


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
            self._resampler = Resampler(
                sample_rate, manifest.sample_rate, highest, len(manifest.channels)
            )
        self._lag = self._resampler.lag if self._resampler else 0
        rate = min(manifest.decision_rate, sample_rate)
        self._settings = Settings(rate, manifest.window, manifest.policy)
        self._overrides: SettingOverrides = {}
        self._state = SignalState(sample_rate, self._source_samples(manifest.window))
        self._maker = DecisionMaker(decoder, sample_rate, self._check)
        self._epochs = None
        if manifest.epoch_end is not None:
            delay = round(manifest.epoch_end * sample_rate) + self._lag
            self._epochs = Epochs(delay, sample_rate, self._state, self._maker)
        self._loop = SampleLoop(self._converter, self._check, self._state, self._maker, sample_rate)
        self._loop.clock, self._loop.decides = DecisionClock(sample_rate, rate), not self._epochs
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
        return self._run(self._converter.check(samples))

    def mark(self, name: str, sample_index: int | None = None) -> list[Decision]:
        """Reports an event. An epoch decoder gives one decision for it, and others ignore it.

        Args:
            name: What the decision will carry as its `marker`. One that starts with "bci:" is an
                offer or a flash, as docs/choosing.md describes.
            sample_index: How many samples came before the event. By default, all so far.

        Returns:
            Its decision, if its epoch has already ended. Otherwise `feed` gives that later.

        Raises:
            InputError: The name is too long, or thousands of markers are waiting.
        """
        index = self.position if sample_index is None else round(sample_index)
        if kind := kind_of(name := str(name)):
            return self._mark_choice(kind, check_marker_name(name), index)
        if not self._epochs:
            return []
        return self._epochs.add(Epoch(check_marker_name(name), index)) or self._decide_epochs()

    def offer(
        self,
        options: Names,
        confidence: float = USUAL_CONFIDENCE,
        *,
        priors: Priors | None = None,
        most_flashes: int | None = None,
    ) -> None:
        """Starts a choice among named options. The flashes of any earlier one no longer count.

        Args:
            options: From 2 to 256 names, of up to 100 characters.
            confidence: The probability at which an option is picked, over 0.5 and under 1.
            priors: How likely each option is beforehand, in their order or by name.
            most_flashes: After this many, the choice ends with no pick. By default it goes on.

        Raises:
            InputError: The offer is impossible, or the decoder does not tell targets from the rest.
        """
        offer = Offer.of(options, priors, confidence=confidence, most_flashes=most_flashes)
        self._flashing().offer(offer, self._manifest, self.position)

    def flash(self, lit_options: Names, sample_index: int | None = None) -> list[Decision]:
        """Reports that some of the options on offer lit up. It gives one decision.

        That has each option's probability in `choices`, and any pick as its `command`.

        Args:
            lit_options: Their names, or one name.
            sample_index: How many samples came before the flash. By default, all so far.

        Returns:
            Its decision, if its epoch has already ended. Otherwise `feed` gives that later.

        Raises:
            InputError: An option is not on offer, or thousands of flashes are waiting.
        """
        lit = [lit_options] if isinstance(lit_options, str) else as_names(lit_options)
        index = self.position if sample_index is None else round(sample_index)
        return self._flashing().flash(lit, index) or self._decide_epochs()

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
            self._loop.clock = DecisionClock(self._sample_rate, new.decision_rate, state.position)
        if manifest.samples_in(new.window) != manifest.samples_in(old.window):
            # Evidence older than the old window is gone, so a longer one has to fill.
            state.valid_from = max(state.valid_from, state.position - state.window + self._lag)
            state.window = self._source_samples(new.window)
            self._loop.evidence.resize(manifest.samples_in(new.window))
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
            InputError: The count is negative, or impossibly large.
        """
        if not 0 <= (count := int(count)) < NEVER - self.position:
            raise InputError(f"Cannot skip {count} samples. Give the number that were lost.")
        if count == 0:
            return []
        if self._state.bridge(count):
            return self._run(np.tile(self._loop.last_sample, (count, 1)))
        if self.position:
            self._state.fault = Fault(Status.GAP, f"{count} samples were lost.")
        self._state.position += count
        self._loop.clock.pass_all(self.position)
        self._start_cold()
        return []

    def probabilities(self) -> tuple[float, ...] | None:
        """What a decision would say at this very sample. None in warm-up, or after a fault."""
        maker, ready = self._maker, self._state.is_ready(self.position)
        if ready and maker.find_probabilities(self._loop.evidence.totals_at()):
            return tuple(maker.probabilities.tolist())
        return None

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
        self._maker.deadline.fresh_from = math.ceil(min(max(sample_index, 0), NEVER))

    def _flashing(self) -> Epochs:
        if not self._epochs:
            raise InputError("This decoder does not answer flashes. Train one with --epochs.")
        return self._epochs

    def _mark_choice(self, kind: str, name: str, index: int) -> list[Decision]:
        """Nobody could catch an error from a stream of markers, so it becomes a decision."""
        try:
            if kind == OFFER:
                self._flashing().withdraw(index)
                self._flashing().offer(Offer.from_marker(name), self._manifest, index)
            elif kind == FLASH and self._epochs:
                return self.flash(names_in(name), index)
            elif kind not in (FLASH, ATTEND):
                raise InputError(f"{kind!r:.40} is unknown. Use {OFFER}, {FLASH} or {ATTEND}.")
        except InputError as error:
            decision = self.withhold(Status.BAD_MARKER, str(error))
            decision.marker, decision.marker_index = kind[:40], max(0, index)
            decision.choice_ended = not (self._epochs and self._epochs.choice)
            return [decision]
        return []

    def _run(self, chunk: Matrix) -> list[Decision]:
        self._loop.used = 0
        return self._go_on(chunk, self._loop.advance(chunk))

    def _go_on(self, chunk: Matrix, outcome: int) -> list[Decision]:
        """Sees to what the loop has stopped for, and to the rest of the chunk."""
        loop, decisions = self._loop, []
        try:
            while outcome != sample_loop.DONE:
                if outcome != sample_loop.IN_FAULT:
                    decisions += self._see_to(outcome)
                elif loop.used < len(chunk):
                    decisions += self._skip_until_next_decision(len(chunk) - loop.used)
                else:
                    break
                outcome = loop.advance(chunk)
        except BaseException:
            self._start_cold()  # the evidence may be ahead of the checks, or lack its scores
            raise
        return decisions

    def _see_to(self, outcome: int) -> list[Decision]:
        loop, state, maker = self._loop, self._state, self._maker
        match outcome:
            case sample_loop.NEEDS_GRAPH:
                loop.evidence.run_graph()
            case sample_loop.PLAIN_DECISION | sample_loop.NOTABLE_DECISION:
                return [maker.decide(state.position)]
            case sample_loop.EARLY_DECISION:
                reason = state.why_not_ready(state.position, self._check.length)
                return [maker.withhold(reason, state.position)]
            case sample_loop.EPOCH_ENDED:
                return self._decide_epochs()
            case sample_loop.FINDING:
                self._check.note_findings()
            case sample_loop.BAD_BLOCK:
                state.fault = self._check.blocks.fault
            case sample_loop.BAD_SAMPLE:
                state.fault = self._not_finite()
            case sample_loop.UNSCORABLE_WINDOW:
                state.fault = UNSCORABLE
                return self._report_fault()
        return []

    def _decide_epochs(self) -> list[Decision]:
        if not self._epochs:
            return []
        decisions = self._epochs.decide_due(self._loop.evidence)
        self._loop.pause_at = self._epochs.next_end
        return decisions

    def _skip_until_next_decision(self, most: int) -> list[Decision]:
        """After a fault, drops samples up to the decision that reports it."""
        loop, state = self._loop, self._state
        dropped = min(most, loop.clock.next - state.position)
        loop.used, state.position = loop.used + dropped, state.position + dropped
        decisions = self._decide_epochs()
        if state.position < loop.clock.next:
            return decisions
        loop.clock.pass_one()
        return decisions + self._report_fault()

    def _report_fault(self) -> list[Decision]:
        fault = self._state.fault
        assert fault
        self._state.clear_fault()
        self._start_cold()
        return [] if self._epochs else [self._maker.withhold(fault, self.position)]

    def _start_cold(self) -> None:
        self._check.restart(self.position)
        window = self._manifest.samples_in(self._settings.window)
        self._loop.restart(cold_evidence(self._decoder, window, self._resampler, self._baseline))
        # No decision may come before the first block has been checked.
        unchecked = self._check.length - self._state.window
        self._state.restart(
            max(self._source_samples(self._manifest.warm_up), unchecked) + self._lag
        )

    def _source_samples(self, seconds: float) -> int:
        count = self._manifest.samples_in(seconds)
        return math.ceil(count * self._resampler.ratio) if self._resampler else count

    def _not_finite(self) -> Fault:
        columns = np.flatnonzero(~(np.abs(self._loop.piece[0]) < LARGEST_SAMPLE))
        names = [self._manifest.channels[column] for column in columns]
        reason = f"NaN, infinity or an impossibly large value on {listing(names)}."
        return Fault(Status.BAD_SAMPLES, reason, dict.fromkeys(names, "nan"))
