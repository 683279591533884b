"""FIF, GDF and EEGLAB."""

from pathlib import Path

import mne

from ..columns import Columns, ReadingSettings, reads, truncated
from ..raw import columns_of, quietly


@reads(".gdf", ".fif", ".fif.gz", ".set")
def read_fif(path: Path, settings: ReadingSettings) -> Columns:
    with quietly() as complaints:
        columns = columns_of(mne.io.read_raw(path, preload=True))
    if any("Invalid tag" in str(each.message) for each in complaints):
        columns.notes.append(truncated("It is cut short.", settings))
    return columns
