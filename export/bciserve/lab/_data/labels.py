"""Which class each stretch of a recording belongs to: by its events, or by its file name."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import PurePath

import numpy as np

from bciserve._common import InputError, listing
from bciserve.engine._decisions import ATTEND, FLASH, kind_of, names_in

from .recording import Event, Recording
from .trials import Cues


@dataclass(frozen=True)
class Labelling:
    """`events` maps event names to classes, and `span` is in samples from the event.

    A recording with none of those events is all of one class, if its file name fits a key of
    `events` or is the name of a class. With a `rest_before` class, the stretch ahead of every
    other class's event is a trial of it.
    """

    events: Mapping[str, str]
    classes: tuple[str, ...]
    span: tuple[int, int]
    rest_before: str | None = None

    def cues(self, recordings: Sequence[Recording]) -> Cues:
        return _as_cues(
            [
                (index, onset, self.classes.index(name))
                for index, recording in enumerate(recordings)
                for onset, name in sorted(self._trials(recording))
            ]
        )

    def tiles(self, recordings: Sequence[Recording]) -> Cues:
        """Trials that cover the recordings end to end, with labels that mean nothing."""
        return _as_cues(
            [(index, at, 0) for index, each in enumerate(recordings) for at in self._tile(each)]
        )

    def whole_class(self, recording: Recording) -> str | None:
        if any(event.name in self.events for event in labelled_events(recording)):
            return None
        file = PurePath(recording.name.casefold())
        names = {file.name, file.stem, file.stem.removesuffix("_raw")}
        for keys in (self.events, {name: name for name in self.classes}):
            patterns = {PurePath(key.casefold()).name: name for key, name in keys.items()}
            found = {
                label
                for pattern, label in patterns.items()
                if any(name == pattern or fnmatchcase(name, pattern) for name in names)
            }
            if len(found) > 1:
                raise InputError(
                    f"{recording.name} fits the classes {listing(sorted(found))}. "
                    "Make the names in --classes tell them apart."
                )
            if found:
                return found.pop()
        return None

    def _trials(self, recording: Recording) -> Iterator[tuple[int, str]]:
        if whole := self.whole_class(recording):
            yield from ((onset, whole) for onset in self._tile(recording))
        for event, onset in labelled_events(recording):
            if name := self.events.get(event):
                yield onset, name
                if self.rest_before and name != self.rest_before:
                    yield onset - self.span[1], self.rest_before

    def _tile(self, recording: Recording) -> range:
        """From the end back, since it is the start that the filters need to settle on."""
        start, stop = self.span
        return range(len(recording.samples) - stop, -start - 1, start - stop)[::-1]


def labelled_events(recording: Recording) -> list[Event]:
    """Its events. Where it says which option was attended, each flash is a "target" or not."""
    flashes, attended = [], None
    for name, index in recording.events:
        if (kind := kind_of(name)) == ATTEND:
            attended = set(names_in(name))
        elif kind == FLASH and attended:
            flashes.append(Event("target" if attended & {*names_in(name)} else "non-target", index))
    given = set(recording.events)
    return [*recording.events, *(each for each in flashes if each not in given)]


def event_classes(classes: Sequence[str], events: Mapping[str, str]) -> dict[str, str]:
    if unknown := [name for name in events.values() if name not in classes]:
        raise InputError(f"The decoder has no class {listing(unknown)}. Use {listing(classes)}.")
    return {str(event): name for event, name in events.items()}


def count_events(recordings: Sequence[Recording]) -> Counter[str]:
    """Offers, flashes and cues to attend each count as one kind, whatever options they name."""
    events = (event for each in recordings for event in labelled_events(each))
    return Counter(kind_of(event.name) or event.name for event in events)


def no_trials(what: str, recordings: Sequence[Recording]) -> InputError:
    present = listing([name for name, _ in count_events(recordings).most_common()], most=20)
    return InputError(
        f"There are no trials of {what}. The events present are: {present}. "
        "Map them to classes with --classes EVENT=CLASS,... or map whole files with FILE=CLASS,..."
    )


def _as_cues(rows: list[tuple[int, int, int]]) -> Cues:
    return Cues(*np.array(rows, np.intp).reshape(-1, 3).T)
