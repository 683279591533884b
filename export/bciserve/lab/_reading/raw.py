"""The formats that MNE reads: EDF, BDF, GDF, BrainVision, FIF and EEGLAB."""

import contextlib
import io
import re
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import mne
import numpy as np

from bciserve._common import RECORDING_MARK, SIMULATED_MARK, InputError, gist, listing

from .._data import Event
from .columns import Columns, ReadingSettings, reads, truncated
from .edf import EdfLayout

_BREAKS = re.compile(r"boundary|(BAD|EDGE) boundary|New Segment/?|BAD_ACQ_SKIP")
_BYTES_PER_VALUE = {"short": 2, "int": 4, "single": 4}


@reads(".edf", ".bdf", ".gdf", ".vhdr", ".fif", ".fif.gz", ".set")
def read_raw(path: Path, settings: ReadingSettings) -> Columns:
    reader = {".edf": _read_edf, ".bdf": _read_edf, ".vhdr": _read_brainvision}
    with _quietly() as complaints:
        special = reader.get(suffix := path.suffix.lower())
        columns = (
            special(path, settings) if special else columns_of(mne.io.read_raw(path, preload=True))
        )
    # BrainVision states no length, so markers past the end are the only sign.
    sign = "outside data range" if suffix == ".vhdr" else "Invalid tag"
    if any(sign in str(each.message) for each in complaints) and not _is_ours(path):
        columns.notes.append(truncated("It is cut short.", settings))
    return columns


def columns_of(raw: mne.io.BaseRaw, annotations: mne.Annotations | None = None) -> Columns:
    kinds = raw.get_channel_types()
    values = raw.get_data(verbose="error").T
    values *= [1 if kind == "stim" else 1e6 for kind in kinds]
    notes = raw.annotations if annotations is None else annotations
    onsets = np.round(notes.onset * raw.info["sfreq"]) - raw.first_samp
    events = [Event(str(name), int(at)) for name, at in zip(notes.description, onsets, strict=True)]
    triggers = [k for k, kind in enumerate(kinds) if kind == "stim"]
    # Neuromag files hold each bit in a channel of its own, and then their sum.
    summed = [k for k in triggers if raw.ch_names[k] in ("STI 014", "STI101")]
    values[:, [k for k in triggers if summed and k not in summed]] = 0
    return Columns(
        values,
        list(raw.ch_names),
        float(raw.info["sfreq"]),
        events=events,
        triggers=set(triggers),
        not_eeg={k for k, kind in enumerate(kinds) if kind != "eeg"},
        breaks=[at for name, at in events if _BREAKS.fullmatch(name)],
        first_sample=raw.first_samp,
        simulated=raw.info["description"] == SIMULATED_MARK,
    )


@contextlib.contextmanager
def _quietly() -> Iterator[list[warnings.WarningMessage]]:
    try:
        with (
            warnings.catch_warnings(record=True) as complaints,
            mne.use_log_level("warning"),
            contextlib.redirect_stdout(io.StringIO()),  # MNE logs there, where our results go
        ):
            warnings.simplefilter("always")
            yield complaints
    except InputError:
        raise
    except Exception as error:  # MNE's readers fail in many ways on a file that is not theirs
        raise InputError(
            "It is cut short, damaged, or not what its extension says. "
            f"Copy or export it again. (MNE: {gist(error)})"
        ) from error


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


def _read_brainvision(path: Path, settings: ReadingSettings) -> Columns:
    """A renamed header still points to the old names, so its siblings are tried too."""
    header = _header_text(path.read_bytes())
    for key, suffix in (("DataFile", ".eeg"), ("MarkerFile", ".vmrk")):
        if found := re.search(rf"^{key}=([^\r\n]+)", header, re.MULTILINE | re.IGNORECASE):
            stated = found[1].strip()
            places = (path.parent / stated, path.with_suffix(suffix), path.with_suffix(".dat"))
            if (
                file := next(filter(Path.is_file, places[: 3 if suffix == ".eeg" else 2]), None)
            ) is None:
                raise InputError(
                    f"Its header names {listing([stated])}, which is missing. "
                    f"Put it beside the header, under that name or as {places[1].name}."
                )
            header = header.replace(found[0], f"{key}={file.resolve()}")
    with tempfile.TemporaryDirectory() as folder:
        (mended := Path(folder, "mended.vhdr")).write_bytes(header.encode())
        raw = mne.io.read_raw_brainvision(mended, preload=True)
    columns = columns_of(raw)
    if _is_ours(path):
        # The format puts a type before each name. A gap is already there, as NaN.
        marked = [each for each in columns.events if each.name.startswith("Comment/")]
        columns.events = [Event(name.removeprefix("Comment/"), at) for name, at in marked]
        columns.simulated = f"\n; {SIMULATED_MARK}\n" in header
        return columns
    binary = not re.search(r"^DataFormat=ASCII", header, re.MULTILINE | re.IGNORECASE)
    sample_bytes = len(raw.ch_names) * _BYTES_PER_VALUE.get(raw.orig_format, 0)
    if binary and sample_bytes and Path(raw.filenames[0]).stat().st_size % sample_bytes:
        columns.notes.append(truncated("Its data file ends in the middle of a sample.", settings))
    return columns


def _header_text(content: bytes) -> str:
    """It then declares UTF-8, the one encoding that can hold any folder's name."""
    stated = re.search(rb"^Codepage=([\w-]+)", content, re.MULTILINE | re.IGNORECASE)
    encoding = stated[1].decode().upper().replace("ANSI", "cp1252") if stated else "utf-8"
    try:
        text = content.decode(encoding)
    except (UnicodeDecodeError, LookupError):
        text = content.decode("latin-1")
    return re.sub(r"(?im)^Codepage=[^\r\n]*", "Codepage=UTF-8", text)


def _is_ours(path: Path) -> bool:
    """The server's recordings end wherever it stopped, which is no damage."""
    return path.suffix == ".vhdr" and f"\n; {RECORDING_MARK}\n".encode() in path.read_bytes()
