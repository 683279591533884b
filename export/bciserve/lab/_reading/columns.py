"""What every reader gives, and the one way from there to a recording."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, TypedDict

import numpy as np

from bciserve._common import (
    Float64,
    InputError,
    Renaming,
    gain_of,
    is_eeg,
    is_signal,
    is_trigger,
    listing,
    renamed,
)
from bciserve.engine._signal import check_sample_rate

from .._data import Event, Recording

_LOW_BYTE, _TRIGGER_BITS = 0xFF, 0xFFFF


class ReadingSettings(TypedDict, total=False):
    """The keywords of `read_recording`. They settle what a source leaves open, or gets wrong.

    Attributes:
        rename: Other names for the channels: a list in their order, or a map from old to new.
        unit: "uV", "mV", "V", or the microvolts in one count.
        sample_rate: In Hz.
        stream: Which stream of an XDF file: its name or its number.
        trigger_mask: The bits of a trigger channel that count.
        decimal: A text file's decimal mark.
        encoding: A text file's encoding.
        allow_truncated: Read what there is of a file that is cut short.
    """

    rename: Renaming | None
    unit: str | None
    sample_rate: float | None
    stream: str | None
    trigger_mask: int | None
    decimal: Literal[".", ","] | None
    encoding: str | None
    allow_truncated: bool | None


@dataclass
class Columns:
    """`values` is (samples, columns), and `gains` the microvolts in one of each column's numbers.

    `breaks` are the samples that do not follow on from the one before.
    """

    values: Float64
    names: list[str]
    sample_rate: float | None
    gains: list[float] | None = None
    events: list[Event] = field(default_factory=list)
    triggers: set[int] = field(default_factory=set)
    not_eeg: set[int] = field(default_factory=set)
    breaks: list[int] = field(default_factory=list)
    first_sample: int = 0  # where the counts in a file of events start
    simulated: bool = False
    notes: list[str] = field(default_factory=list)

    def recording(self, name: str, settings: ReadingSettings) -> Recording:
        try:
            return self._recording(name, settings)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None

    def rate(self, settings: ReadingSettings) -> float:
        rate = self.sample_rate if settings.get("sample_rate") is None else settings["sample_rate"]
        if rate is None:
            raise InputError("It does not state its sample rate. Give it with --sample-rate.")
        return check_sample_rate(rate)

    def _recording(self, name: str, settings: ReadingSettings) -> Recording:
        rate, names = self.rate(settings), renamed(self.names, settings.get("rename"))
        triggers = self.triggers | {k for k, each in enumerate(names) if is_trigger(each)}
        kept = [k for k, each in enumerate(names) if is_signal(each) and k not in triggers]
        if not kept or not len(self.values):
            raise InputError(
                f"It holds no EEG: it has {len(self.values)} samples of {listing(names)}. "
                "If those are electrodes, name them with --rename."
            )
        notes, events = list(self.notes), list(self.events)
        for column in sorted(triggers):
            events += _trigger_events(
                self.values[:, column], settings.get("trigger_mask"), column in self.triggers
            )
        if ignored := [x for k, x in enumerate(names) if k not in kept and k not in triggers]:
            notes.append(f"Not read as signals: {listing(ignored)}.")

        unit = settings.get("unit")
        gains = gain_of(unit) if unit else np.array(self.gains or [1.0] * len(names))[kept]
        with np.errstate(over="ignore"):
            samples = (self.values[:, kept] * gains).astype(np.float32)
        if breaks := [at for at in self.breaks if 0 < at < len(samples)]:
            # A sample of NaN is what makes a session, and training, start afresh.
            samples[np.array(breaks) - 1] = np.nan
            notes.append(f"It has {len(breaks)} gaps. Decoding starts afresh after each.")
        other = [
            k
            for k in kept
            if not is_eeg(names[k]) or (k in self.not_eeg and names[k] == self.names[k])
        ]
        return Recording(
            samples,
            tuple(names[k] for k in kept),
            rate,
            tuple(dict.fromkeys(events)),
            name,
            self.simulated,
            tuple(names[k] for k in other),
            tuple(notes),
        )


def _trigger_events(values: Float64, mask: int | None, wired: bool) -> list[Event]:
    """An event is each change to a value other than the one that the line idles at."""
    values, idle = np.nan_to_num(values, nan=0, posinf=0, neginf=0), 0
    if len(values) and (values == values.round()).all() and np.abs(values).max() < 1 << 53:
        codes = values.astype(np.int64)
        if mask is not None:
            codes &= mask
        elif wired:
            # Above 16 bits an amplifier reports on itself, and unwired lines stay high.
            codes &= _TRIGGER_BITS & ~(np.bitwise_and.reduce(codes) & ~_LOW_BYTE)
        values = codes.astype(float)
        # A line that never falls to zero may idle with its low bits high, at 254 for one.
        always = int(np.bitwise_and.reduce(codes))
        idle = always if wired and always.bit_count() > 4 else 0
    # How a wire stood when the recording began is no event.
    before = values[:1] if wired else idle
    changes = np.flatnonzero((np.diff(values, prepend=before) != 0) & (values != idle))
    return [Event(f"{values[at]:.15g}", at) for at in changes.tolist()]


Reader = Callable[[Path, ReadingSettings], Columns]
READERS: dict[str, Reader] = {}


def reads(*suffixes: str) -> Callable[[Reader], Reader]:
    """Marks a function as the reader of the files whose names end so, in any case."""

    def register(reader: Reader) -> Reader:
        READERS.update(dict.fromkeys(suffixes, reader))
        return reader

    return register


def truncated(problem: str, settings: ReadingSettings) -> str:
    """A note on the problem, if the user allows it."""
    if not settings.get("allow_truncated"):
        raise InputError(
            f"{problem} Copy it again, or give --allow-truncated to read what is there."
        )
    return problem
