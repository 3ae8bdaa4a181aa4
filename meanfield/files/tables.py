"""Read a table as people and spreadsheets save it.

The separator may be a comma, a semicolon, a tab, a bar or spaces. Titles above the table, blank
rows, empty columns and lines that start with # are passed over. Numbers may have a decimal comma
or grouped thousands; where that leaves one ambiguous, such as 1,234, the rest of the table decides.
"""

import csv
import math
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from meanfield.arrays import Floats
from meanfield.errors import InputError, quoted
from meanfield.files.text import read_text

MOST_BYTES = 20_000_000

_SEPARATORS = ("\t", ";", "|", ",", " ")
_LINES_SAMPLED = 200
_LONGEST_NUMBER = 100
_COMMENT = re.compile(r"\s*#(?!N/A|NV\b|[A-Z/0]+[!?]|#+[,;\t])")  # but not a spreadsheet's error
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(?!\d)") for mark in ".,"}
_SPACED = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")
_OTHER_MARK = {".": ",", ",": "."}

Row = tuple[str, ...]


@dataclass(frozen=True)
class Table:
    """Cells as text. `header` is None if the first row holds nothing but numbers.

    Every row is as long as the header, and `lines` gives its line in the file.
    """

    path: str
    header: Row | None
    rows: tuple[Row, ...]
    lines: tuple[int, ...]
    separator: str

    def numbers(self, columns: Iterable[int]) -> Floats:
        """Those columns of every row. A cell that is not a finite number raises `InputError`."""
        columns = list(columns)
        found = [[self.number(row, column) for column in columns] for row in range(len(self.rows))]
        return np.array(found, dtype=float).reshape(len(self.rows), len(columns))

    def number(self, row: int, column: int) -> float:
        cell = self.rows[row][column]
        readings = _readings(cell)
        if len(set(readings.values())) == 1:
            return next(iter(readings.values()))
        if readings and self._decimal_mark:
            return readings[self._decimal_mark]
        if readings:
            problem = (
                f"{quoted(cell)} could be {readings['.']:.10g} or {readings[',']:.10g}. "
                "Save the file with decimal points and no thousands separators."
            )
        elif cell:
            problem = f"{quoted(cell)} is not a finite number. Write one such as 0.5, 1/90 or 5e-3."
        else:
            problem = "This cell is empty. Fill it in, or remove the row."
        name = quoted(self.header[column]) if self.header and self.header[column] else column + 1
        raise InputError(f"{self.path}, line {self.lines[row]}, column {name}: {problem}")

    @cached_property
    def _decimal_mark(self) -> str | None:
        """The mark that the numbers with only one reading use, if they agree."""
        marks: set[str] = set()
        for cell in {cell for row in self.rows for cell in row}:
            if len(readings := _readings(cell)) == 1:
                marks |= readings.keys()
        if not marks and self.separator != ";":
            quoted_commas = any(
                "," in cell and _readings(cell) for row in self.rows for cell in row
            )
            return None if quoted_commas else "."
        return marks.pop() if len(marks) == 1 else None


def read_table(
    path: str | os.PathLike[str], most_bytes: int = MOST_BYTES, *, needs_header: bool = False
) -> Table:
    """Find the table in a text file. Whatever cannot be read without guessing is refused.

    With `needs_header`, a comment right above the numbers is the header, as NumPy writes it.
    """
    written = read_text(path, most_bytes).split("\n")
    lines = ["" if _COMMENT.match(line) else line for line in written]
    first = next((number for number, line in enumerate(lines) if line.strip()), 0)
    if needs_header and first and _PLAIN.match(lines[first].lstrip()):
        lines[first - 1] = written[first - 1].lstrip("# ")
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE):
        lines[0] = ""
    separator = declared[1] if declared else _separator(lines)
    numbered = _cells(lines, separator, str(path))
    if not numbered:
        raise InputError(f"{path} holds no table. Check that it was saved as CSV.")
    numbered = _without_titles(numbered)
    used = sorted({i for _, row in numbered for i, cell in enumerate(row) if cell})
    width = max(i for i, cell in enumerate(numbered[0][1]) if cell) + 1
    for line, row in numbered:
        if any(row[width:]):
            raise InputError(
                f"{path}, line {line}: This row has more cells than the first, on line "
                f"{numbered[0][0]}. Name every column, and put quotes around decimal commas."
            )
    rows = [tuple(row[i] if i < len(row) else "" for i in used) for _, row in numbered]
    header = None if all(map(is_number, rows[0])) else rows[0]
    kept = [i for i, row in enumerate(rows) if row != header]  # a header may be repeated
    if not kept:
        raise InputError(f"{path} has a header but no rows. Add them below it.")
    lines_kept = tuple(numbered[i][0] for i in kept)
    return Table(str(path), header, tuple(rows[i] for i in kept), lines_kept, separator)


