"""Text tables as people and spreadsheets save them, down to rows of cells."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bciserve._common import Float64, InputError, decode_text, listing

from .columns import ReadingSettings, truncated

# In order of preference: a comma may also be a decimal mark, and a space may only pad.
_SEPARATORS = ("\t", ";", "|", ",", " ")
_NUMBER = re.compile(r"[-+\N{MINUS SIGN}]?(\d[\d.,]*|[.,]\d+)(e[-+]?\d+)?|nan|-?inf", re.IGNORECASE)
_MISSING = ("", "nan", "na", "n/a", "null", "none", "#n/a")
_LINES_SAMPLED = 200


@dataclass
class Cells:
    """`above` is the comments and titles ahead of the table. `lines` numbers the `rows`."""

    above: list[str]
    header: list[str] | None
    rows: list[list[str]]
    lines: list[int]
    decimal: str | None  # if the user gave it
    notes: list[str]

    def column(self, index: int) -> list[str]:
        return [row[index] for row in self.rows]

    def numbers(self, index: int) -> Float64:
        """An empty cell is NaN. Any other that is no number is an error."""
        cells = pd.Series(self.column(index), dtype=object)
        decimal = self.decimal or _find_decimal(self.rows, index)
        grouping = "." if decimal == "," else ","
        plain = cells
        if re.search(r"[^-\d.]" if decimal == "." else r"[^-\d]", "".join(cells)):
            grouped = cells.str.fullmatch(rf"-?\d{{1,3}}([{grouping}\s']\d{{3}})+([{decimal}]\d*)?")
            plain = cells.where(~grouped, cells.str.replace(rf"[{grouping}\s']", "", regex=True))
            plain = plain.str.translate(
                str.maketrans({"\N{MINUS SIGN}": "-", grouping: "?", decimal: "."})
            )
        values = pd.to_numeric(plain, errors="coerce").to_numpy(float, na_value=np.nan)
        for at in np.flatnonzero(np.isnan(values)):
            if cells[at].casefold() not in _MISSING:
                name = listing([self.header[index]]) if self.header else index + 1
                raise InputError(
                    f"Line {self.lines[at]} has {listing([cells[at]])} in column {name}, "
                    "where a number should be. Mend that line, or check --decimal."
                )
        return np.asarray(values)

    def is_numeric(self, index: int) -> bool:
        cells = [x for x in self.column(index) if x.casefold() not in _MISSING][:_LINES_SAMPLED]
        return 2 * sum(map(_is_number, cells)) >= len(cells)


def read_cells(path: Path, settings: ReadingSettings, fewest_numbers: float = 0.5) -> Cells:
    """A row of data has `fewest_numbers` among its cells: a share, or from 1 up a count."""
    try:
        text = decode_text(path.read_bytes(), settings.get("encoding"))
    except InputError as error:
        raise InputError(f"{error} Or give --encoding.") from None
    lines = list(enumerate(re.split(r"\r*\n|\r", text.rstrip("\x1a")), 1))
    comments = [line for _, line in lines if _is_comment(line)]
    lines = [
        (n, line) for n, line in lines if line.strip(' \t;,|"\ufeff') and not _is_comment(line)
    ]
    separator = _find_separator([line for _, line in lines[-_LINES_SAMPLED:]])
    table = [(number, _split(line, separator)) for number, line in lines]

    def is_data(row: list[str]) -> bool:
        filled = [cell for cell in row if cell]
        needed = fewest_numbers if fewest_numbers >= 1 else fewest_numbers * len(filled)
        return 2 * len(row) > width and sum(map(_is_number, filled)) >= max(1, needed)

    width = Counter(len(row) for _, row in table).most_common(1)[0][0] if table else 0
    first = next((k for k, (_, row) in enumerate(table) if is_data(row)), None)
    if first is None:
        raise InputError("It holds no table of numbers. Give a recording of EEG.")
    header = _find_header([row for _, row in table[:first]], width)
    width = max(width, len(header or ()))
    data = [(number, row) for number, row in table[first:] if row != header]

    notes, usual = [], Counter(len(row) for _, row in data).most_common(1)[0][0]
    if len(data[-1][1]) < usual:
        notes.append(truncated(f"Its last line, {data.pop()[0]}, is cut short.", settings))
    for number, row in data:
        if len(row) < usual or any(row[width:]):
            raise InputError(
                f"Line {number} has {len(row)} cells, where the others have {usual}. "
                "Mend that line."
            )
    rows = [row if len(row) == width else (row + [""] * width)[:width] for _, row in data]
    above = comments + [line for _, line in lines[:first]]
    header = header and header + [""] * (width - len(header))
    return Cells(
        above, header, rows, [number for number, _ in data], settings.get("decimal"), notes
    )


def _is_comment(line: str) -> bool:
    return line.lstrip(' "').startswith(("%", "#", "sep="))


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(re.sub(r"(?<=\d)[\s'](?=\d{3})", "", cell)))


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [cell.strip('"') for cell in line.split()]
    if '"' in line:
        return [
            cell.strip()
            for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        ]
    return [cell.strip() for cell in line.split(separator)]


def _find_separator(lines: list[str]) -> str:
    for separator in _SEPARATORS:
        if 2 * sum(len(_split(line, separator)) > 1 for line in lines) > len(lines):
            return separator
    return ","


def _find_header(above: list[list[str]], width: int) -> list[str] | None:
    """The last full line above the data, unless it only gives the units. A title is not full."""
    full = [row for row in above if 2 * sum(map(bool, row)) > width]
    units = re.compile(r"[(\[]?(\w?V|\w?s|sec|Hz|g|-)?[)\]]?", re.IGNORECASE)
    header = next((row for row in reversed(full) if not all(map(units.fullmatch, row))), None)
    if header and len(header) == width - 1:
        raise InputError(f"Its header names {len(header)} of {width} columns. Name every column.")
    return header


def _find_decimal(rows: list[list[str]], index: int) -> str:
    """1,234 and 1.234 can each be either. Any number of another form settles it.

    The column's own numbers count first, since a spreadsheet leaves some columns as they were.
    """
    own = " ".join(row[index] for row in rows)
    if len(votes := _telling_marks(own[:50_000])) == 1:
        return votes.pop()
    everything = " ".join(x for row in rows[:_LINES_SAMPLED] for x in row if _is_number(x))
    if "," not in own and ("." not in own or "," not in everything):
        return "."
    if len(votes := _telling_marks(everything)) == 1:
        return votes.pop()
    example = next(row[index] for row in rows if "," in row[index] or "." in row[index])
    raise InputError(
        f"A number like {listing([example])} can be read in two ways. "
        "Give its decimal mark with --decimal."
    )


def _telling_marks(numbers: str) -> set[str]:
    not_three_digits = r"[{mark}](\d{{1,2}}|\d{{4,}})[ eE]"
    no_group_before = r"[ -](0|\d{{4,}})[{mark}]\d"
    after_a_group = r"[{other}]\d{{3}}[{mark}]"
    telling = "|".join([not_three_digits, no_group_before, after_a_group])
    pairs = (",", "."), (".", ",")
    return {a for a, b in pairs if re.search(telling.format(mark=a, other=b), f" {numbers} ")}
