"""Read a contact matrix and a population table, and bring them onto the same groups."""

import os
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from meanfield.arrays import Floats
from meanfield.errors import InputError, quoted, whole_number
from meanfield.files.tables import Table, is_number, read_table
from meanfield.game.syntax import located, normalise

MOST_GROUPS = 100

_AGES = re.compile(
    r"(?:aged?s?[ _]*)?[\[(]?(\d{1,3})(?:\s*(?:[-–_,]|to)\s*(?:\d{1,3}|inf)[\])]?"
    r"|[ _]*(?:\+|plus|(?:and|or) (?:over|older|above)))?(?: ?y(?:ea)?r?s?)?",
    re.IGNORECASE,
)
_YOUNGEST = re.compile(r"(<|under)\s*\d+.*", re.IGNORECASE)
_TOTAL = re.compile(r"total|all|all ages|sum", re.IGNORECASE)
_CUSTOMARY = (16, 5)  # groups and their width, in the matrices of Prem et al.

Labelled = tuple[list[str] | None, Floats]


class Mixing(NamedTuple):
    labels: list[str]  # fit to name states
    shares: Floats
    contacts: Floats


def read_mixing(
    contacts: Any, population: Any, bands: int | Sequence[int] | None, dimension: str
) -> Mixing:
    with located("contacts"):
        groups, matrix = _matrix(contacts)
    with located("population"):
        rows, sizes = _population(population)
    if bands is not None:
        with located("bands"):
            groups = _bands(bands, len(matrix), groups)
    elif groups is None and len(sizes) != len(matrix):
        groups = _customary_bands(len(matrix), rows, len(sizes))
    elif groups is None and rows is not None:
        _check_order(rows)
    groups = groups or rows or [str(number + 1) for number in range(len(matrix))]
    with located("population"):
        sizes = _on_groups(groups, rows, sizes)
        if sizes.min() <= 0:
            raise InputError(f"Nobody is in {quoted(groups[np.argmin(sizes)])}. Merge or drop it.")
    labels = [_label(group, dimension) for group in groups]
    if len(set(labels)) < len(labels):
        raise InputError(f"contacts: Two of the groups {quoted(groups)} have one name. Rename one.")
    return Mixing(labels, sizes / sizes.sum(), matrix)


def _matrix(source: Any) -> Labelled:
    rows = columns = None
    if isinstance(source, str | os.PathLike):
        rows, columns, source = _matrix_file(source)
    elif isinstance(source, pd.DataFrame):
        rows, columns = (_names(axis) for axis in source.axes)
    matrix = _numbers(source)
    if matrix.ndim != 2 or len(matrix) != matrix.shape[1] or not 1 < len(matrix) <= MOST_GROUPS:
        raise InputError(
            f"This is {' × '.join(map(str, matrix.shape)) or 'one number'}. Give a square table "
            f"with a row and a column for each of 2 to {MOST_GROUPS} groups."
        )
    if rows and columns and sorted(rows) == sorted(columns):
        matrix = matrix[:, [columns.index(row) for row in rows]]
    return rows or columns, matrix


def _matrix_file(path: Any) -> tuple[list[str] | None, list[str] | None, Floats]:
    table = read_table(path)
    header, width = table.header, len(table.rows[0])
    if header and sum(map(is_number, header)) > width / 2 and header[0] and len(table.rows) < width:
        # The first row is data: with a label in front, or else with a slip in it.
        table, header = _headless(table), None
    cells = table.rows
    labelled = width == len(cells) + 1 or not any(is_number(row[0]) for row in cells)
    if (
        header is None
        and width + 1 == len(cells)
        and list(cells[0]) == [str(i) for i in range(width)]
    ):
        return None, None, table.numbers(range(width))[1:]  # as pandas heads unnamed columns
    if labelled and header is None and all(is_number(row[0]) for row in cells):
        labelled = False  # a row is missing, or else these would be ages with no header
    rows = _names([row[0] for row in cells]) if labelled else None
    return (
        rows,
        _names(header[labelled:]) if header else None,
        table.numbers(range(labelled, width)),
    )


def _population(source: Any) -> Labelled:
    rows = None
    if isinstance(source, str | os.PathLike):
        rows, source = _population_file(source)
    elif isinstance(source, pd.DataFrame) and source.shape[1] in (1, 2):
        names = source.index if source.shape[1] == 1 else source.iloc[:, 0]
        rows, source = [str(name) for name in names], source.iloc[:, -1]
    elif isinstance(source, Mapping | pd.Series):
        rows, source = [str(name) for name in source.keys()], list(dict(source).values())  # noqa: SIM118
    sizes = _numbers(source)
    if sizes.ndim != 1:
        raise InputError("Give one size for each group.")
    if rows is None:
        return None, sizes
    kept = [not _TOTAL.fullmatch(row) for row in rows]
    return [row for row, keep in zip(rows, kept, strict=True) if keep], sizes[kept]