def is_number(cell: str) -> bool:
    return bool(_readings(cell))


def _separator(lines: Sequence[str]) -> str:
    """The first of the separators that most lines contain."""
    sample = [line.strip(" ") for line in lines if line.strip()][-_LINES_SAMPLED:]
    bare = [re.sub(r'"[^"]*"', "x", line) for line in sample]
    return next((s for s in _SEPARATORS if 2 * sum(s in line for line in bare) > len(bare)), ",")


def _cells(lines: Sequence[str], separator: str, path: str) -> list[tuple[int, list[str]]]:
    """The rows that are not blank, each with the number of its line."""
    ended = (line.strip(" ") + "\n" for line in lines)
    reader = csv.reader(ended, delimiter=separator, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [_tidy(cell) for cell in row]) for row in reader]
    except csv.Error as error:
        raise InputError(
            f"{path}, line {reader.line_num}: Cannot read this ({error}). Look for a stray quote."
        ) from None
    return [(line, row) for line, row in rows if any(row)]


def _tidy(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", re.sub("[\u200b\ufeff]", "", cell))
    return " ".join(cell.split())


def _without_titles(numbered: list[tuple[int, list[str]]]) -> list[tuple[int, list[str]]]:
    """Start at the first row of numbers, or at the row above it if that could be its header."""
    filled = [sum(map(bool, row)) for _, row in numbered]
    usual = Counter(reversed(filled)).most_common(1)[0][0]

    def is_data(index: int) -> bool:
        return filled[index] >= usual and any(map(is_number, numbered[index][1][-usual:][1:]))

    data = (i for i in range(len(numbered)) if is_data(i) or _all_numbers(numbered[i][1]))
    first = next(data, 0)
    while first > 1 and numbered[first - 1][1][0][:1].isdigit() and filled[first - 2] >= usual:
        first -= 1  # a row of data with a slip in it, under the header
    # A matrix with labels leaves the corner of its header empty.
    headed = first > 0 and filled[first - 1] >= max(min(usual, 2), usual - 1)
    return numbered[first - headed :]


def _all_numbers(row: Sequence[str]) -> bool:
    return sum(map(bool, row)) > 1 and all(is_number(cell) for cell in row if cell)


def _readings(cell: str) -> dict[str, float]:
    """What a cell means under each decimal mark that makes it a finite number."""
    if len(cell) > _LONGEST_NUMBER:
        return {}
    text = _SPACED.sub("", cell.replace("−", "-"))
    top, slash, bottom = text.removesuffix("%").partition("/")
    readings = {}
    for mark in ".,":
        divisor = _decimal(bottom, mark) if slash else 1.0
        value = _decimal(top, mark) / (divisor or math.nan) / (100 if text.endswith("%") else 1)
        if math.isfinite(value):
            readings[mark] = value
    return readings


def _decimal(text: str, mark: str) -> float:
    text, thousands = text.strip(), _OTHER_MARK[mark]
    if thousands in text and (grouped := _GROUPED[thousands].match(text)):
        text = grouped[0].replace(thousands, "") + text[grouped.end() :]
    if thousands in text:
        return math.nan
    text = text.replace(mark, ".")
    return float(text) if _PLAIN.fullmatch(text) else math.nan
