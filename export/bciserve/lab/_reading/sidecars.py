"""Events in a file beside the recording: MNE's `-eve.fif`, or BIDS's `events.tsv`."""

import re
from pathlib import Path

import mne

from bciserve._common import InputError, gist

from .._data import Event
from .columns import Columns
from .text import read_cells


def sidecar_events(path: Path, columns: Columns) -> list[Event]:
    stem = re.sub(r"([_-](raw|eeg))?\.\w+(\.gz)?$", "", path.name)
    stems = dict.fromkeys([stem, path.stem])
    for name in (
        each + ending for each in stems for ending in ("-eve.fif", "_eve.fif", "_events.tsv")
    ):
        if (file := path.with_name(name)).is_file():
            try:
                return _bids(file, columns) if file.suffix == ".tsv" else _fif(file, columns)
            except (ValueError, OSError, RuntimeError) as error:
                raise InputError(
                    f"Its events in {file.name} are unreadable ({gist(error)}). "
                    "Mend or move that file."
                ) from error
    return []


def _fif(file: Path, columns: Columns) -> list[Event]:
    rows = mne.read_events(file, verbose="error").tolist()
    return [Event(str(code), at - columns.first_sample) for at, _, code in rows]


def _bids(file: Path, columns: Columns) -> list[Event]:
    cells = read_cells(file, {}, fewest_numbers=1)
    names = [name.casefold() for name in cells.header or ()]
    labels = [names.index(name) for name in ("trial_type", "value") if name in names]
    if "onset" not in names or not labels or not columns.sample_rate:
        raise ValueError("it needs the columns onset, and trial_type or value")
    events = []
    for onset, row in zip(cells.numbers(names.index("onset")).tolist(), cells.rows, strict=True):
        name = next((row[k] for k in labels if row[k].casefold() not in ("", "n/a")), None)
        if name and onset == onset:
            events.append(Event(name, round(onset * columns.sample_rate)))
    return events
