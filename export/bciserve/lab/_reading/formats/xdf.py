"""XDF, as LabRecorder writes it."""

import contextlib
import gzip
import logging
from pathlib import Path
from typing import Any

import numpy as np
import pyxdf

from bciserve._common import (
    Float64,
    InputError,
    channel_gains,
    channel_names,
    gist,
    listing,
    marker_name,
)

from ..._data import Event
from ..columns import Columns, ReadingSettings, reads, truncated
from ..timeline import place_in_time

_Stream = dict[str, Any]


@reads(".xdf", ".xdfz", ".xdf.gz")
def read_xdf(path: Path, settings: ReadingSettings) -> Columns:
    streams = _load(path)
    notes = []
    if any("footer" not in stream for stream in streams):
        notes.append(
            "It has no footer, as when its recorder was not stopped. All that it holds is read."
            if _ends_with_a_chunk(path)
            else truncated("It is cut short.", settings)
        )
    streams = [stream for stream in streams if len(stream["time_stamps"])]
    eeg = _choose(streams, settings.get("stream"))
    values, entries = np.asarray(eeg["time_series"], float), _channel_entries(eeg)
    description = (eeg["info"].get("desc") or [None])[0] or {}
    columns = Columns(
        values,
        channel_names(entries, values.shape[1]),
        float(_field(eeg, "nominal_srate")) or None,
        gains=channel_gains(entries, values.shape[1], None),
        simulated=description.get("simulated") == ["true"],
        notes=notes,
    )
    times = np.maximum.accumulate(place_in_time(columns, eeg["time_stamps"], settings))
    for stream in streams:
        if stream is not eeg and _holds_markers(stream):
            columns.events += _events(stream, times, columns.rate(settings), columns.notes)
    return columns


def _load(path: Path) -> list[_Stream]:
    logger = logging.getLogger("pyxdf")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        # Dejittering would move the markers of a stream that wrongly declares a rate.
        streams: list[_Stream] = pyxdf.load_xdf(path, dejitter_timestamps=False)[0]
    except Exception as error:  # it fails in many ways on a file that is not XDF
        raise InputError(
            f"pyxdf says: {gist(error)}. Check that it is whole, and is XDF."
        ) from error
    finally:
        logger.setLevel(level)
    return streams


def _ends_with_a_chunk(path: Path) -> bool:
    opener = open if path.suffix.lower() == ".xdf" else gzip.open
    with opener(path, "rb") as file, contextlib.suppress(EOFError):
        file.read(len(b"XDF:"))
        while width := file.read(1):
            length = int.from_bytes(file.read(width[0]), "little")
            if not 0 < length < 1 << 31 or len(file.read(length)) < length:
                return False
        return True
    return False


def _field(stream: _Stream, name: str) -> str:
    return str((stream["info"].get(name) or [""])[0] or "")


def _holds_markers(stream: _Stream) -> bool:
    kind = _field(stream, "type").casefold()
    return (
        _field(stream, "channel_format") == "string"
        or any(word in kind for word in ("marker", "event", "trigger", "stim"))
        or (kind != "eeg" and not float(_field(stream, "nominal_srate")))
    )


def _choose(streams: list[_Stream], wanted: str | None) -> _Stream:
    signals = [each for each in streams if not _holds_markers(each)]
    named = [x for x in signals if wanted in (None, _field(x, "name"), str(x["info"]["stream_id"]))]
    eeg = [each for each in named if _field(each, "type").casefold() in ("eeg", "exg")]
    if len(found := eeg or (named if wanted else [])) == 1:
        return found[0]
    described = [
        f"{each['info']['stream_id']}: {listing([_field(each, 'name')])} of type "
        f"{listing([_field(each, 'type')])}, {len(each['time_stamps'])} samples"
        for each in found or signals
    ]
    problem = (
        "several streams that fit" if found else "no such stream" if wanted else "no stream of EEG"
    )
    raise InputError(
        f"It has {problem}. "
        f"Choose one by its number with --xdf-stream: {'; '.join(described) or 'none'}."
    )


def _channel_entries(stream: _Stream) -> list[dict[str, str]]:
    try:
        entries = stream["info"]["desc"][0]["channels"][0]["channel"]
        return [{k: v[0] for k, v in each.items() if isinstance(v[0], str)} for each in entries]
    except (KeyError, IndexError, TypeError, AttributeError):
        return []


def _events(stream: _Stream, times: Float64, rate: float, notes: list[str]) -> list[Event]:
    rows, stamps = stream["time_series"], stream["time_stamps"]
    if (
        isinstance(rows, np.ndarray)
        and float(_field(stream, "nominal_srate"))
        and not rows.any(1).all()
    ):
        # A trigger line, sampled steadily: its events are its changes.
        changes = np.diff(rows, axis=0, prepend=0).any(axis=1) & rows.any(axis=1)
        rows, stamps = rows[changes], stamps[changes]
    inside = np.clip(stamps, times[0], times[-1])
    if len(stamps) and np.abs(stamps - inside).min() > 60:
        notes.append(
            f"The markers of {listing([_field(stream, 'name')])} are on another clock than "
            "the EEG, and are left out."
        )
        return []
    indices = np.interp(inside, times, np.arange(len(times))) + (stamps - inside) * rate
    kind, entries = _field(stream, "type"), _channel_entries(stream)
    return [
        Event(marker_name(row, kind, entries), round(at))
        for row, at in zip(rows, indices.tolist(), strict=True)
    ]
