"""Bring the table of a contact matrix into its usual layout: labels first, and every age known."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

from meanfield.errors import quoted
from meanfield.files.ages import is_age, is_band
from meanfield.files.groups.labels import is_unknown_age, order_of
from meanfield.files.numerals import is_missing, is_number
from meanfield.files.tables import Table, is_total

MOST_GROUPS = 100


def holds_words(table: Table, column: int) -> bool:
    cells = table.cells(column)[: MOST_GROUPS + 1]
    words = sum(not is_number(cell) and not is_missing(cell) for cell in cells)
    return 2 * words > len(cells) or any(map(is_band, cells))


def labels_first(table: Table) -> Table:
    """A square table with its column of labels before its numbers, if it came after them."""
    height, last = len(table.rows), table.width - 1
    if max(height, last) > 2 * MOST_GROUPS:
        return table
    for column in range(height, table.width):
        if not is_age(table.names[column]) and order_of(
            table.cells(column), list(table.names[column - height : column])
        ):
            return _moved(table, column, column - height)
    worded = [column for column in range(table.width) if holds_words(table, column)]
    are_labels = len(set(table.cells(last))) == height and any(map(is_band, table.cells(last)))
    if worded == [last] and (are_labels or (table.names[0] and last - height in (0, 1))):
        return _moved(table, last, int(table.header is not None and not table.names[0]))
    return table


def _moved(table: Table, column: int, place: int) -> Table:
    order = [other for other in range(table.width) if other != column]
    return _with_columns(table, [*order[:place], column, *order[place:]])


def _with_columns(table: Table, columns: Sequence[int]) -> Table:
    header = table.header and tuple(table.header[column] for column in columns)
    rows = tuple(tuple(row[column] for column in columns) for row in table.rows)
    return replace(table, header=header, rows=rows)


def known_square(table: Table) -> Table:
    """Without the row and the column of those whose age is unknown, as socialmixr keeps them."""
    names = table.names
    ages = [c for c, name in enumerate(names) if is_age(name)]
    if len(ages) < 2 or not (table.header and (ages[0] or all(map(is_band, names[:2])))):
        return table
    first = ages[0]  # of the columns of numbers
    if first and is_unknown_age(names[first - 1]) and not holds_words(table, first - 1):
        first -= 1
    across = [c for c in range(first, table.width) if names[c] and is_unknown_age(names[c])]
    if first:
        down = _unknown_in(table, first - 1)
    else:  # the rows have no labels, so they follow the columns
        down = across if len(table.rows) == table.width else []
    _say(table, [names[c] for c in across] + [table.rows[r][first - 1] for r in down if first])
    table = table.only([row for row in range(len(table.rows)) if row not in down])
    return _with_columns(table, [c for c in range(table.width) if c not in across])


def known_pairs(table: Table, exposed: int, met: int) -> Table:
    """The same for a table with a row for each pair."""
    unknown = {row: column for column in (exposed, met) for row in _unknown_in(table, column)}
    _say(table, [table.rows[row][column] for row, column in unknown.items()])
    kept = [row for row in range(len(table.rows)) if row not in unknown]
    return table.only(kept) if kept else table


def _unknown_in(table: Table, column: int) -> list[int]:
    """Among other labels than ages, NA may be a group, such as North America."""
    cells = table.cells(column)
    unknown = {cell for cell in set(cells) if cell and is_unknown_age(cell)}
    rest = {cell for cell in set(cells) - unknown if not is_total(cell)}
    if len(rest) < 2 or not all(map(is_age, rest)):
        return []
    return [row for row, cell in enumerate(cells) if cell in unknown]


def _say(table: Table, labels: list[str]) -> None:
    if labels:
        warnings.warn(
            f"{table.path}: The contacts of and with people of unknown age, labelled "
            f"{quoted(labels[0])}, were left out.",
            stacklevel=7,
        )
