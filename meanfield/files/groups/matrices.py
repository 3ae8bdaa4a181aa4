"""Read a contact matrix, square or with a row for each pair of groups.

In the result the row is the person exposed, who is a survey's participant, and the columns are in
the order of the rows.
"""

import os
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from meanfield.arrays import Floats
from meanfield.errors import InputError, quoted
from meanfield.files.ages import ages_of, is_age, is_band
from meanfield.files.choices import choices_in
from meanfield.files.groups.labels import amounts, measures, only_count, order_of, refuse_repeats
from meanfield.files.groups.layouts import (
    MOST_GROUPS,
    holds_words,
    known_pairs,
    known_square,
    labels_first,
)
from meanfield.files.numerals import is_missing, is_number
from meanfield.files.tables import Table, frame_table, is_total, read_table, words_in

_PARTICIPANT = {"participant", "participants", "part", "respondent", "contactor", "ego", "exposed"}
_CONTACT = {"contact", "contacts", "contactee", "cotactee", "contacted", "cnt", "alter", "met"}
_ROW = _PARTICIPANT | {"individual", "row", "from", "i", "1"}
_COLUMN = _CONTACT | {"column", "col", "to", "j", "2"}
_VALUE = {"mean", "contacts", "value", "rate", "freq", "m", "c"}
_SPREAD = {"sd", "se", "lower", "upper", "low", "high", "ci", "var", "n"}


class Matrix(NamedTuple):
    groups: list[str] | None
    contacts: Floats
    notes: tuple[str, ...] = ()


def matrix_of(source: Any) -> Matrix:
    if isinstance(source, str | os.PathLike):
        table, exposed = read_table(source), choices_in(source).exposed
    elif isinstance(source, pd.DataFrame):
        table, exposed = frame_table(source), None
    else:
        return Matrix(None, _square(amounts(source)))
    if (pair := _pair_columns(pairs := table.without_summaries())) is None:
        groups, contacts, notes = _from_square(table, exposed)
    else:
        groups, contacts, notes = _from_long(table := pairs, *pair)
    size = f"{table.path} is a contact matrix of {len(contacts)} groups."
    return Matrix(groups, amounts(contacts), (size, *notes, *table.notes))


def _square(numbers: Floats) -> Floats:
    size = len(numbers) if numbers.ndim else 0
    if numbers.shape != (size, size) or not 1 < size <= MOST_GROUPS:
        raise _not_square(numbers.shape)
    return numbers


def _not_square(shape: tuple[int, ...]) -> InputError:
    return InputError(
        f"This is {' × '.join(map(str, shape)) or 'one number'}. Give a square table with a row "
        f"and a column for each of 2 to {MOST_GROUPS} groups, or a row for each pair of groups."
    )


def _from_square(table: Table, exposed: str | None) -> Matrix:
    table, labels = _with_labels_found(_without_remarks(known_square(labels_first(table))))
    if max(len(table.rows), table.width - labels) > MOST_GROUPS + 1:
        raise _not_square((len(table.rows), table.width - labels))
    rows = table.cells(labels - 1) if labels else None
    columns = list(table.header[labels:]) if table.header else None
    _refuse_empty_groups(table, labels)
    numbers, notes = table.numbers(range(labels, table.width)), []
    if columns and is_total(columns[-1]) and _is_sum(numbers.T):
        columns, numbers = columns[:-1], numbers[:, :-1]
        notes.append("Its column of totals was left out.")
    if rows and is_total(rows[-1]) and _is_sum(numbers):
        rows, numbers = rows[:-1], numbers[:-1]
        notes.append("Its row of totals was left out.")
    _square(numbers)
    if not exposed and _rows_are_contacts(table.names[labels - 1] if labels else "", rows, columns):
        raise InputError(
            f"{table.path}: Its labels suggest that the rows are the people met, not the people "
            "exposed, who are a survey's participants. Add #exposed=columns to the file's name if "
            "so, and otherwise #exposed=rows. Transpose a DataFrame, or label it by age alone."
        )
    turned = exposed == "columns"
    if rows and columns and (order := _matched(rows, columns)):
        numbers = numbers[:, order]
        notes.append("Its columns were matched to its rows by label.")
    notes.append(f"A {'column' if turned else 'row'} is the person exposed.")
    groups = next((names for names in (rows, columns) if names and not only_count(names)), None)
    return Matrix(groups, numbers.T if turned else numbers, tuple(notes))


