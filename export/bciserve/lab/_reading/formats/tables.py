"""Recordings in text: the exports of headsets and their programs, or a plain table."""

from pathlib import Path

from ..columns import Columns, ReadingSettings, reads
from ..text import columns_of_table, read_cells

TABLE_SUFFIXES = (".csv", ".tsv", ".txt")


@reads(*TABLE_SUFFIXES)
def read_table(path: Path, settings: ReadingSettings) -> Columns:
    return columns_of_table(read_cells(path, settings), settings)
