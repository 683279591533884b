"""What files beside a recording say of it: MNE's and EmotivPRO's events, and BIDS's tables."""

import csv
import math
import re
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

import mne

from bciserve._common import InputError, decode_text, gist, listing

from .._data import Event
from .annotations import is_bad_span
from .columns import Columns, ReadingSettings

_BLANK = ("", "n/a", "nan")
# What follows the name that a recording shares with its events. EmotivPRO lists its streams there.
_ENDING = re.compile(r"([_-](raw|eeg)|(\.(md|mc|pm|fe|bp))+)?\.\w+(\.gz)?$", re.IGNORECASE)


def add_sidecars(path: Path, columns: Columns, settings: ReadingSettings) -> None:
    stems = dict.fromkeys([_ENDING.sub("", path.name), path.stem])
    beside = ((path.with_name(x + ending), add) for x in stems for ending, add in _EVENTS.items())
    found = [(file, add) for file, add in beside if file.is_file()][:1]
    for file, add in found + [(file, _bids_channels) for file in _channel_tables(path)[-1:]]:
        rate = columns.sample_rate or columns.rate(settings)
        try:
            add(file, columns, rate)
        except (ValueError, OSError, RuntimeError, csv.Error) as error:
            raise InputError(
                f"{file.name}, beside it, is unreadable ({gist(error)}). Mend or move that file."
            ) from error


def is_sidecar(path: Path) -> bool:
    return path.name.lower().endswith((*map(str.lower, _EVENTS), "_channels.tsv"))


def _channel_tables(path: Path) -> list[Path]:
    """In BIDS, a table that names no run is for every run. The most specific comes last."""
    entities = set(path.name.split("_")[:-1]) | {path.stem}
    tables = path.parent.glob("*_channels.tsv")
    fitting = [x for x in tables if set(x.name.split("_")[:-1]) <= entities]
    return sorted(fitting, key=lambda table: len(table.name))


def _fif_events(file: Path, columns: Columns, rate: float) -> None:
    rows = mne.read_events(file, verbose="error").tolist()
    columns.events += [Event(str(code), at - columns.first_sample) for at, _, code in rows]


def _bids_events(file: Path, columns: Columns, rate: float) -> None:
    rows = [row for row in _rows(file, "onset", "trial_type", "value") if row["onset"]]
    values = defaultdict(set)
    for row in rows:
        values[row["trial_type"]].add(row["value"])
    for row in rows:
        kind, value, at = row["trial_type"], row["value"], _samples(row["onset"], rate)
        names = [kind or value]
        # Where one type has several values, either may be the class.
        if kind and value and len(values[kind]) > 1:
            names = [*names[: len(values) > 1], f"{kind}/{value}"]
        columns.events += [Event(name, at) for name in names if name]
        if is_bad_span(kind):
            columns.bad_spans.append((at, at + max(1, _samples(row["duration"] or "0", rate))))


def _emotiv_events(file: Path, columns: Columns, rate: float) -> None:
    for row in _rows(file, "latency", "type", "marker_value"):
        if row["latency"] and (name := row["type"] or row["marker_value"]):
            columns.events.append(Event(name, _samples(row["latency"], rate)))


def _bids_channels(file: Path, columns: Columns, rate: float) -> None:
    rows = {row["name"]: row for row in _rows(file, "name", "type", "status")}
    for k, name in enumerate(columns.names):
        if row := rows.get(name):
            if row["type"].upper() == "TRIG":
                columns.triggers.add(k)
            elif row["type"].upper() not in ("EEG", "ECOG", "SEEG", ""):
                columns.not_eeg.add(k)
            if row["status"].casefold() == "bad":
                columns.bad.add(k)
    if other := [columns.names[k] for k in sorted(columns.not_eeg - columns.triggers)]:
        columns.notes.append(f"Not EEG, by {file.name}: {listing(other)}.")


def _rows(file: Path, needed: str, *either: str) -> list[dict[str, str]]:
    """Each row's cells, by their column's name in lower case. A missing one is empty."""
    lines = decode_text(file.read_bytes()).splitlines()
    for number, line in enumerate(lines):
        separator = next(filter(line.__contains__, "\t;,"), " ")
        header, *rows = csv.reader(lines[number:], delimiter=separator, skipinitialspace=True)
        if needed in (names := [x.strip().casefold() for x in header]) and {*either} & {*names}:
            cells = (zip(names, map(str.strip, row), strict=False) for row in rows)
            return [
                defaultdict(str, {k: x for k, x in each if x.casefold() not in _BLANK})
                for each in cells
            ]
        if number > 20:
            break
    raise ValueError(f"it needs the columns {needed}, and {' or '.join(either)}")


def _samples(seconds: str, rate: float) -> int:
    if not math.isfinite(value := float(seconds.replace(",", "."))):
        raise ValueError(f"{seconds} is no time")
    return round(value * rate)


_EVENTS: dict[str, Callable[[Path, Columns, float], None]] = {
    "-eve.fif": _fif_events,
    "_eve.fif": _fif_events,
    "_events.tsv": _bids_events,
    "_intervalMarker.csv": _emotiv_events,
}
