"""Split a file into rows of cells. To read another format, add a function and a line to FORMATS."""

import csv
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from meanfield.errors import InputError, quoted
from meanfield.files.choices import Choices
from meanfield.files.numerals import is_number
from meanfield.files.text import as_text
from meanfield.files.workbooks import is_workbook, sheet_rows

_SEPARATORS = ("\t", ";", "|", ",", " ")
_LINES_SAMPLED = 200
_COMMENT = re.compile(r"\s*#(?!N/A|NV\b|[A-Z/0]+[!?]|#+[,;\t])")  # but not a spreadsheet's error
_COLUMN_NAME = re.compile(r"(t|times?|days?|k|degree|\d+-\d+)(?![a-z])", re.IGNORECASE)
_INTERVAL = re.compile(r"[\[(]-?[\d.]{1,9}, ?(?:[\d.]{1,9}|[Ii]nf)[\])]")


class Line(NamedTuple):
    number: int
    cells: list[str]
    quoted: bool = False  # whether it starts with a quotation mark, as R's row names do


class Cells(NamedTuple):
    lines: list[Line]  # but for those that are blank
    separator: str = ""


def cells_of(data: bytes, choices: Choices) -> Cells:
    read = next(read for fits, read in FORMATS if fits(data))
    return read(data, choices)


def filled_lines(rows: Iterable[Sequence[str]]) -> list[Line]:
    lines = (Line(number, list(map(_tidy, row))) for number, row in enumerate(rows, 1))
    return [line for line in lines if any(line.cells)]


def _workbook(data: bytes, choices: Choices) -> Cells:
    return Cells(filled_lines(sheet_rows(data, choices.path, choices.sheet)))


def _text(data: bytes, choices: Choices) -> Cells:
    if choices.sheet is not None:
        raise InputError(
            f"{choices.path} is not a workbook, so it has no sheet {quoted(choices.sheet)}. To "
            "choose rows or columns, write #COLUMN=VALUE or #columns=A,B."
        )
    written = as_text(data, choices.path).split("\n")
    lines = ["" if _COMMENT.match(line) else _intervals_quoted(line) for line in written]
    if declared := re.fullmatch(r'"?sep=([^"\w])"?\s*', lines[0], re.IGNORECASE):
        lines[0] = ""
    separator = declared[1] if declared else _separator(lines)
    rows = _split(lines, separator, choices.path)
    if rows and rows[0].number > 1 and is_number(rows[0].cells[0]):
        # NumPy writes a header as a comment, right above the numbers.
        above = written[rows[0].number - 2]
        for line in _split([above.lstrip("# ")], separator, choices.path):
            fits = sum(map(bool, line.cells)) == sum(map(bool, rows[0].cells))
            if fits and _COMMENT.match(above) and any(map(_COLUMN_NAME.match, line.cells)):
                rows.insert(0, line._replace(number=rows[0].number - 1))
    return Cells(rows, separator)


# Tried in turn: a test of a file's bytes, and the function that splits such a file.
FORMATS: list[tuple[Callable[[bytes], bool], Callable[[bytes, Choices], Cells]]] = [
    (is_workbook, _workbook),
    (lambda data: True, _text),
]


def _intervals_quoted(line: str) -> str:
    """The comma in [0,5) separates nothing."""
    return line if '"' in line or "," not in line else _INTERVAL.sub(r'"\g<0>"', line)


def _separator(lines: Sequence[str]) -> str:
    """The first of the separators that most lines contain."""
    sample = [line.strip(" ") for line in lines if line.strip()][-_LINES_SAMPLED:]
    sample = [line for line in sample if re.search(r"\d", line)] or sample  # leaves titles out
    bare = [re.sub(r'"[^"]*"', "x", line) for line in sample]
    return next((s for s in _SEPARATORS if 2 * sum(s in line for line in bare) > len(bare)), ",")


def _split(lines: Sequence[str], separator: str, path: str) -> list[Line]:
    ended = (line.strip(" ") + "\n" for line in lines)
    reader = csv.reader(ended, delimiter=separator, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [_tidy(cell) for cell in row]) for row in reader]
    except csv.Error as error:
        raise InputError(
            f"{path}, line {reader.line_num}: Cannot read this ({error}). Look for a stray quote."
        ) from None
    return [Line(at, row, lines[at - 1].startswith('"')) for at, row in rows if any(row)]


def _tidy(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", re.sub("[\u200b\ufeff]", "", cell))
    return " ".join(cell.split())
