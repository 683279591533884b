"""Recordings in text: Muse, the OpenBCI GUI, BrainFlow, or a plain table."""

import re
import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from bciserve._common import (
    Float64,
    InputError,
    is_eeg,
    is_signal,
    is_trigger,
    known_gain,
    listing,
    unnamed,
)

from ..._data import Event
from ..columns import Columns, ReadingSettings, reads
from ..text import Cells, read_cells
from ..timeline import measured_rate, nominal_rate, place_in_time

TABLE_SUFFIXES = (".csv", ".tsv", ".txt")

_CLOCK = re.compile(
    r"(lsl|unix)?[\s_]*(time|timestamps?|date\s?time|t|sec(ond)?s)([\W_].*)?", re.IGNORECASE
)
_STATED_RATE = re.compile(
    r"(?:sampl\w*[\s_]*(?:rate|freq\w*)|srate|\bfs)[^\w\n]*(?:Hz\W*)?(\d+(?:[.,]\d+)?)",
    re.IGNORECASE,
)
_STATED_CHANNELS = re.compile(r"Number of channels\W*(\d+)", re.IGNORECASE)
_UNIT_IN_NAME = re.compile(r"(.+?)[\s_]*[(\[_]\s*([^()\[\]_]+?)\s*[)\]]?")
_PLAUSIBLE_RATES = (40, 30_000)


@reads(*TABLE_SUFFIXES)
def read_table(path: Path, settings: ReadingSettings) -> Columns:
    cells = read_cells(path, settings)
    if len(cells.rows) < len(cells.rows[0]) and not cells.header:
        raise InputError("It has more columns than rows. Save it with one row for each sample.")
    names = cells.header or _names_without_header(cells, settings)
    # A first column with no name is the row number that pandas and R add.
    names = [
        x or (unnamed(k) if k and any(cells.column(k)) else "index") for k, x in enumerate(names)
    ]
    clocks = [k for k, name in enumerate(names) if _CLOCK.fullmatch(name)]
    usable = [
        k
        for k in range(len(names))
        if k not in clocks and (is_signal(names[k]) or is_trigger(names[k]))
    ]
    numeric = [k for k in usable if _is_numeric(cells, k, names[k])]
    if not (signals := [k for k in numeric if is_signal(names[k])]):
        raise InputError(f"It holds no EEG, only the columns {listing(names)}.")

    values = np.column_stack([cells.numbers(k) for k in numeric])
    # Some recorders give an event a row of its own, with no sample in it.
    silent = np.isnan(values[:, [numeric.index(k) for k in signals]]).all(axis=1)
    worded = [cells.column(k) for k in usable if k not in numeric and is_trigger(names[k])]
    own_row = silent & np.array([any(words) for words in zip(*worded, strict=True)] or False)
    indices = np.cumsum(~own_row) - ~own_row
    labels, gains = zip(*(_name_and_gain(names[k]) for k in numeric), strict=True)
    stated = _STATED_RATE.search("\n".join(cells.above))
    columns = Columns(
        values[~own_row],
        list(labels),
        float(stated[1].replace(",", ".")) if stated else None,
        gains=list(gains),
        events=[
            Event(word, int(indices[row])) for words in worded for row, word in _changes(words)
        ],
        notes=cells.notes,
    )
    if ignored := [
        x for k, x in enumerate(names) if k not in numeric + clocks and not is_trigger(x)
    ]:
        columns.notes.append(f"Not read as signals: {listing(ignored)}.")
    stamps = _stamps(cells, clocks[0], names[clocks[0]]) if clocks else None
    if stamps is not None and (measured := measured_rate(stamps := stamps[~own_row])):
        columns.sample_rate = columns.sample_rate or nominal_rate(measured, len(stamps) / measured)
        place_in_time(columns, stamps, settings)
    return columns


def _is_numeric(cells: Cells, index: int, name: str) -> bool:
    """One word makes a column of markers text. In a column of samples, it is a fault to name."""
    if not is_trigger(name):
        return cells.is_numeric(index)
    try:
        cells.numbers(index)
    except InputError:
        return False
    return True


def _names_without_header(cells: Cells, settings: ReadingSettings) -> list[str]:
    width = len(cells.rows[0])
    names = list(map(unnamed, range(width)))
    if stated := _STATED_CHANNELS.search("\n".join(cells.above)):
        # The OpenBCI GUI before version 5: a counter, the electrodes, and then other things.
        eeg = [f"EXG Channel {k}" for k in range(int(stated[1]))]
        return ["Sample Index", *eeg, *["Other"] * width][:width]
    if width > 3 and cells.is_numeric(-2) and 1e9 < np.min(cells.numbers(-2)) < 1e10:
        # BrainFlow: a counter, the electrodes, other things, Unix time, and a marker. Only the
        # user can say how many are electrodes.
        given = settings.get("rename")
        count = width - 3 if not given or isinstance(given, Mapping) else len(given)
        middle = [*names[1 : 1 + count], *["Other"] * width][: width - 3]
        return ["Package", *middle, "Timestamp", "Marker"]
    return names


def _name_and_gain(name: str) -> tuple[str, float]:
    """`C3 (mV)` is C3, in millivolts."""
    found = _UNIT_IN_NAME.fullmatch(name)
    gain = known_gain(found[2]) if found and is_eeg(name) else None
    return (found[1], gain) if found and gain else (name, 1.0)


def _changes(words: list[str]) -> list[tuple[int, str]]:
    blank = ("", "0", "nan", "n/a", "none")
    pairs = enumerate(zip(["", *words], words, strict=False))
    return [
        (row, word) for row, (last, word) in pairs if word != last and word.casefold() not in blank
    ]


def _stamps(cells: Cells, index: int, name: str) -> Float64 | None:
    """In seconds. None if the column cannot give them."""
    if cells.is_numeric(index):
        stamps = cells.numbers(index)
    else:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            times = pd.to_datetime(
                pd.Series(cells.column(index)), errors="coerce", utc=True, format="mixed"
            )
        stamps = (times - times.min()).dt.total_seconds().to_numpy()
    if len(stamps) < 2 or not np.isfinite(stamps).all():
        return None
    if (np.diff(stamps) == 1).all() and not re.search(r"ms|milli", name, re.IGNORECASE):
        return None  # milliseconds at 1 kHz, or only a count
    # The plausible rates span less than a thousandfold, so only one unit of time can fit.
    steps = np.diff(stamps)
    usual = (
        steps[np.abs(steps) <= 1000 * np.percentile(steps[steps > 0], 50)].mean()
        if (steps > 0).any()
        else 0
    )
    for unit in (1, 1e-3, 1e-6, 1e-9):
        if usual > 0 and _PLAUSIBLE_RATES[0] <= 1 / (usual * unit) <= _PLAUSIBLE_RATES[1]:
            return np.asarray((stamps - stamps[0]) * unit)
    return None
