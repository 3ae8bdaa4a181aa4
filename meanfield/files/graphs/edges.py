"""What every graph format is read into, and which of its pairs are edges.

A pair whose weight or flag is 0 was asked about or measured, and is no edge. Other weights do not
count. A time or a code may be 0 as well, so each column's name or values must tell what it is.
"""

import math
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from meanfield.arrays import Bools, Floats, Ints
from meanfield.errors import InputError, quoted, unknown
from meanfield.files.numerals import readings_of
from meanfield.results.graph import Graph, simple_graph

AMOUNT_NAME = re.compile(
    r"w|(edge[ _.]?)?(weights?|count|value|duration|strength|freq(uency)?|flag)", re.IGNORECASE
)
# These further words may also head a column of nodes, as in "person, friend".
WEIGHT_NAME = re.compile(
    rf"{AMOUNT_NAME.pattern}|(n|num)?[ _.]?contacts?"
    r"|(is[ _.]?|has[ _.]?)?(tie|edge|link|friends?|friendship|known|knows|connected|present|met)",
    re.IGNORECASE,
)
TIME_NAME = re.compile(r"t\d?|ts|day|week|hour|step|start|end|begin|.*(time|date).*", re.IGNORECASE)
ROW_NAME = "(row)"
WEIGHTS_IGNORED = "Weights do not count: every pair whose weight is not 0 is one edge."
DIRECTIONS_IGNORED = "Directions do not count: every edge works both ways."

_CODE_NAME = re.compile(
    r"\(row\)|(.*[ _.])?(id|key)|index|label|name|type|kind|layer|year|wave|round", re.IGNORECASE
)
_TRUTHS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}


class Options(NamedTuple):
    """What the user said about an edge list."""

    columns: Sequence[int | str] | str | None = None
    header: bool | None = None


class Attribute(NamedTuple):
    """A column or an attribute of the pairs, with NaN where it is not a number."""

    name: str
    values: Floats
    column: int | None = None  # from 1, in an edge list

    @property
    def key(self) -> str:
        return self.name or str(self.column)


class Pairs(NamedTuple):
    nodes: pd.Index
    first: Ints  # positions in `nodes`
    second: Ints
    attributes: list[Attribute]
    notes: list[str]


def graph_of(name: str, pairs: Pairs, weight: int | str | bool | None) -> Graph:
    notes = list(pairs.notes)
    if weight is None:
        weights = _weights(name, pairs)
    else:
        weights = [] if weight is False else [_chosen(pairs.attributes, str(weight))]
    met: Bools | slice = slice(None)
    if weights and (absent := weights[0].values == 0).any():
        met, key = ~absent, weights[0].key
        notes.append(f"Rows of weight 0 dropped: {absent.sum():,}.")
        if weight is None and not weights[0].name:
            notes.append(
                f"Column {key} was taken for the weight. If it is none, keep those rows with "
                "weight=False (--graph-weight none)."
            )
    elif weight is None:
        zeros = (one for one in pairs.attributes if (one.values == 0).any())
        unused = [quoted(one.key) for one in zeros if not _CODE_NAME.fullmatch(one.name)]
        notes += [f"Rows with 0 in {' or '.join(unused[:5])} are edges too."] * bool(unused)
    if weight is None and not weights:  # a column of weights may hold no number at all
        weights = [one for one in pairs.attributes if one.column and one.name.lower() == "weight"]
    if weights and (unread := np.isnan(weights[0].values).sum()):
        notes.append(f"Rows whose weight is missing or no number, kept as edges: {unread:,}.")
    return simple_graph(name, pairs.nodes, pairs.first[met], pairs.second[met], notes)


def refuse_undeclared(name: str, nodes: Sequence[object]) -> None:
    if nodes:
        raise InputError(
            f"{name} uses nodes that it does not declare, {quoted(list(dict.fromkeys(nodes)))}. "
            "Declare them, or correct the edges that name them."
        )


