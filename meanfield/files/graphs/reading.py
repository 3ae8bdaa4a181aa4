"""Read a graph as it was published. For another format, add a function and a line to FORMATS."""

from __future__ import annotations

import logging
import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from meanfield.errors import InputError, unknown
from meanfield.files.choices import Choices, choices_in
from meanfield.files.graphs.edge_list import read_edge_list, sheet_as_text
from meanfield.files.graphs.edges import WEIGHT_NAME, Options, Pairs, graph_of
from meanfield.files.graphs.gexf import read_gexf
from meanfield.files.graphs.graphml import read_graphml
from meanfield.files.graphs.through_networkx import pairs_of, read_gml, read_pajek
from meanfield.files.text import as_text
from meanfield.files.unpacking import unpacked
from meanfield.files.workbooks import is_workbook
from meanfield.results.graph import Graph

_START = 20_000  # how many characters are looked at to tell the format

# Tried in turn: a pattern for the start of the text, and the function that reads such a file.
FORMATS: list[tuple[str, Callable[[str, str, Options], Pairs]]] = [
    (r"(?s)\s*<(?:.*?<)??(\w+:)?gexf[\s>]", read_gexf),
    (r"\s*<", read_graphml),
    (r"(?i)(?:\s*+%.*+)*+\s*+\*(network|vertices)", read_pajek),
    (r'(?:\s*+(?:#.*+|[A-Za-z]\w*+\s++(?:"[^"]*+"|[\d.]++)))*+\s*+graph\s*\[', read_gml),
    (r"", read_edge_list),
]


def read_graph(
    path: str | os.PathLike[str],
    *,
    columns: Sequence[int | str] | str | None = None,
    header: bool | None = None,
    weight: int | str | bool | None = None,
) -> Graph:
    """Read a contact graph. Its `notes` say what was read, merged and dropped.

    Parameters
    ----------
    path
        An edge list, or a GraphML, GEXF, GML or Pajek file; plain, or packed by gzip, bzip2, xz or
        zip. An edge list may be a workbook's sheet, as in "contacts.xlsx#Monday".
    columns
        The two columns that hold the nodes, by header name or by number from 1. Needed only where
        the file leaves it open, and an `InputError` then says so.
    header
        Whether the first row names the columns. Likewise needed only where that is open.
    weight
        The column or attribute in which 0 means that a pair is no edge, or False if every pair
        is one. Likewise needed only where that is open.
    """
    choices = choices_in(path)
    name, text = Path(choices.path).name, _text(choices)
    read = next(read for start, read in FORMATS if re.match(start, text[:_START]))
    graph = graph_of(name, read(text, name, Options(columns, header)), weight)
    logging.getLogger("epinash").info("%s", " ".join(graph.notes))
    return graph


def as_graph(source: Any) -> Graph:
    """A `Graph`, from one, from a file or from a NetworkX graph."""
    if isinstance(source, Graph):
        return source
    if isinstance(source, str | os.PathLike):
        return read_graph(source)
    pairs = pairs_of(source)
    # Nothing could answer a question about another attribute, so only a weight's name counts.
    names = [one.name for one in pairs.attributes if WEIGHT_NAME.fullmatch(one.name)]
    weight = "weight" if "weight" in names else names[0] if len(names) == 1 else False
    return graph_of(str(source.name or "the graph"), pairs, weight)


def graph_named(text: str, **options: Any) -> Graph | str | None:
    """What a word or a path stands for: None for "annealed", "static" itself, or a file's graph."""
    if text in ("annealed", "static"):
        return text if text == "static" else None
    if text.isalpha() and not os.path.exists(text):
        raise unknown("graph", text, ["annealed", "static", "the path of a file"])
    return read_graph(text, **options)


def _text(choices: Choices) -> str:
    data = unpacked(choices.path)
    allowed = Choices(choices.path, choices.sheet if is_workbook(data) else None)
    if choices != allowed:
        raise InputError(
            f"Only a workbook's sheet may follow the name of a graph file such as {choices.path}. "
            "Choose its columns with columns=(1, 2) (--graph-columns 1,2)."
        )
    if is_workbook(data):
        return sheet_as_text(data, choices.path, choices.sheet)
    return as_text(data, choices.path)
