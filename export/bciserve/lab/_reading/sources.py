"""Recordings, from files as labs have them and from objects in memory."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias, Unpack

import mne
import numpy as np
from numpy.typing import NDArray

from bciserve._common import InputError, listing, unnamed

from .._data import Recording
from .columns import READERS, Columns, ReadingSettings
from .formats.tables import TABLE_SUFFIXES
from .raw import columns_of
from .sidecars import sidecar_events

RecordingLike: TypeAlias = Recording | str | PathLike[str] | mne.io.BaseRaw | NDArray[Any]
Recordings: TypeAlias = RecordingLike | Iterable[RecordingLike]

# Parts of a recording that is opened through another file.
_OPENED_THROUGH = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}


def read_recording(source: RecordingLike, **settings: Unpack[ReadingSettings]) -> Recording:
    """Reads a recording.

    Args:
        source: A file, an `mne.io.Raw`, or an array of shape (samples, channels).
        **settings: The keywords below, which are those of `ReadingSettings`.

    Keyword Args:
        rename: Other names for the channels: a list in their order, or a map from old to new.
        unit: "uV", "mV", "V", or the microvolts in one count.
        sample_rate: In Hz.
        stream: Which stream of an XDF file: its name or its number.
        trigger_mask: The bits of a trigger channel that count.
        decimal: A text file's decimal mark.
        encoding: A text file's encoding.
        allow_truncated: Read what there is of a file that is cut short.

    Returns:
        The recording, in microvolts.

    Raises:
        InputError: The source is missing, damaged or ambiguous. The message names the remedy.
    """
    if unknown := sorted(set(settings) - ReadingSettings.__optional_keys__):
        raise TypeError(f"Unknown keywords: {listing(unknown)}.")
    if isinstance(source, Recording):
        if any(settings.values()):
            raise InputError(
                "A Recording has already been read. Give the keywords with its source."
            )
        return source
    if isinstance(source, mne.io.BaseRaw):
        file = source.filenames[0] if source.filenames else None
        return columns_of(source).recording(Path(file).name if file else "the Raw", settings)
    if not isinstance(source, str | PathLike):
        return _columns_of_array(np.asarray(source)).recording("the array", settings)

    path = Path(source)
    if suffix := _OPENED_THROUGH.get(path.suffix.lower()):
        path = path.with_suffix(suffix) if path.exists() else path
    if not path.is_file():
        raise InputError(
            f"{path} {'is a folder' if path.exists() else 'does not exist'}. Check the path."
        )
    if (suffix := _suffix(path)) is None:
        raise InputError(f"{path} is of no format known here. Give one of {', '.join(READERS)}.")
    try:
        columns = READERS[suffix](path, settings)
        columns.events += sidecar_events(path, columns)
    except InputError as error:
        raise InputError(f"Cannot read {path} as a recording. {error}") from None
    return columns.recording(path.name, settings)


def as_recordings(given: Recordings) -> list[RecordingLike]:
    """From one recording or any collection of them. A folder stands for those in it."""
    if isinstance(given, str | PathLike) and Path(given).is_dir():
        return list(recordings_in(given))
    if isinstance(given, str | np.ndarray | mne.io.BaseRaw) or not isinstance(given, Iterable):
        return [given]
    return list(given)


def recordings_in(folder: str | PathLike[str]) -> list[Path]:
    """The recordings in a folder and below it, without the files that only go along with one."""
    if not Path(folder).is_dir():
        raise InputError(f"{folder} is not a folder. Give one folder for each person.")
    found = [
        path
        for path in sorted(Path(folder).rglob("[!.]*"))
        if _suffix(path) and not path.name.lower().endswith(("-eve.fif", "_eve.fif"))
    ]
    # Beside recordings in a format of their own, text files are notes and lists of events.
    found = [path for path in found if _suffix(path) not in TABLE_SUFFIXES] or found
    if not found:
        raise InputError(f"{folder} holds no recordings. Give it files of {', '.join(READERS)}.")
    return found


def _suffix(path: Path) -> str | None:
    return next(filter(path.name.lower().endswith, READERS), None)


def _columns_of_array(samples: NDArray[Any]) -> Columns:
    if samples.ndim != 2 or samples.dtype.kind not in "fiu" or len(samples) < samples.shape[1]:
        raise InputError(
            f"An array of shape {samples.shape} is no recording. "
            "Give numbers as (samples, channels)."
        )
    return Columns(samples.astype(float), list(map(unnamed, range(samples.shape[1]))), None)