def _population_file(path: Any) -> Labelled:
    table = read_table(path)
    header, width = table.header, len(table.rows[0])
    if header and (is_number(header[0]) if width == 1 else _age(header[0]) is not None):
        table = _headless(table)
    elif header and width == 2 and "age" in re.findall("[a-z]+", header[1].lower())[:1]:
        return [row[1] for row in table.rows], table.numbers([0])[:, 0]
    counted = [row[0] for row in table.rows] == [str(i) for i in range(len(table.rows))]
    if width > 2 + (header is not None and not header[0] and counted):
        raise InputError(f"{path} has {width} columns. Keep two: each group's label, and its size.")
    return [row[-2] for row in table.rows] if width > 1 else None, table.numbers([width - 1])[:, 0]


def _headless(table: Table) -> Table:
    rows, lines = (table.header or (), *table.rows), (table.lines[0] - 1, *table.lines)
    return replace(table, header=None, rows=rows, lines=lines)


def _numbers(source: Any) -> Floats:
    try:
        numbers = np.array(source, dtype=float)
    except (TypeError, ValueError):
        raise InputError(
            f"Expected a table of numbers or its file, not {quoted(source)}."
        ) from None
    if not (np.isfinite(numbers).all() and numbers.any() and numbers.min() >= 0):
        raise InputError("Every number must be finite and not negative, and some positive.")
    return numbers


def _names(axis: Any) -> list[str] | None:
    """Labels, unless they only count the rows, as those that pandas and R make up do."""
    names = [str(name) for name in axis]
    numbers = [re.sub(r"^[VX]", "", name) for name in names]
    counting = any(numbers == [str(i + first) for i in range(len(names))] for first in (0, 1))
    return None if counting else names


def _age(label: str) -> int | None:
    """The lowest age in a band such as "5-9", "75+" or "[5, 10)"."""
    if found := _AGES.fullmatch(label.strip()):
        return int(found[1])
    return 0 if _YOUNGEST.fullmatch(label.strip()) else None


def _bands(bands: Any, count: int, groups: list[str] | None) -> list[str]:
    if groups is not None:
        raise InputError(f"The matrix names its groups itself, {quoted(groups)}. Leave this out.")
    if np.ndim(bands) == 0:
        bands = range(0, count * (width := whole_number("The width", bands, 1, 200)), width)
    ages = [whole_number("Each age", age, 0, 999) for age in bands]
    if len(ages) != count or ages != sorted(set(ages)):
        raise InputError(f"Give the lowest age of each of the {count} bands, in increasing order.")
    return [f"{low}-{high - 1}" for low, high in pairwise(ages)] + [f"{ages[-1]}+"]


def _customary_bands(count: int, rows: list[str] | None, sizes: int) -> list[str]:
    if count != _CUSTOMARY[0] or rows is None:
        raise InputError(
            f"The contact matrix has {count} groups without labels, and the population has "
            f"{sizes}. Label both by age, or give the matrix's bands, as in bands=5 (--bands 5)."
        )
    warnings.warn(
        "The contact matrix has no labels, so its 16 groups were taken to be the ages 0-4, 5-9, "
        "…, 75+. Confirm that with bands=5 (--bands 5), or give each band's lowest age.",
        stacklevel=4,
    )
    return _bands(_CUSTOMARY[1], count, None)


def _check_order(rows: list[str]) -> None:
    """A matrix without labels takes these in turn, and sorting as text puts 10-14 before 5-9."""
    ages = [age for age in map(_age, rows) if age is not None]
    if len(ages) == len(rows) and ages != sorted(ages):
        raise InputError(
            f"The contact matrix has no labels, and the population's ages, {quoted(rows)}, are "
            "not in increasing order. Sort them, or give the matrix's bands, as in bands=5 "
            "(--bands 5)."
        )


def _on_groups(groups: list[str], rows: list[str] | None, sizes: Floats) -> Floats:
    if rows is None or (_names(rows) is None and len(rows) == len(groups)):
        if len(sizes) != len(groups):
            raise InputError(f"There are {len(sizes)} sizes for {len(groups)} groups. Label them.")
        return sizes
    if sorted(rows) == sorted(groups):
        return sizes[[rows.index(group) for group in groups]]
    for label in (*rows, *groups):
        if _age(label) is None:
            raise InputError(
                f"{quoted(label)} is not in both tables, nor an age such as 7, 5-9 or 75+. "
                "Give the matrix and the population the same labels."
            )
    ages, lowest = (np.array([_age(label) for label in labels]) for labels in (rows, groups))
    for label, age in zip(groups, lowest, strict=True):
        if age not in ages:
            raise InputError(
                f"No row starts at age {age}, where the matrix's band {quoted(label)} does. "
                "Give the population by single years, or in the matrix's bands."
            )
    if len(set(ages)) < len(ages) or ages.min() < lowest.min():
        raise InputError("List each age once, and none below those of the contact matrix.")
    order = np.argsort(lowest)
    members = order[np.searchsorted(lowest[order], ages, side="right") - 1]
    return np.bincount(members, sizes, len(groups)).astype(float)


def _label(group: str, dimension: str) -> str:
    words = re.findall(r"[^\W_]+", normalise(group).replace("+", " plus").replace("<", "under "))
    return "_".join(words if words and not words[0][0].isdigit() else [dimension, *words])
