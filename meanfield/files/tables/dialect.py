"""How a text file writes its rows: its comments, and what separates its cells.

These rules, and those of `margins.py`, serve tables of numbers and edge lists alike. An edge list
is a table `of_names`: its rows need hold no number, and its digits are never grouped in thousands.
"""

import csv
import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import NamedTuple

from meanfield.errors import InputError
from meanfield.files.numerals import is_number
from meanfield.files.tables.dates import is_date

SPACES = " "  # as a separator, any run of spaces and tabs
ROWS_SAMPLED = 200
SPREADSHEET_ERROR = re.compile(r"#(?:N/A|NV\b|[A-Z/0]{3,9}[!?]|##+(?=[,;\t]))")

_SEPARATORS = ("\t", ";", "|", ",")
# A spreadsheet's error is a lost cell, and "% of people" is a header. Markdown fences a table.
_COMMENT = re.compile(
    rf"^[ \t]*(?:(?!{SPREADSHEET_ERROR.pattern})#+|%+(?! ?of\b|[,;])|//|```)(.*)", re.MULTILINE
)
_DECLARATION = re.compile(r'"?sep=([^"\w\n])"?[^\S\n]*$', re.IGNORECASE | re.MULTILINE)
_LONGEST_HEAD = 100_000  # characters in which a commented header is looked for


class Line(NamedTuple):
    number: int
    cells: list[str]
    quoted: bool = False  # whether it starts with a quotation mark, as R's row names do


class Bare(NamedTuple):
    text: str  # with every line in its place, and comments blank
    comments: int
    separator: str | None  # if the first line declares it, as Excel allows


def without_comments(text: str) -> Bare:
    declared = _DECLARATION.match(text)
    text = text[declared.end() :] if declared else text
    has_marks = any(mark in text for mark in ("#", "%", "//", "```"))
    text, comments = _COMMENT.subn("", text) if has_marks else (text, 0)
    return Bare(text, comments, declared[1] if declared else None)


def commented_header(
    text: str, first: Line, separator: str, is_header: Callable[[list[str]], bool]
) -> Line | None:
    """NumPy and SNAP write the header as a comment, above the `first` row."""
    above = text[:_LONGEST_HEAD].split("\n")[: first.number - 1]
    for number, written in reversed(list(enumerate(above, 1))):
        comment = _COMMENT.match(written)
        for line in split_lines([comment[1].strip()] if comment else [], separator, "A comment"):
            fits = sum(map(bool, line.cells)) == sum(map(bool, first.cells))
            if fits and is_header(line.cells):
                return line._replace(number=number)
    return None


def separator_of(lines: Sequence[str], *, of_names: bool = False) -> str:
    """The first of the separators that most rows contain."""
    filled = [line.strip(" ") for line in lines if line.strip()][-ROWS_SAMPLED:]
    # Titles are left out: they come first, and mostly have no digit.
    rows = filled[len(filled) // 2 :] if of_names else [x for x in filled if re.search(r"\d", x)]
    rows = [re.sub(r'"[^"]*"', "x", row) for row in rows or filled]
    if rows and all(map(is_date, rows[-5:])) and not of_names:
        return "\t"  # one column, whose spaces and commas are those of its dates
    if _mixes_tabs_and_spaces(rows, of_names):
        return SPACES
    places = {mark: [i for i, row in enumerate(rows) if mark in row] for mark in _SEPARATORS}
    common = {mark: at for mark, at in places.items() if 2 * len(at) > len(rows)}
    # One that many rows lack, between the first and the last that have it, is part of their text.
    steady = [mark for mark, at in common.items() if len(at) > 0.9 * (at[-1] - at[0] + 1)]
    if steady or (common and not of_names):
        return next(iter(steady or common))
    return SPACES if 2 * sum(len(row.split()) > 1 for row in rows) > len(rows) else ","


def _mixes_tabs_and_spaces(rows: list[str], of_names: bool) -> bool:
    words = [row.split() for row in rows]
    if not all(len(row) > 1 and all(map(is_number, row)) for row in words):
        return False
    if any(", " in row for row in rows):
        return False
    cells = [cell.strip() for row in rows for cell in row.split("\t")]
    spaced = [cell for cell in cells if " " in cell and (of_names or not is_number(cell))]
    return bool(spaced) or len({"\t" in row for row in rows}) > 1


def split_lines(lines: Sequence[str], separator: str, path: str) -> list[Line]:
    """The rows that are not blank."""
    spaced = (line.replace("\t", " ") for line in lines) if separator == SPACES else lines
    ended = (line.strip(" ") + "\n" for line in spaced)
    reader = csv.reader(ended, delimiter=separator, skipinitialspace=True)
    rows, above = [], 0
    try:
        for row in reader:
            if any(cells := list(map(tidy, row))):
                rows.append(Line(above + 1, cells, lines[above].startswith('"')))
            above = reader.line_num
    except csv.Error as error:
        raise InputError(
            f"{path}, line {reader.line_num}: Cannot read this ({error}). Look for a stray quote."
        ) from None
    return rows


def tidy(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", re.sub("[\u200b\ufeff]", "", cell))
    return " ".join(cell.split())
