"""Recordings in the CSV that muse-lsl writes: timestamps, electrodes, and a marker column."""

from pathlib import Path

import numpy as np
import pandas as pd

from bciserve.engine import InputError

from ._recording import Event, Recording


def read_table(path: Path) -> Recording:
    try:
        table = pd.read_csv(path, dtype=float)
        stamps = table.pop("timestamps").to_numpy()
        rate = round((len(stamps) - 1) / (stamps[-1] - stamps[0]))
    except (ValueError, KeyError, IndexError) as error:
        raise InputError(f"Cannot read {path} as a Muse CSV. Check that it is one.") from error
    codes = [table.pop(name).to_numpy() for name in list(table) if name.startswith("Marker")]
    events = [Event(f"{each[at]:g}", at) for each in codes for at in np.flatnonzero(each).tolist()]
    not_eeg = tuple(name for name in table if "AUX" in name)
    return Recording(
        table.to_numpy(), tuple(table), rate, tuple(events), path.name, not_eeg=not_eeg
    )
