"""Read a graph from an edge list or a GraphML file, as it was published."""

from __future__ import annotations

import logging
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from meanfield.arrays import Bools
from meanfield.errors import InputError, quoted, unknown
from meanfield.files.graphs.banners import Banner, banner_of
from meanfield.files.graphs.edge_rows import NUMBER, Column, split_rows
from meanfield.files.graphs.graphml import read_graphml
from meanfield.files.graphs.node_columns import WEIGHT_NAME, named_columns, node_columns
from meanfield.files.text import as_text
from meanfield.files.unpacking import unpacked
from meanfield.results.graph import Graph, from_networkx, simple_graph

_MISSING = (
    *("", "NA", "NaN", "nan", "N/A", "n/a", "NULL", "null", "inf"),
    *("#N/A", "#REF!", "#DIV/0!", "#VALUE!", "#NAME?", "#NUM!", "#NULL!"),
)


def read_graph(
    path: str | os.PathLike[str],
    *,
    columns: Sequence[int | str] | str | None = None,
    header: bool | None = None,
) -> Graph:
    """Read a contact graph. Its `notes` say what was read, merged and dropped.

    Parameters
    ----------
    path
        An edge list or a GraphML file; plain, or packed by gzip, bzip2, xz or zip.
    columns
        The two columns that hold the nodes, by header name or by number from 1. Needed only where
        the file leaves it open, and an `InputError` then says so.
    header
        Whether the first row names the columns. Likewise needed only where that is open.
    """
    name = Path(path).name
    text = as_text(unpacked(path), str(path))
    if text[:1000].lstrip().startswith("<"):
        graph = read_graphml(text.lstrip(), name)
    else:
        graph = _read_edge_list(text, name, columns, header)
    logging.getLogger("epinash").info("%s", " ".join(graph.notes))
    return graph


def as_graph(source: Any) -> Graph:
    """A `Graph`, from one, from a file or from a NetworkX graph."""
    if isinstance(source, Graph):
        return source
    return read_graph(source) if isinstance(source, str | os.PathLike) else from_networkx(source)


def graph_named(
    text: str, columns: str | None = None, header: bool | None = None
) -> Graph | str | None:
    """What a word or a path stands for: None for "annealed", "static" itself, or a file's graph."""
    if text in ("annealed", "static"):
        return text if text == "static" else None
    if text.isalpha() and not os.path.exists(text):
        raise unknown("graph", text, ["annealed", "static", "the path of a file"])
    return read_graph(text, columns=columns, header=header)


def _read_edge_list(
    text: str, name: str, choice: Sequence[int | str] | str | None, header: bool | None
) -> Graph:
    if banner := banner_of(text, name):
        text, choice, header = banner.text, choice or (1, 2), bool(header)
    if header is None and choice is not None and _has_names(choice):
        header = None if text.lstrip().startswith(("#", "%")) else True
    columns, lines, notes = split_rows(text, name, header)
    if not len(lines):
        raise InputError(f"{name} has a header and no edges. Give two nodes on each line.")
    pair = node_columns(columns, name) if choice is None else named_columns(columns, choice)
    first, second = (columns[position] for position in pair)
    for column in (first, second):
        if (missing := column.values.isin(_MISSING)).any():
            raise InputError(
                f"{name}, line {lines[np.argmax(missing[column.codes])]}: A node is missing here. "
                "Add it, or start the line with # to skip it."
            )
    others = [column for position, column in enumerate(columns) if position not in pair]
    rows = f"{len(lines):,} row{'s' * (len(lines) > 1)}"
    reading = f"Columns {pair[0] + 1} and {pair[1] + 1} of its {rows} are the nodes."
    if others:
        notes.append("Weights and times do not count: every pair that ever meets is one edge.")
    met = np.ones(len(lines), dtype=bool)
    for column in others:
        if WEIGHT_NAME.fullmatch(column.name) or (banner and column is others[0]):
            met &= ~_is_zero(column)
    if not met.all():
        notes.append(f"Rows of weight 0 dropped: {(~met).sum():,}.")

    codes, names = pd.factorize(np.concatenate([first.values, second.values]))
    nodes = pd.Index(names)
    if all(n.isdecimal() and n.isascii() and len(n) < 19 and str(int(n)) == n for n in names):
        nodes = pd.Index(names.astype(np.int64))
    else:
        notes += _doubts(names.tolist())
    nodes, order = nodes.sort_values(return_indexer=True)  # so that the rows' order is immaterial
    position = np.argsort(order)[codes].astype(np.int32)  # halves the memory of a large graph
    if banner and banner.rows is not None:
        declared = _declared_nodes(banner, nodes, len(lines), name)
        nodes, position = declared, declared.get_indexer(nodes).astype(np.int32)[position]
    ends = position[first.codes[met]], position[len(first.values) + second.codes[met]]
    return simple_graph(name, nodes, *ends, [reading, *notes])


def _declared_nodes(banner: Banner, found: pd.Index, rows: int, name: str) -> pd.Index:
    declared = pd.RangeIndex(1, banner.nodes + 1)
    if rows != banner.rows or not found.isin(declared).all():
        raise InputError(
            f"{name} declares {banner.rows:,} entries among the nodes 1 to {banner.nodes:,}, but "
            f"has {rows:,} among {quoted(str(found[0]))} to {quoted(str(found[-1]))}. Fetch it "
            "again, or correct its line of sizes."
        )
    return pd.Index(declared.to_numpy())


def _doubts(names: list[str]) -> list[str]:
    """Names that look like slips. They may be meant, so they stay, and the user is told."""
    doubts, seen = [], dict[str, str]()
    words = [name for name in names if not name.isdecimal()]
    if 0 < 10 * len(words) <= len(names):
        doubts.append(f"Most nodes are numbers, but {quoted(words[:3])} also count as nodes.")
    for name in names:
        if (twin := seen.setdefault(name.casefold().rstrip(".").lstrip("0"), name)) != name:
            return [*doubts, f"{quoted(twin)} and {quoted(name)} count as different nodes."]
    return doubts


def _has_names(choice: Sequence[int | str] | str) -> bool:
    keys = choice.split(",") if isinstance(choice, str) else np.ravel(np.array(choice, object))
    return any(isinstance(key, str) and not key.strip().isdecimal() for key in keys)


def _is_zero(column: Column) -> Bools:
    zero = [bool(NUMBER.fullmatch(v)) and float(v.replace(",", ".")) == 0 for v in column.values]
    return np.array(zero)[column.codes]
