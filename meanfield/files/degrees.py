"""Read degrees: a distribution, or a list with a row for each node."""

import logging
import os

import numpy as np

from meanfield.arrays import Floats
from meanfield.errors import InputError
from meanfield.files.numerals import is_number
from meanfield.files.tables import Table, read_table, words_in

# The words of a header that tell what its column holds. The first line that has one of them wins.
_HEADERS = (
    ("id", "id ids name label"),
    ("cumulative", "cumulative cum cdf ccdf"),
    ("count", "nodes people persons individuals participants respondents vertices"),
    ("count", "share frequency freq probability prob p pk percent proportion fraction"),
    ("degree", "degree degrees deg k contacts partners neighbours neighbors friends ties links"),
    ("id", "node vertex person participant respondent individual ego subject student pupil user"),
    ("count", "count counts n number weight cases"),
)


def read_degrees(path: str | os.PathLike[str]) -> dict[float, float]:
    """Read a degree distribution, for `on_network`. Returns the share of each degree.

    Parameters
    ----------
    path
        A table with a row for each degree and its share or number of nodes, or with a row for
        each node and its degree. Where that is open, an `InputError` says what to add to the path.
    """
    table = read_table(path).without_summaries()
    if table.header and _is_row_of_data(table):
        table = table.headless()
    columns = list(table.chosen) or _columns(table)
    if len(columns) > 2:
        raise InputError(f"{table.path}: Name the degrees' column, and at most one of shares.")
    numbers = _numbers(table, columns)
    if len(columns) == 1:
        if table.width == 1 and not table.chosen and (np.diff(numbers[:, 0]) > 0).all():
            raise InputError(
                f"{table.path} lists each degree once. Add a column of their shares, or, if each "
                "row is a node, add #columns=1 to the file's name."
            )
        weights = _of_nodes(table, numbers[:, 0])
        said = f"has a row for each of {len(numbers):,} nodes, with its degree in column"
        said += f" {table.listed(columns)}"
    else:
        weights = _of_degrees(table, numbers, columns[0])
        said = f"has degrees in column {table.listed(columns[:1])}, and how common each is in"
        said += f" {table.listed(columns[1:])}"
    total = sum(weights.values())
    shares = {degree: weights[degree] / total for degree in sorted(weights)}
    mean = sum(degree * share for degree, share in shares.items())
    account = [f"{table.path} {said}. The mean degree is {mean:.4g}.", *table.notes]
    logging.getLogger("epinash").info("%s", " ".join(account))
    return shares


def _is_row_of_data(table: Table) -> bool:
    """Whether the first row is a node's name and its degree."""
    first, *rest = table.names
    if (
        not any(map(is_number, table.names))
        or not first
        or (_role(first) and not first[-1].isdigit())
    ):
        return False
    if table.holds_numbers(0) or not all(map(is_number, rest)):
        raise InputError(f"{table.path}: The first row is neither names nor numbers. Correct it.")
    return True


def _numbers(table: Table, columns: list[int]) -> Floats:
    numbers = table.numbers(columns)
    for row in np.flatnonzero(((numbers < 0) | (numbers > 1e100)).any(axis=1))[:1]:
        raise InputError(
            f"{table.path}, line {table.lines[row]}: No number may be negative or huge. Correct it."
        )
    if len(columns) > 1 and not numbers[:, 1].any():
        raise InputError(f"{table.path}: Every share is 0. Give some degree a positive one.")
    return numbers


def _of_nodes(table: Table, degrees: Floats) -> dict[float, float]:
    for row in np.flatnonzero(degrees % 1)[:1]:
        raise InputError(
            f"{table.path}, line {table.lines[row]}: A node's degree is a whole number, not "
            f"{degrees[row]:g}. If these are shares, give their degrees in another column."
        )
    distinct, counts = np.unique(degrees, return_counts=True)
    return dict(zip(distinct.tolist(), counts.tolist(), strict=True))


def _of_degrees(table: Table, numbers: Floats, column: int) -> dict[float, float]:
    weights: dict[float, float] = {}
    for line, (degree, weight) in zip(table.lines, numbers.tolist(), strict=True):
        if degree in weights:
            raise InputError(
                f"{table.path}, line {line}: The degree {degree:g} is listed twice. Keep one row. "
                f"If each row is a node, add {table.option(column)} to the file's name; if each is "
                "an edge, read it as a graph (--graph)."
            )
        weights[degree] = weight
    return weights


def _role(name: str) -> str | None:
    words = words_in(name)
    return next((role for role, names in _HEADERS if words & set(names.split())), None)


