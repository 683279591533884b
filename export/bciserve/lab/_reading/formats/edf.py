"""What MNE passes over in EDF and BDF files: missing records, mixed rates, and gaps."""

import re
from collections import Counter
from pathlib import Path
from typing import Any

import mne
import numpy as np

from bciserve._common import InputError, is_eeg, listing

from ..._data import Event
from ..columns import Columns, ReadingSettings, reads, truncated
from ..raw import columns_of, quietly

_ANNOTATIONS = ("EDF Annotations", "BDF Annotations")


@reads(".edf", ".bdf")
def read_edf(path: Path, settings: ReadingSettings) -> Columns:
    with quietly():
        return _read_edf(path, settings)


def _read_edf(path: Path, settings: ReadingSettings) -> Columns:
    layout = EdfLayout(path)
    notes = [truncated(layout.shortfall, settings)] if layout.shortfall else []
    # MNE would bring every channel to the highest rate, with a filter that looks ahead.
    if others := layout.at_other_rates():
        notes.append(f"Left out, for their other sample rate: {listing(others)}.")

    def read(encoding: str) -> tuple[Any, Any]:
        raw = mne.io.read_raw(path, preload=True, exclude=others, encoding=encoding)
        # Those past the end of the samples, which gaps put there, are missing from `raw`.
        return raw, mne.read_annotations(path, encoding=encoding) if layout.has_gaps else None

    try:
        raw, annotations = read(settings.get("encoding") or "utf8")
    except Exception as error:  # MNE raises a bare Exception for text in another encoding
        if not isinstance(error.__cause__ or error, UnicodeDecodeError):
            raise
        raw, annotations = read("latin1")
    columns = columns_of(raw, annotations)
    columns.notes += notes
    # MNE numbers repeated names, which would hide that they collide.
    if len(labels := [x for x in layout.signals if x not in others]) == len(columns.names):
        columns.names = labels
    layout.close_gaps(columns)
    return columns


class EdfLayout:
    def __init__(self, path: Path) -> None:
        self._path = path
        with path.open("rb") as file:
            fixed = file.read(256)
            try:
                count, stated = int(fixed[252:256]), int(fixed[236:244].strip(b"\0"))
                rest = file.read(256 * max(0, count))
                sizes = rest[216 * count : 224 * count]
                self._sizes = [int(sizes[8 * k : 8 * k + 8].strip(b"\0")) for k in range(count)]
                self._seconds = float(fixed[244:252].strip(b"\0"))
            except ValueError:
                count = 0
        if count < 1 or sum(self._sizes) < 1:
            raise InputError("Its header is not that of an EDF or BDF file. Check its extension.")
        self._labels = [rest[16 * k : 16 * k + 16].strip().decode("latin1") for k in range(count)]
        self.signals = [label for label in self._labels if label not in _ANNOTATIONS]
        self._width = 3 if fixed[0] == 0xFF else 2
        self._start, self._record_bytes = 256 * (count + 1), self._width * sum(self._sizes)
        self._records, spare = divmod(path.stat().st_size - self._start, self._record_bytes)
        self.has_gaps = fixed[193:197] == b"DF+D"
        # A count of -1 only means that the recorder never went back to fill it in.
        self.shortfall = None
        if self._records < stated or (stated < 0 and spare):
            whole = f"{stated} records" if stated > 0 else "its records"
            self.shortfall = f"It is cut short: it holds {self._records} of {whole}."

    def at_other_rates(self) -> list[str]:
        """The signals that do not have the commonest rate of the EEG."""
        sizes = dict(zip(self._labels, self._sizes, strict=True))
        eeg = Counter(sizes[label] for label in self.signals if is_eeg(label))
        usual = max(eeg, key=lambda size: (eeg[size], size), default=None)
        return [label for label in self.signals if usual and sizes[label] != usual]

    def close_gaps(self, columns: Columns) -> None:
        """MNE runs the records together but leaves events at their times. This moves the events."""
        if not self.has_gaps:
            return
        per_record = len(columns.values) // self._records
        onsets = self._record_onsets()
        starts = np.round((onsets - onsets[0]) / self._seconds * per_record).astype(int)
        gaps = np.flatnonzero(np.abs(np.diff(starts) - per_record) > 1) + 1
        columns.breaks += (gaps * per_record).tolist()
        moved = []
        for name, at in columns.events:
            record = max(0, int(np.searchsorted(starts, at, side="right")) - 1)
            moved.append(
                Event(name, record * per_record + min(at - starts[record], per_record - 1))
            )
        columns.events = moved

    def _record_onsets(self) -> np.ndarray[tuple[int], np.dtype[np.float64]]:
        column = next((k for k, x in enumerate(self._labels) if x in _ANNOTATIONS), 0)
        onsets = []
        with self._path.open("rb") as file:
            for record in range(self._records):
                file.seek(
                    self._start
                    + record * self._record_bytes
                    + self._width * sum(self._sizes[:column])
                )
                if not (found := re.match(rb"[+-]\d+(\.\d*)?", file.read(32))):
                    raise InputError("It has gaps, and does not say where. Export it as EDF+C.")
                onsets.append(float(found[0]))
        return np.array(onsets)
