"""Recordings from files, through MNE."""

import contextlib
import io
import warnings
from os import PathLike
from pathlib import Path

import mne
import numpy as np

from bciserve.engine import InputError
from bciserve.engine._errors import gist

from ._recording import Event, Recording
from ._tables import read_table

RecordingLike = Recording | str | PathLike[str]

_SUFFIXES = (".edf", ".bdf", ".gdf", ".fif", ".vhdr", ".set", ".csv")


def read_recording(source: RecordingLike) -> Recording:
    """Read EDF, or another format that MNE knows by its extension."""
    if isinstance(source, Recording):
        return source
    path = Path(source)
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    if path.suffix.lower() == ".csv":
        return read_table(path)
    try:
        with (
            warnings.catch_warnings(record=True) as noted,
            mne.use_log_level("warning"),
            contextlib.redirect_stdout(io.StringIO()),  # MNE logs there, where our results go
        ):
            warnings.simplefilter("always")
            raw = mne.io.read_raw(path, preload=True)
            events = _events(raw, path)
    except Exception as error:  # MNE's readers fail in many ways on a file that is not theirs
        raise InputError(
            f"Cannot read {path} as a recording ({gist(error)}). Give an EDF, BDF or FIF file."
        ) from error
    if any("does not match the file size" in str(each.message) for each in noted):
        raise InputError(f"{path} is not the size that its header states. Copy it again, whole.")

    kinds = dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
    channels = tuple(name for name, kind in kinds.items() if kind != "stim")
    if not channels:
        raise InputError(f"{path} holds no signals, only triggers. Give a recording of EEG.")
    return Recording(
        samples=raw.get_data(picks=[raw.ch_names.index(name) for name in channels]).T * 1e6,
        channels=channels,
        sample_rate=float(raw.info["sfreq"]),
        events=tuple(events),
        name=path.name,
        not_eeg=tuple(name for name in channels if kinds[name] != "eeg"),
    )


def recordings_in(folder: str | PathLike[str]) -> list[Path]:
    """The recordings in a folder and below it, without the files that only go along with one."""
    if not Path(folder).is_dir():
        raise InputError(f"{folder} is not a folder. Give one folder for each person.")
    found = [
        path
        for path in sorted(Path(folder).rglob("[!.]*"))
        if path.suffix.lower() in _SUFFIXES and not path.name.endswith("-eve.fif")
    ]
    if not found:
        raise InputError(f"{folder} holds no recordings. Give it files of {', '.join(_SUFFIXES)}.")
    return found


def _events(raw: mne.io.BaseRaw, path: Path) -> list[Event]:
    """From annotations, and from an `-eve.fif` file or else a trigger channel."""
    notes = raw.annotations
    onsets = np.round(notes.onset * raw.info["sfreq"]) - raw.first_samp
    events = [Event(str(name), int(at)) for name, at in zip(notes.description, onsets, strict=True)]

    stem = path.stem.removesuffix("_raw").removesuffix("-raw")
    if (sidecar := path.with_name(f"{stem}-eve.fif")).exists():
        coded = mne.read_events(sidecar)
    elif "stim" in raw.get_channel_types():
        coded = mne.find_events(raw, consecutive=True, shortest_event=1)
    else:
        coded = []
    return events + [Event(str(code), int(at) - raw.first_samp) for at, _, code in coded]
