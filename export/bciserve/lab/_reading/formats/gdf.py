"""GDF, with what BioSig means by its missing samples and its event codes."""

from pathlib import Path

import mne
import numpy as np

from bciserve._common import is_eeg

from ..annotations import NEW_RUN, rejected_trials
from ..columns import Columns, ReadingSettings, reads
from ..raw import columns_of, quietly


@reads(".gdf")
def read_gdf(path: Path, settings: ReadingSettings) -> Columns:
    with quietly():
        raw = mne.io.read_raw_gdf(path, preload=True)
        columns = columns_of(raw)
    header = raw._raw_extras[0]  # MNE gives the channels' ranges and units nowhere else
    eeg = [k for k, name in enumerate(columns.names) if is_eeg(name)]
    # A sample is missing where every electrode is at the bottom of its range.
    floor = (header["physical_min"] + header["cal"] / 2) * header["units"] * 1e6
    missing = (columns.values < floor)[:, eeg].all(axis=1) & bool(eeg)
    if missing.any():
        columns.values[missing] = np.nan
        columns.breaks += (np.flatnonzero(missing[:-1] & ~missing[1:]) + 1).tolist()
        columns.notes.append(f"It marks {missing.sum()} samples as missing.")
    # MNE takes any unit that it does not know for volts.
    unstated = [k for k in eeg if header["units"][k] == 1]
    columns.values[:, unstated] /= 1e6
    columns.guess_unit(unstated, settings)
    columns.breaks += [at for name, at in columns.events if name == NEW_RUN]
    columns.bad_spans += rejected_trials(columns.events, len(columns.values))
    return columns
