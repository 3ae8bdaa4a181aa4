"""Read an edge list: two nodes on each line, perhaps among other columns."""

import csv
import io
from collections.abc import Sequence

import numpy as np
import pandas as pd

from meanfield.errors import InputError, quoted
from meanfield.files.graphs.banners import Banner, banner_of
from meanfield.files.graphs.edge_rows import split_rows
from meanfield.files.graphs.edges import ROW_NAME, Attribute, Options, Pairs, in_order, numbers_in
from meanfield.files.graphs.node_columns import named_columns, node_columns
from meanfield.files.tables.dialect import SPREADSHEET_ERROR
from meanfield.files.workbooks import sheet_rows

_MISSING = ("", "NA", "NaN", "nan", "N/A", "n/a", "NULL", "null", "inf")


def read_edge_list(text: str, name: str, options: Options) -> Pairs:
    choice, header = options.columns, options.header
    if banner := banner_of(text, name):
        text, choice, header = banner.text, choice or (1, 2), bool(header)
    if header is None and choice is not None and _has_names(choice):
        header = None if text.lstrip().startswith(("#", "%")) else True
    columns, lines, notes, trailing = split_rows(text, name, header, choice is not None)
    if not len(lines):
        raise InputError(f"{name} has a header and no edges. Give two nodes on each line.")
    pair = node_columns(columns, name) if choice is None else named_columns(columns, choice)
    first, second = (columns[position] for position in pair)
    for column in (first, second):
        lost = [x for x in column.values if x[:1] == "#" and SPREADSHEET_ERROR.match(f"{x},")]
        if (missing := column.values.isin([*_MISSING, *lost])).any():
            raise InputError(
                f"{name}, line {lines[np.argmax(missing[column.codes])]}: A node is missing here. "
                "Add it, or start the line with # to skip it."
            )
    rows = f"{len(lines):,} row{'s' * (len(lines) > 1)}"
    notes.insert(0, f"Columns {pair[0] + 1} and {pair[1] + 1} of its {rows} are the nodes.")
    attributes = [
        Attribute(column.name, numbers_in(column.values)[column.codes], number + 1)
        for number, column in enumerate(columns)
        if number not in pair
    ]
    if any(attribute.name != ROW_NAME for attribute in attributes):
        notes.append("Weights and times do not count: every pair that ever meets is one edge.")
    if attributes and banner:
        attributes[0] = attributes[0]._replace(name="weight")
    if trailing:
        attributes.append(Attribute("weight", numbers_in(map(trailing.get, lines.tolist()))))

    codes, names = pd.factorize(np.concatenate([first.values, second.values]))
    nodes, positions = in_order(names)
    if not pd.api.types.is_integer_dtype(nodes):
        notes += _doubts(names.tolist())
    position = positions[codes].astype(np.int32)  # halves the memory of a large graph
    if banner and banner.rows is not None:
        declared = _declared_nodes(banner, nodes, len(lines), name)
        nodes, position = declared, declared.get_indexer(nodes).astype(np.int32)[position]
    ends = position[first.codes], position[len(first.values) + second.codes]
    return Pairs(nodes, *ends, attributes, notes)


def sheet_as_text(data: bytes, path: str, sheet: str | None) -> str:
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(sheet_rows(data, path, sheet))
    return text.getvalue()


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
