"""Split a file into rows of cells. To read another format, add a function and a line to FORMATS."""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from meanfield.errors import InputError, quoted
from meanfield.files.choices import Choices
from meanfield.files.numerals import is_number
from meanfield.files.tables.dialect import (
    Line,
    commented_header,
    separator_of,
    split_lines,
    tidy,
    without_comments,
)
from meanfield.files.text import as_text
from meanfield.files.workbooks import is_workbook, sheet_rows

_COLUMN_NAME = re.compile(r"(t|times?|days?|k|degree|\d+-\d+)(?![a-z])", re.IGNORECASE)
_INTERVAL = re.compile(r"[\[(]-?[\d.]{1,9}, ?(?:[\d.]{1,9}|[Ii]nf)[\])]")


class Cells(NamedTuple):
    lines: list[Line]  # but for those that are blank
    separator: str = ""


def cells_of(data: bytes, choices: Choices) -> Cells:
    read = next(read for fits, read in FORMATS if fits(data))
    return read(data, choices)


def filled_lines(rows: Iterable[Sequence[str]]) -> list[Line]:
    lines = (Line(number, list(map(tidy, row))) for number, row in enumerate(rows, 1))
    return [line for line in lines if any(line.cells)]


def _workbook(data: bytes, choices: Choices) -> Cells:
    return Cells(filled_lines(sheet_rows(data, choices.path, choices.sheet)))


def _text(data: bytes, choices: Choices) -> Cells:
    if choices.sheet is not None:
        raise InputError(
            f"{choices.path} is not a workbook, so it has no sheet {quoted(choices.sheet)}. To "
            "choose rows or columns, write #COLUMN=VALUE or #columns=A,B."
        )
    bare = without_comments(text := as_text(data, choices.path))
    lines = list(map(_intervals_quoted, bare.text.split("\n")))
    separator = bare.separator or separator_of(lines)
    rows = split_lines(lines, separator, choices.path)
    if bare.comments and rows and is_number(rows[0].cells[0]):
        header = commented_header(text, rows[0], separator, _names_a_column)
        rows = [header, *rows] if header else rows
    return Cells(rows, separator)


def _names_a_column(cells: list[str]) -> bool:
    return any(map(_COLUMN_NAME.match, cells))


# Tried in turn: a test of a file's bytes, and the function that splits such a file.
FORMATS: list[tuple[Callable[[bytes], bool], Callable[[bytes, Choices], Cells]]] = [
    (is_workbook, _workbook),
    (lambda data: True, _text),
]


def _intervals_quoted(line: str) -> str:
    """The comma in [0,5) separates nothing."""
    return line if '"' in line or "," not in line else _INTERVAL.sub(r'"\g<0>"', line)
