"""Two formats that share an extension: Neuroscan's, and ANT Neuro's."""

from pathlib import Path

import mne
import numpy as np

from ..columns import Columns, ReadingSettings, reads
from ..raw import columns_of, quietly

_ANT = (b"RIFF", b"RF64")
# In Neuroscan's header: where the number of channels is, its own size, and each channel's.
_CHANNEL_COUNT_AT, _HEADER_BYTES, _CHANNEL_BYTES = 370, 900, 75


@reads(".cnt")
def read_cnt(path: Path, settings: ReadingSettings) -> Columns:
    with path.open("rb") as file:
        start = file.read(1 << 18)
    with quietly():
        if start.startswith(_ANT):
            return columns_of(mne.io.read_raw_ant(path, preload=True))
        try:
            raw = mne.io.read_raw_cnt(path, preload=True)
        except RuntimeError:
            # Recorders often leave the number of samples wrong, and only it gives their width.
            width = _sample_type(start)
            raw = mne.io.read_raw_cnt(
                path, data_format=width, recompute_n_samples=True, preload=True
            )
        return columns_of(raw)


def _sample_type(start: bytes) -> str:
    """The upper half of a 32-bit sample seldom changes, and the lower half nearly always."""
    count = int.from_bytes(start[_CHANNEL_COUNT_AT : _CHANNEL_COUNT_AT + 2], "little")
    samples = start[_HEADER_BYTES + _CHANNEL_BYTES * count :]
    halves = np.frombuffer(samples, "<i2", len(samples) // (4 * count) * 2 * count)
    steps = np.abs(np.diff(halves.reshape(-1, count, 2).astype(float), axis=0))
    lower, upper = np.median(steps, axis=0).mean(axis=0)
    return "int32" if upper < lower / 10 else "int16"
