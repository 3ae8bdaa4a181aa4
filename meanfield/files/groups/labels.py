"""What matrices and populations share: made-up labels, columns of values, and repeated rows."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from meanfield.arrays import Floats
from meanfield.errors import InputError, quoted
from meanfield.files.ages import ages_of
from meanfield.files.tables import Table, words_in

# Columns of numbers that say which row this is, and measure nothing.
_KEYS = {"year", "time", "date", "period", "sex", "gender"}
_CODES = {"id", "code", "fips", "index", "unnamed", "ratio"}
_UNKNOWN_AGE = re.compile(
    r"unk|<?n/?a[>.]?|nan|(age )?(unknown|missing|not (stated|reported|known)|unspecified)( age)?",
    re.IGNORECASE,
)


def is_unknown_age(label: str) -> bool:
    return bool(_UNKNOWN_AGE.fullmatch(label))


def only_count(labels: Sequence[str]) -> bool:
    """Whether labels merely number the rows or columns, as those that pandas and R make up do."""
    numbers = [re.sub(r"^[VX]|^\[,?|,?\]$", "", label) for label in labels]
    return any(numbers == [str(i + first) for i in range(len(labels))] for first in (0, 1))


def measures(table: Table, columns: Iterable[int]) -> list[int]:
    """Those of the columns that could hold the table's values."""
    numeric = [column for column in columns if table.holds_numbers(column)]

    def is_key(column: int) -> bool:
        if words := words_in(table.names[column]):
            return words <= _KEYS or bool(words & _CODES)
        return column == 0 and table.header is not None and not table.header[0]

    return [column for column in numeric if not is_key(column)] or numeric


def refuse_repeats(table: Table, labels: Sequence[Any], used: Iterable[int]) -> None:
    """Raise an error if two rows have one label, and name the column that tells them apart."""
    seen: dict[Any, int] = {}
    for row, label in enumerate(labels):
        if (earlier := seen.setdefault(label, row)) == row:
            continue
        others = sorted(set(range(table.width)) - set(used))
        differing = [c for c in others if table.rows[row][c] != table.rows[earlier][c]]
        problem = (
            f"{table.path}: Lines {table.lines[earlier]} and {table.lines[row]} are both for "
            f"{quoted(label)}"
        )
        if not differing:
            raise InputError(f"{problem}. Keep one, or add them up.")
        # A name or a year serves better than a row's number.
        column = min(differing, key=lambda c: (len(set(table.cells(c))), table.holds_numbers(c)))
        values = list(dict.fromkeys(table.cells(column)))
        raise InputError(
            f"{problem}, and differ in {quoted(table.key(column))}, which has {quoted(values)}. "
            f"Choose by adding #{table.key(column)}={values[0][:60]} to the file's name."
        )


def amounts(source: Any) -> Floats:
    try:
        numbers = np.array(source, dtype=float)
    except (TypeError, ValueError):
        raise InputError(
            f"Expected a table of numbers or its file, not {quoted(source)}."
        ) from None
    if not (np.isfinite(numbers).all() and numbers.any() and numbers.min() >= 0):
        raise InputError("Every number must be finite and not negative, and some positive.")
    if numbers.max() > 1e100:
        raise InputError(f"{numbers.max():g} is too large to be a number of people. Correct it.")
    return numbers


def order_of(rows: list[str], columns: list[str]) -> list[int] | None:
    """For each row the position of its column, if both name the same groups, however spelt."""
    for spelling in (list, _lowest_and_next, _plain, _without_prefix):
        first, second = spelling(rows), spelling(columns)
        if first and len(set(first)) == len(rows) == len(columns) and set(first) == set(second):
            return [second.index(key) for key in first]
    return None


def _lowest_and_next(labels: list[str]) -> list[Any]:
    """The ages of each band. The oldest may be closed on one side and open on the other."""
    bands = ages_of(labels) or []
    return [ages.low if ages == max(bands) else ages for ages in bands]


def _plain(labels: list[str]) -> list[Any]:
    return [re.sub(r"[\W_]+", " ", label.casefold()).strip() for label in labels]


def _without_prefix(labels: list[str]) -> list[Any]:
    shared = set.intersection(*map(words_in, labels))
    return [frozenset(words_in(label) - shared) for label in labels]
