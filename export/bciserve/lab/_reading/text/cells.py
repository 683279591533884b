"""Text tables as people and spreadsheets save them, down to rows of cells."""

import csv
import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from bciserve._common import Float64, InputError, decode_text, is_trigger, listing

from ..columns import ReadingSettings, truncated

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
    _numbers: dict[int, Float64] = field(default_factory=dict)

    def column(self, index: int) -> list[str]:
        return [row[index] for row in self.rows]

    def numbers(self, index: int) -> Float64:
        """An empty cell is NaN. Any other that is no number is an error."""
        if (index := index % len(self.rows[0])) not in self._numbers:
            self._numbers[index] = self._parse(index)
        return self._numbers[index]

    def _parse(self, index: int) -> Float64:
        cells = pd.Series(texts := self.column(index), dtype=object)
        decimal = self.decimal or _find_decimal(self.rows, index)
        grouping = "." if decimal == "," else ","
        plain = cells
        if re.search(r"[^-\d.]" if decimal == "." else r"[^-\d]", "".join(texts)):
            grouped = cells.str.fullmatch(rf"-?\d{{1,3}}([{grouping}\s']\d{{3}})+([{decimal}]\d*)?")
            plain = cells.where(~grouped, cells.str.replace(rf"[{grouping}\s']", "", regex=True))
            plain = plain.str.translate(
                str.maketrans({"\N{MINUS SIGN}": "-", grouping: "?", decimal: "."})
            )
        values = pd.to_numeric(plain, errors="coerce").to_numpy(float, na_value=np.nan)
        for at in np.flatnonzero(np.isnan(values)):
            if texts[at].casefold() not in _MISSING:
                name = listing([self.header[index]]) if self.header else index + 1
                raise InputError(
                    f"Line {self.lines[at]} has {listing([texts[at]])} in column {name}, "
                    "where a number should be. Mend that line, or check --decimal."
                )
        return np.asarray(values)

    def is_numeric(self, index: int) -> bool:
        cells = [x for x in self.column(index) if x.casefold() not in _MISSING][:_LINES_SAMPLED]
        return 2 * sum(map(_is_number, cells)) >= len(cells)


def read_cells(path: Path, settings: ReadingSettings) -> Cells:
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
        return 2 * len(row) > width and 2 * sum(map(_is_number, filled)) >= max(1, len(filled))

    width = Counter(len(row) for _, row in table).most_common(1)[0][0] if table else 0
    first = next((k for k, (_, row) in enumerate(table) if is_data(row)), None)
    if first is None:
        raise InputError("It holds no table of numbers. Give a recording of EEG.")
    header = _find_header([row for _, row in table[:first]], width)
    data, notes = [(number, row) for number, row in table[first:] if row != header], []
    if not header and len(data) > 1 and _numbers_the_columns(data[0][1]):
        notes.append(f"Line {data.pop(0)[0]} only numbers the columns, and is no sample.")
    lengths = [len(row) for _, row in data]
    usual = Counter(lengths).most_common(1)[0][0]
    # muselsl adds a column at the first marker, after it has written the header.
    early = next((k for k, n in enumerate(lengths) if n != len(header or ())), 0)
    if not (early and min(lengths[early:-1], default=0) > lengths[0] and lengths[early + 1 :]):
        early = 0
    usual = lengths[early] if early else usual
    header = header and _fitted(header, usual, max(lengths), bool(early))
    width = max(usual, len(header or ()))

    if len(data[-1][1]) < usual:
        notes.append(truncated(f"Its last line, {data.pop()[0]}, is cut short.", settings))
    for number, row in data[early:]:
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
    return next((row for row in reversed(full) if not all(map(units.fullmatch, row))), None)


def _numbers_the_columns(row: list[str]) -> bool:
    """As pandas does for columns with no names, after an empty cell if it numbers the rows too."""
    cells = row[1:] if row[:1] == [""] else row
    counts = [str(k) for k in range(len(cells) + 1)]
    return (len(cells) > 1 and cells == counts[:-1]) or (len(cells) > 2 and cells == counts[1:])


def _fitted(header: list[str], usual: int, longest: int, widened: bool) -> list[str]:
    """One name for each column. If they might be out of step, it is an error."""
    names: list[str] = []
    for cell in header:
        # A separator inside brackets, as in Marker[off,on], was meant as part of the name.
        if len(header) > longest and names and re.search(r"[(\[{][^)\]}]*$", names[-1]):
            names[-1] += f",{cell}"
        else:
            names.append(" ".join(cell.split()))
    if len(names) == usual - 1 and not widened:
        raise InputError(f"Its header names {len(names)} of {usual} columns. Name every column.")
    # Some recorders end a row early where it has no marker or comment.
    if any(x and not is_trigger(x) and "comment" not in x.lower() for x in names[longest:]):
        raise InputError(
            f"Its header has {len(names)} names for {longest} columns. Give each column one name, "
            "in quotes if it holds a separator."
        )
    return names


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