def _columns(table: Table) -> list[int]:
    """The column of degrees and, in a distribution, that of their shares."""
    if table.header and {"source", "target"} <= {name.lower() for name in table.header}:
        raise InputError(f"{table.path} is an edge list. Read it as a graph (--graph).")
    roles = [_role(name) for name in table.names]
    if roles.count("degree") > 1:  # as in "k, n_k"
        counted = [bool(words_in(name) & {"count", "n", "num"}) for name in table.names]
        roles = ["count" if c and r == "degree" else r for r, c in zip(roles, counted, strict=True)]
    if "cumulative" in roles and "count" not in roles:
        raise InputError(
            f"{table.path} has cumulative shares. Give the share of each degree alone."
        )
    every = range(table.width)
    columns = [c for c in every if roles[c] or table.holds_numbers(c)]
    columns = [column for column in columns if roles[column] not in ("id", "cumulative")]
    if len(columns) > 2 and table.header and not table.header[0]:
        columns = [column for column in columns if column]  # the row numbers of pandas and R
    degrees, counts = ([c for c in columns if roles[c] == role] for role in ("degree", "count"))
    by_node = "id" in roles or (0 not in columns and not table.holds_numbers(0))
    if len(degrees) == 1:
        others = [column for column in columns if column not in degrees]
        if counts and not by_node:
            return [*degrees, _one_of_alike(table, degrees[0], counts)]
        cells = table.cells(degrees[0])
        if not counts and (by_node or not others or len(set(cells)) < len(cells)):
            return degrees
        if len(others) == 1 and not by_node:
            return _unnamed(table, others[0], degrees[0], named=True)
        raise _open(table, degrees, [*degrees, (counts or others)[0]])
    if len(columns) == 1:
        if counts and not by_node:
            raise InputError(
                f"{table.path} has counts but no degrees. Add a column of them, or, if each row is "
                f"a node's degree, add {table.option(*columns)} to the file's name."
            )
        if table.width > 1 and not by_node:
            table.numbers(every)  # names the cell that is not a number
        return columns
    if len(columns) == 2 and not degrees and not by_node:
        if len(counts) == 1:
            return sorted(columns, key=counts.__contains__)
        return _unnamed(table, columns[0], columns[1])
    raise InputError(
        f"{table.path} has {table.width} column{'s' * (table.width > 1)}, and no one of them is "
        "clearly the degree. Add #columns=A to the file's name if each row is a node with its "
        "degree in A, or #columns=A,B for degrees and their shares."
    )


def _one_of_alike(table: Table, degree: int, counts: list[int]) -> int:
    """Counts and percentages may stand side by side, if they say the same."""
    for column in counts[1:]:
        first, other = (_numbers(table, [degree, c])[:, 1] for c in (counts[0], column))
        if not np.allclose(first / first.sum(), other / other.sum(), rtol=0, atol=0.01):
            raise _open(table, [degree, counts[0]], [degree, column])
    return counts[0]


def _unnamed(table: Table, first: int, second: int, named: bool = False) -> list[int]:
    """Two columns of numbers. They are degrees and shares, unless they fit another reading too.

    With `named`, the second is known to hold the degrees.
    """
    if named:
        other = table.numbers([first])[:, 0]
        if not (other % 1).any() and (np.diff(other) > 0).all():  # as ids do
            raise _open(table, [second], [second, first])
        return [second, first]
    left, right = _numbers(table, [first, second]).T
    if (right % 1).any():
        return [first, second]
    if table.header and not table.header[first] and (np.diff(left) == 1).all():
        raise _open(table, [first, second], [second])  # as the row numbers of pandas and R are
    distinct = [len(set(column)) == len(column) for column in (left, right)]
    ascending = [(np.diff(column) > 0).all() for column in (left, right)]
    # A node has fewer neighbours than there are nodes, and a histogram does not zigzag.
    zigzags = np.abs(np.diff(right)).sum() > 4 * right.max()
    too_high = len(left) > 2 and left.min() > right.sum()
    rivals = [[second]] if distinct[0] and (right.max() < len(right) or zigzags or too_high) else []
    if distinct[1] and ((left % 1).any() or (ascending[1] and not ascending[0] and len(left) > 2)):
        rivals.append([second, first])
    if rivals:
        raise _open(table, [first, second], *rivals)
    return [first, second]


def _open(table: Table, *readings: list[int]) -> InputError:
    def described(columns: list[int]) -> str:
        if len(columns) == 1:
            return f"each row is a node with its degree in {table.listed(columns)}"
        return f"{table.listed(columns[:1])} is a degree and {table.listed(columns[1:])} its count"

    ways = [f"{table.option(*columns)} if {described(columns)}" for columns in readings]
    return InputError(
        f"{table.path} has more than one reading. Add to its name {', or '.join(ways)}."
    )
