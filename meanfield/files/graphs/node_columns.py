"""Tell which two columns of an edge list hold the nodes.

The two ends of an edge are drawn from the same nodes, so their columns share many values, which a
column of times or weights does not. Where that does not settle it, the user is asked.
"""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from meanfield.arrays import Floats
from meanfield.errors import InputError, quoted, unknown, whole_number
from meanfield.files.graphs.edge_rows import NODE_NAME, Column
from meanfield.files.graphs.edges import AMOUNT_NAME, ROW_NAME, TIME_NAME
from meanfield.files.numerals import is_number

_MOMENT = re.compile(r"\d{1,4}([-/.])\d{1,2}\1\d{2,4}([ T].*)?|\d{1,2}:\d\d.*")
_LEAST_OVERLAP = 0.2
_FEWEST_SHARED = 5
_UNIX_TIME = 3e8  # seconds: 1979
_CLEAR_LEAD = 5  # how many times the overlap of any rival pair


def named_columns(columns: list[Column], choice: Sequence[int | str] | str) -> tuple[int, int]:
    """The columns that the user chose, by their names or by their numbers from 1."""
    keys = [key.strip() for key in choice.split(",")] if isinstance(choice, str) else choice
    names = [column.name for column in columns]

    def position(key: int | str) -> int:
        if isinstance(key, str) and not key.isdecimal():
            if key not in names:
                raise unknown("column", key, filter(None, names))
            return names.index(key)
        number = int(key[:20]) if isinstance(key, str) else key
        return whole_number("A column's number", number, 1, len(columns)) - 1

    chosen = [position(key) for key in keys] if isinstance(keys, list | tuple) else []
    if len(chosen) != 2 or chosen[0] == chosen[1]:
        raise InputError(f"Name two different columns, such as (2, 3), not {quoted(choice)}.")
    return chosen[0], chosen[1]


def node_columns(columns: list[Column], name: str) -> tuple[int, int]:
    named = [i for i, column in enumerate(columns) if NODE_NAME.fullmatch(column.name)]
    if len(named) == 2:
        return named[0], named[1]
    kinds = [_kind(column) for column in columns]
    for i in range(2, len(columns)):
        if _is_flag(columns[i]) and _overlap(*columns[i - 2 : i]) >= _LEAST_OVERLAP:
            kinds[i] = "measure"
    if len(columns) == 2 and not any(map(_named_otherwise, columns)):
        if kinds[0] == kinds[1] or ("measure" not in kinds and _overlap(*columns)):
            return 0, 1
    elif pair := _by_overlap(columns, kinds):
        return pair
    first_row = " ".join(column.values[column.codes[0]] for column in columns)
    raise InputError(
        f"{name}: Cannot tell which columns of {quoted(first_row)} are the nodes, and which are "
        "times or weights. Say so with columns=(1, 2) or (2, 3) (--graph-columns 2,3)."
    )


def _named_otherwise(column: Column) -> bool:
    name = column.name
    return name == ROW_NAME or bool(AMOUNT_NAME.fullmatch(name) or TIME_NAME.fullmatch(name))


def _is_flag(column: Column) -> bool:
    flags = ({"0", "1"}, {"false", "true"})
    return len(column.present) == 2 and set(map(str.lower, column.present)) in flags


def _kind(column: Column) -> str:
    values = column.present[:1000]
    if _named_otherwise(column) or not len(values) or all(map(_MOMENT.fullmatch, values)):
        return "measure"
    if all(value.isdigit() for value in values):
        return "number"
    return "measure" if all(is_number(x) and "/" not in x for x in values) else "text"


def _by_overlap(columns: list[Column], kinds: list[str]) -> tuple[int, int] | None:
    possible = [i for i, kind in enumerate(kinds) if kind != "measure"]
    if len(possible) == 2:
        first, second = possible
        alike = kinds[first] == kinds[second] and second == first + 1
        return (first, second) if alike or _overlap(columns[first], columns[second]) else None
    overlaps = {(a, b): _overlap(columns[a], columns[b]) for a, b in pairwise(possible)}
    for a, b in list(overlaps):  # as in "time i j class_of_i class_of_j"
        if (
            a >= 2
            and kinds[a] == "text"
            and all(_describes(columns[c], columns[c - 2]) for c in (a, b))
        ):
            del overlaps[a, b]
    if not overlaps:
        return None
    pair = max(overlaps, key=overlaps.__getitem__)
    best, rival = overlaps.pop(pair), max(overlaps.values(), default=0.0)
    if best < _LEAST_OVERLAP or best <= _CLEAR_LEAD * rival:
        return None
    rivals = [i for i in (pair[0] - 1, pair[1] + 1) if i in possible and kinds[i] == "number"]
    numbered = kinds[pair[0]] == kinds[pair[1]] == "number"
    return None if numbered and not all(_rules_out(columns, pair, i) for i in rivals) else pair


def _rules_out(columns: list[Column], pair: tuple[int, int], rival: int) -> bool:
    """Whether the column of whole numbers beside `pair` cannot be the true partner of one of them.

    Where the two ends are different kinds of node, their columns share nothing, while small times
    or weights coincide with the ids of one end.
    """
    first, second, other = (_numbers(columns[i]) for i in (*pair, rival))
    highest = max(first.max(), second.max())
    in_order = _ascends(other) and (rival < pair[0] or len(other) > _FEWEST_SHARED)
    if highest < _UNIX_TIME <= other.min() or (other.min() > highest and in_order):
        return True
    if len(np.intersect1d(first, second)) < _FEWEST_SHARED:
        return False
    if rival < pair[0]:  # times that come first are in order
        return _ascends(other) and not _ascends(second) and not (first == second).any()
    # An ordered first column may be the times, unless the last is in order or looks like weights.
    return not _ascends(first) or _ascends(other) or bool(other.min() <= 1)


def _numbers(column: Column) -> Floats:
    numbers = pd.to_numeric(column.values, errors="coerce").to_numpy(dtype=float)
    return np.nan_to_num(numbers)[column.codes]


def _ascends(numbers: Floats) -> bool:
    return bool((np.diff(numbers) >= 0).all())


def _overlap(first: Column, second: Column) -> float:
    shared = int(first.present.isin(second.present).sum())
    return shared / (len(first.present) + len(second.present) - shared)


def _describes(attribute: Column, node: Column) -> bool:
    """Whether nodes recur, each always with the same attribute."""
    of_node = np.zeros(len(node.values), dtype=np.int64)
    of_node[node.codes] = attribute.codes
    return len(node.codes) >= 2 * len(of_node) and np.array_equal(
        of_node[node.codes], attribute.codes
    )