def _without_remarks(table: Table) -> Table:
    """Drop columns of words that stand after the numbers under a name which is no group's."""
    while table.header and len(table.rows) + 1 < table.width <= 2 * MOST_GROUPS:
        if not holds_words(table, table.width - 1) or is_age(table.header[-1]):
            break
        table = replace(table, header=table.header[:-1], rows=tuple(row[:-1] for row in table.rows))
    return table


def _with_labels_found(table: Table) -> tuple[Table, int]:
    """The table with its true header, and how many of its columns come before the numbers."""
    header, width, height = table.header, table.width, len(table.rows)
    numeric = sum(is_number(cell) or is_missing(cell) for cell in header or ())
    if header and header[0] and 2 * numeric > width and height < width:
        # A first row of numbers is data, unless they are the labels of the other rows.
        if order_of(table.cells(0), list(header[1:])) is None and not only_count(header[1:]):
            table = table.headless()
    elif header is None and height == width + 1:
        first = table.rows[0]
        ages = ages_of(first)
        if only_count(first) or (ages and ages[0].low == 0 and ages == sorted(set(ages))):
            table = replace(table.only(range(1, height)), header=first)
    elif header is None and height == width > 2 and _has_ages_around(table):
        raise InputError(
            f"{table.path}: The first row and column could be ages or contacts. Empty the corner "
            "if they are ages, and otherwise give the rows labels."
        )
    worded = [c for c in range(min(table.width, 9)) if holds_words(table, c)]
    if table.header and not worded and table.width == len(table.rows) + 1:
        return table, 1
    if table.header and not worded and not table.header[0]:
        return table, 1
    labels = table.width - len(table.rows)  # columns such as the country may come first
    return table, labels if labels - 1 in worded else int(0 in worded)


def _has_ages_around(table: Table) -> bool:
    across = list(table.rows[0][1:])
    ages = ages_of(across) if table.cells(0)[1:] == across else None
    return bool(ages and ages[0].low == 0 and ages[1].low > 1 and ages == sorted(set(ages)))


def _refuse_empty_groups(table: Table, labels: int) -> None:
    for line, row in zip(table.lines, table.rows, strict=True):
        if labels and all(map(is_missing, row[labels:])):
            raise InputError(
                f"{table.path}, line {line}: The group {quoted(row[labels - 1])} has no data. "
                "Merge it with a neighbouring group, or fill in its contacts."
            )


def _is_sum(numbers: Floats) -> bool:
    return len(numbers) > 2 and np.allclose(numbers[:-1].sum(axis=0), numbers[-1], rtol=0.02)


def _rows_are_contacts(corner: str, rows: list[str] | None, columns: list[str] | None) -> bool:
    down, across = (set.intersection(*map(words_in, names or [""])) for names in (rows, columns))
    before, _, after = corner.replace("\\", "/").partition("/")
    if words_in(before) & {"age", "group"} or words_in(after) & _PARTICIPANT:
        down |= words_in(before)
    across |= words_in(after)
    if down & _PARTICIPANT or across & _CONTACT:
        return False
    return bool(across & _PARTICIPANT or down & (_CONTACT - {"contacts"}))


def _matched(rows: list[str], columns: list[str]) -> list[int] | None:
    """For each row the position of its column, or None if one side has no real labels."""
    for names in (rows, columns):
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise InputError(f"Two groups are labelled {quoted(twice)}. Give each its own label.")
    order = order_of(rows, columns)
    if order is None and not (only_count(rows) or only_count(columns)):
        raise InputError(
            f"The rows are labelled {quoted(rows)} and the columns {quoted(columns)}, which are "
            "not the same groups. Give both the same labels."
        )
    return order


