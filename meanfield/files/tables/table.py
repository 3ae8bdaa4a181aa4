"""A table whose cells are still text, and the numbers in it.

Where a number has two readings, as 1,234 has, the rest of the table decides.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from meanfield.arrays import Floats
from meanfield.errors import InputError, quoted, unknown
from meanfield.files.numerals import is_missing, is_number, readings_of

_TOTAL = re.compile(
    r"(grand |row |column )?(totals?|sum|all|overall|insgesamt|ensemble)"
    r"([ ,:_-]+(all )?(ages|persons|people|population|groups))?:?",
    re.IGNORECASE,
)

Row = tuple[str, ...]


@dataclass(frozen=True)
class Table:
    """`header` is None if the first row holds nothing but numbers.

    Every row is as long as the header, and `lines` gives its line in the file. `chosen` holds the
    columns that the user named, and `notes` says what was passed over.
    """

    path: str
    header: Row | None
    rows: tuple[Row, ...]
    lines: tuple[int, ...]
    separator: str = ""
    stated_mark: str | None = None
    chosen: tuple[int, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def width(self) -> int:
        return len(self.rows[0])

    @property
    def names(self) -> Row:
        return self.header or ("",) * self.width

    def cells(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def holds_numbers(self, column: int) -> bool:
        """Whether most of a column's cells that are filled in are numbers."""
        cells = [cell for cell in self.cells(column)[:1000] if not is_missing(cell)]
        return 2 * sum(map(is_number, cells)) > len(cells)

    def key(self, column: int) -> str:
        """How a user can name a column: by its header, or else by its number from 1."""
        name = self.names[column]
        usable = name and self.names.count(name) == 1 and not re.search("[,#=]", name)
        return name if usable and len(name) <= 60 else str(column + 1)

    def position(self, key: str) -> int:
        for names in (self.names, [name.casefold() for name in self.names]):
            for spelling in (key, key.casefold()):
                if key and names.count(spelling) == 1:
                    return names.index(spelling)
        if key in (numbers := [str(column + 1) for column in range(self.width)]):
            return numbers.index(key)
        raise InputError(f"{self.path}: {unknown('column', key, map(self.key, range(self.width)))}")

    def option(self, *columns: int) -> str:
        """What to put after the file's name to choose these columns."""
        return f"#columns={','.join(map(self.key, columns))}"

    def listed(self, columns: Iterable[int]) -> str:
        return " and ".join(quoted(self.key(column)) for column in columns)

    def only(self, rows: Sequence[int]) -> Self:
        lines = tuple(self.lines[row] for row in rows)
        return replace(self, rows=tuple(self.rows[row] for row in rows), lines=lines)

    def without_summaries(self) -> Self:
        """The table without the rows at its foot that a spreadsheet's user sums it up in."""
        end = len(self.rows)
        while end > 1 and any(
            (is_total(cell) or cell.lower() in ("mean", "average", "median")) and cell != first
            for cell, first in zip(self.rows[end - 1], self.rows[0], strict=True)
        ):
            end -= 1
        notes = [f"Line {line} was left out as a summary." for line in self.lines[end:]]
        return replace(self.only(range(end)), notes=(*self.notes, *notes[:5]))

    def headless(self) -> Self:
        """The same table, with what was taken for its header as its first row."""
        if self.header is None:
            return self
        rows, lines = (self.header, *self.rows), (self.lines[0] - 1, *self.lines)
        return replace(self, header=None, rows=rows, lines=lines)

    def numbers(self, columns: Iterable[int]) -> Floats:
        """Those columns of every row. A cell that is not a finite number raises `InputError`."""
        columns = list(columns)
        known: dict[str, float] = {}  # a long column holds few different cells
        for row, cells in enumerate(self.rows):
            for column in columns:
                if cells[column] not in known:
                    known[cells[column]] = self.number(row, column)
        found = [known[cells[column]] for cells in self.rows for column in columns]
        return np.array(found, dtype=float).reshape(len(self.rows), len(columns))

    def number(self, row: int, column: int) -> float:
        cell = self.rows[row][column]
        readings = readings_of(cell)
        if len(set(readings.values())) == 1:
            return next(iter(readings.values()))
        if readings and self._decimal_mark:
            return readings[self._decimal_mark]
        if readings:
            problem = (
                f"{quoted(cell)} could be {readings['.']:.10g} or {readings[',']:.10g}. "
                "Add #decimal=point to the file's name for the first, or #decimal=comma."
            )
        elif cell:
            problem = f"{quoted(cell)} is not a finite number. Write one such as 0.5, 1/90 or 5e-3."
        else:
            problem = "This cell is empty. Fill it in, or remove the row."
        name = quoted(self.names[column]) if self.names[column] else column + 1
        raise InputError(f"{self.path}, line {self.lines[row]}, column {name}: {problem}")

    @cached_property
    def _decimal_mark(self) -> str | None:
        """The mark that the numbers with only one reading use, if they agree."""
        if self.stated_mark:
            return self.stated_mark
        cells = {cell for row in self.rows for cell in row if "." in cell or "," in cell}
        marks: set[str] = set()
        for cell in cells:
            if len(readings := readings_of(cell)) == 1:
                marks |= readings.keys()
        if not marks and self.separator != ";":
            return None if any("," in cell and is_number(cell) for cell in cells) else "."
        return marks.pop() if len(marks) == 1 else None


def is_total(label: str) -> bool:
    return bool(_TOTAL.fullmatch(label))


def words_in(name: str) -> set[str]:
    """The words of a header such as "PopTotal", "contact.age" or "Var1", in lower case."""
    return set(re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))