def numbers_in(values: Iterable[object]) -> Floats:
    def number(value: object) -> float:
        text = str(value).strip().lower()
        try:
            return _TRUTHS[text] if text in _TRUTHS else float(text.replace(",", "."))
        except ValueError:
            return next(iter(readings_of(text).values()), math.nan)  # either tells 0 from others

    return np.fromiter(map(number, values), dtype=float)


def in_order(names: np.ndarray) -> tuple[pd.Index, Ints]:
    """The nodes sorted, as numbers if all are numbers, and the position of each name among them.

    A seed then gives one result, whatever the order of the file's rows.
    """
    nodes = pd.Index(names)
    if all(n.isdecimal() and n.isascii() and len(n) < 19 and str(int(n)) == n for n in names):
        nodes = pd.Index(names.astype(np.int64))
    nodes, order = nodes.sort_values(return_indexer=True)
    return nodes, np.argsort(order)


def labelled(pairs: Pairs, labels: list[str], kind: str) -> Pairs:
    """The nodes go by their labels if each has its own, and else by their ids."""
    by = "labels" if len(set(labels)) == len(pairs.nodes) else "ids"
    notes = [f"It was read as {kind}, with the nodes named by their {by}.", *pairs.notes]
    if by == "ids":
        return pairs._replace(notes=notes)
    nodes, position = in_order(np.array(labels, dtype=object))
    return Pairs(nodes, position[pairs.first], position[pairs.second], pairs.attributes, notes)


def _chosen(attributes: list[Attribute], key: str) -> Attribute:
    for attribute in attributes:
        if key in (attribute.name, str(attribute.column)):
            if np.isnan(attribute.values).all():
                raise InputError(
                    f"{quoted(key)} holds no numbers, so it is no weight. Name another."
                )
            return attribute
    raise unknown("weight", key, [attribute.key for attribute in attributes])


def _weights(name: str, pairs: Pairs) -> list[Attribute]:
    """The attribute whose zeros are no edges, if there is one."""
    numeric = [one for one in pairs.attributes if not np.isnan(one.values).all()]
    named = [one for one in numeric if one.name.lower() == "weight"]
    named = named or [one for one in numeric if WEIGHT_NAME.fullmatch(one.name)]
    if any(not np.array_equal(one.values == 0, named[0].values == 0) for one in named):
        raise _open(name, next(one for one in named if (one.values == 0).any()))
    if named:
        return named[:1]
    doubtful = [
        one
        for one in numeric
        if (one.values == 0).any()
        and not (TIME_NAME.fullmatch(one.name) or _CODE_NAME.fullmatch(one.name))
    ]
    if not doubtful:
        return []
    keys = pairs.first.astype(np.int64) * len(pairs.nodes) + pairs.second
    repeats = len(pd.unique(keys)) < len(keys)
    doubtful = [one for one in doubtful if not _are_times(one, repeats)]
    if len(doubtful) == 1 and not (only := doubtful[0]).name and not _ascends(only.values):
        is_flag = np.isin(only.values, (0, 1)).all()
        if (only.column or 0) > 2 and (is_flag or not repeats):
            return doubtful
    for one in doubtful:
        if not np.isin(keys[one.values == 0], keys[one.values != 0]).all():
            raise _open(name, one)
    return []


def _are_times(attribute: Attribute, repeats: bool) -> bool:
    """Times come before the nodes, or else rise from row to row."""
    values = attribute.values
    if np.isin(values, (0, 1)).all():
        return attribute.column == 1 and not attribute.name and _ascends(values)
    if attribute.column == 1 and not attribute.name:
        return True
    return _ascends(values) and (repeats or bool((np.diff(values) > 0).all()))


def _ascends(values: Floats) -> bool:
    return bool((values[1:] >= values[:-1]).all())


def _open(name: str, attribute: Attribute) -> InputError:
    key = attribute.name or attribute.column
    return InputError(
        f"{name}: {(attribute.values == 0).sum():,} of its pairs have 0 in "
        f"{'column ' * (not attribute.name)}{quoted(key)}. If that is a weight or a flag, they are "
        f"no edges: say so with weight={quoted(key)} (--graph-weight {key}). If it is a time or a "
        "code, they are edges: say weight=False (--graph-weight none)."
    )