def _pair_columns(table: Table) -> tuple[int, int] | None:
    """The two columns that hold each row's pair of groups, if this is a long table."""
    if table.chosen:
        if len(table.chosen) != 3:
            raise InputError(
                f"{table.path}: Name three columns: the group exposed, the group met, and the "
                "number of contacts."
            )
        return table.chosen[0], table.chosen[1]
    if len(table.rows) < 3 or not 3 <= table.width <= 50:
        return None
    values = [set(table.cells(column)) for column in range(table.width)]
    recurring = [c for c, seen in enumerate(values) if 1 < len(seen) < len(table.rows)]
    if table.width >= len(table.rows) - 1:  # a square table's numbers may recur too
        recurring = [column for column in recurring if holds_words(table, column)]
    pairs = [
        (a, b)
        for a, b in product(recurring, repeat=2)
        if a < b
        and len(values[a]) <= MOST_GROUPS
        and (
            values[a] <= values[b]
            or values[b] <= values[a]
            or order_of(sorted(values[a]), sorted(values[b]))
        )
    ]
    if not pairs or (len(table.rows) < 2 * table.width and not holds_words(table, pairs[0][0])):
        named = table.header and any(words_in(name) & (_ROW | _COLUMN) for name in table.header)
        if not (pairs and named):
            return None
    first, second = max(pairs, key=lambda pair: holds_words(table, pair[0]))
    roles = [_role(table.names[column]) for column in (first, second)]
    if roles[0] == roles[1]:
        value = next(c for c in reversed(range(table.width)) if c not in (first, second))
        raise InputError(
            f"{table.path}: Either of {table.listed([first, second])} could be the group exposed, "
            f"which is a survey's participants. Add {table.option(first, second, value)} to the "
            f"file's name if the first is, or else {table.option(second, first, value)}."
        )
    return (first, second) if roles[0] > roles[1] else (second, first)


def _role(name: str) -> int:
    words = words_in(name)
    return 1 if words & _PARTICIPANT else bool(words & _ROW) - bool(words & _COLUMN)


def _from_long(table: Table, exposed: int, met: int) -> Matrix:
    if table.header and is_band(table.header[exposed]):
        table = table.headless()
    table = known_pairs(table, exposed, met)
    value = table.chosen[2] if table.chosen else _value_column(table, exposed, met)
    pairs = list(zip(table.cells(exposed), table.cells(met), strict=True))
    refuse_repeats(table, pairs, (exposed, met, value))
    rows, columns = (list(dict.fromkeys(table.cells(column))) for column in (exposed, met))
    if not 1 < max(len(rows), len(columns)) <= MOST_GROUPS:
        raise _not_square((len(rows), len(columns)))
    if ages := ages_of(rows):
        rows = [row for _, row in sorted(zip(ages, rows, strict=True))]
    if order := order_of(rows, columns):
        columns = [columns[position] for position in order]
    else:
        rows = columns = list(dict.fromkeys(rows + columns))
    found = dict(zip(pairs, table.numbers([value])[:, 0].tolist(), strict=True))
    for row, column in product(rows, columns):
        if (row, column) not in found:
            raise InputError(
                f"{table.path} has no row for the contacts of {quoted(row)} with "
                f"{quoted(column)}. Add one, with 0 if they never meet."
            )
    note = (
        f"Column {table.listed([exposed])} is the group exposed, {table.listed([met])} the group "
        f"met, and {table.listed([value])} their contacts."
    )
    contacts = np.array([[found[row, column] for column in columns] for row in rows])
    return Matrix(None if only_count(rows) else rows, contacts, (note,))


def _value_column(table: Table, exposed: int, met: int) -> int:
    columns = measures(table, (c for c in range(table.width) if c not in (exposed, met)))
    words = {column: words_in(table.names[column]) for column in columns}
    named = [c for c in columns if words[c] & _VALUE and not words[c] & _SPREAD]
    if len(found := named or columns) == 1:
        return found[0]
    if not found:
        raise InputError(f"{table.path} has no column of numbers. Add the number of contacts.")
    raise InputError(
        f"{table.path}: The contacts could be in {table.listed(found[:4])}. Choose by adding "
        f"{table.option(exposed, met, found[0])} to the file's name."
    )
