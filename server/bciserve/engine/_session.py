"""One user's stream: samples in, decisions out. It has no clock and no network."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Float64, rows_within
from ._decision import Decision, Status
from ._decoder import Decoder
from ._errors import InputError, listing
from ._evidence import cold_evidence
from ._grid import Grid
from ._intake import LARGEST_SAMPLE, Intake
from ._policy import Commander, LeakyIntegrator
from ._settings import Settings, check_settings

_VALID_FOR = 0.5
# Longer chunks go in pieces, which bounds a session's memory.
_LONGEST_PIECE = 1024
_UNSCORABLE = "The decoder cannot score this signal. Check its unit and the electrodes."


class Session:
    """Decodes one source. How its samples are split into chunks makes no difference.

    `channels`, `sample_rate` and `unit` describe the source. Settings that are left out come
    from the decoder. Not thread-safe.
    """

    def __init__(
        self,
        decoder: Decoder,
        channels: Sequence[str],
        sample_rate: float,
        *,
        unit: str = "uV",
        decision_rate: float | None = None,
        window: float | None = None,
        policy: LeakyIntegrator | None = None,
    ) -> None:
        self._decoder = decoder
        self._manifest = manifest = decoder.manifest
        self._intake = Intake(
            wanted_channels=manifest.channels,
            wanted_rate=manifest.sample_rate,
            channels=channels,
            sample_rate=sample_rate,
            unit=unit,
        )
        self._position = 0
        self._sequence = 0
        self._sound_from = 0  # the first sample that may count as evidence
        self._fault: tuple[Status, str] | None = None
        self._settings = Settings(manifest.decision_rate, manifest.window, manifest.policy)
        self._window = manifest.samples_in(manifest.window)
        self._grid = Grid(manifest.sample_rate, manifest.decision_rate)
        rest = None if manifest.rest is None else manifest.classes.index(manifest.rest)
        self._commander = Commander(manifest.policy, len(manifest.classes), rest)
        self._start_cold()
        self.configure(decision_rate=decision_rate, window=window, policy=policy)

    @property
    def decoder(self) -> Decoder:
        return self._decoder

    @property
    def settings(self) -> Settings:
        return self._settings

    @property
    def position(self) -> int:
        """How many samples the source has made so far, lost ones included."""
        return self._position

    def feed(self, samples: ArrayLike) -> list[Decision]:
        """Take in the next (samples, channels). Returns the decisions that fell among them."""
        signal = self._intake(samples)
        decisions: list[Decision] = []
        while len(signal):
            step = self._sit_out if self._fault else self._decode
            signal = signal[step(signal[:_LONGEST_PIECE], decisions) :]
        return decisions

    def configure(
        self,
        *,
        decision_rate: float | None = None,
        window: float | None = None,
        policy: LeakyIntegrator | None = None,
    ) -> None:
        """Change settings from the next sample on. If one is refused, none changes."""
        manifest, old = self._manifest, self._settings
        new = Settings(
            old.decision_rate if decision_rate is None else decision_rate,
            old.window if window is None else window,
            policy or old.policy,
        )
        check_settings(new, manifest)
        self._settings = new
        if new.decision_rate != old.decision_rate:
            self._grid = Grid(manifest.sample_rate, new.decision_rate, self._position)
        # Evidence older than the old window is gone, so a longer one has to fill.
        self._sound_from = max(self._sound_from, self._position - self._window)
        self._window = manifest.samples_in(new.window)
        self._evidence.resize(self._window)
        self._temperature = manifest.temperature(new.window)
        if new.policy != old.policy:
            self._commander.policy = new.policy
            self._commander.forget()

    def skip(self, count: int) -> None:
        """Report that the source lost `count` samples. The next decision says so."""
        if count < 0:
            raise InputError(f"Cannot skip {count} samples. Give the number that were lost.")
        if count == 0:
            return
        if self._position:
            self._fault = Status.GAP, f"{count} samples were lost."
        self._position += count
        self._grid.pass_all(self._position)
        self._start_cold()

    def probabilities(self) -> tuple[float, ...] | None:
        """What a decision would say at this very sample, or None in doubt. Changes nothing."""
        if self._fault or self._position < self._sound_from + self._window:
            return None
        return self._softmax(self._evidence.totals([0])[0])

    def withhold(self, status: Status, reason: str) -> Decision:
        """An extra decision, with no command, for a doubt that the samples do not show."""
        if status is Status.OK:
            raise InputError("A withheld decision cannot be OK. Give the status of the doubt.")
        return self._withhold(status, reason, self._position)

    def _decode(self, signal: Float64, decisions: list[Decision]) -> int:
        """The path of every sound sample. Stops at a bad one, and returns how many it used."""
        start = self._position
        finite = rows_within(signal, LARGEST_SAMPLE)
        scored = finite and self._evidence.absorb(
            self._decoder._front_end(signal[:finite], self._front_end_state)
        )
        self._position = end = start + scored

        ticks = self._grid.due(end)
        warm_from = self._sound_from + self._window
        totals = iter(self._evidence.totals([end - tick for tick in ticks if tick >= warm_from]))
        for tick in ticks:
            self._grid.pass_one()
            if tick < warm_from:
                decisions.append(self._withhold(Status.WARMING_UP, "Gathering evidence.", tick))
            elif probabilities := self._softmax(next(totals)):
                decisions.append(self._decide(probabilities, tick))
            else:
                self._position = tick
                self._start_cold()
                decisions.append(self._withhold(Status.BAD_SAMPLES, _UNSCORABLE, tick))
                return tick - start

        if scored < len(signal):
            reason = _UNSCORABLE if scored < finite else self._name_bad_channels(signal[finite])
            self._fault = Status.BAD_SAMPLES, reason
        return scored

    def _sit_out(self, signal: Float64, decisions: list[Decision]) -> int:
        """After a fault, drop samples until the next decision reports it. Then start over."""
        assert self._fault
        dropped = min(len(signal), self._grid.next - self._position)
        self._position += dropped
        if self._position == self._grid.next:
            self._grid.pass_one()
            decisions.append(self._withhold(*self._fault, self._position))
            self._fault = None
            self._start_cold()
        return dropped

    def _start_cold(self) -> None:
        self._front_end_state = self._decoder._front_end.cold_state()
        self._evidence = cold_evidence(self._decoder, self._window)
        self._sound_from = self._position + self._manifest.samples_in(self._manifest.warm_up)

    def _softmax(self, totals: list[float]) -> tuple[float, ...] | None:
        # With a handful of classes, plain floats beat numpy's cost per call.
        if not math.isfinite(sum(totals)):
            return None
        top, temperature = max(totals), self._temperature
        weights = [math.exp((total - top) / temperature) for total in totals]
        whole = sum(weights)
        return tuple([weight / whole for weight in weights])

    def _decide(self, probabilities: tuple[float, ...], tick: int) -> Decision:
        classes = self._manifest.classes
        winner = self._commander.update(
            probabilities, tick / self._manifest.sample_rate, 1 / self._settings.decision_rate
        )
        self._sequence += 1
        return Decision(
            self._sequence,
            tick,
            Status.OK,
            classes[probabilities.index(max(probabilities))],
            probabilities,
            "" if winner is None else classes[winner],
            self._decoder.version,
            _VALID_FOR,
        )

    def _withhold(self, status: Status, reason: str, tick: int) -> Decision:
        """A decision in doubt: it has no command, and the evidence for one is dropped."""
        self._commander.forget()
        self._sequence += 1
        count = len(self._manifest.classes)
        undecided = (1 / count,) * count
        version = self._decoder.version
        return Decision(self._sequence, tick, status, "", undecided, "", version, 0.0, reason)

    def _name_bad_channels(self, sample: Float64) -> str:
        columns = np.flatnonzero(~(np.abs(sample) < LARGEST_SAMPLE))
        names = listing([self._manifest.channels[column] for column in columns])
        return f"NaN, infinity or an impossibly large value on {names}."
