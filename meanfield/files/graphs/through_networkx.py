"""Graphs that NetworkX parses: GML and Pajek files, and its own objects."""

import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from meanfield.errors import InputError, quoted
from meanfield.files.graphs.banners import check_declared
from meanfield.files.graphs.edges import (
    DIRECTIONS_IGNORED,
    WEIGHTS_IGNORED,
    Attribute,
    Options,
    Pairs,
    labelled,
    numbers_in,
    refuse_undeclared,
)

_MOST_ATTRIBUTES = 50
_GML_START = re.compile(r"^[ \t]*graph\s*\[", re.MULTILINE)
_PAJEK_SECTION = re.compile(r"^[ \t]*\*(\w+)(.*)", re.MULTILINE)
_PAJEK_RELATION = re.compile(r"^\d+\s*:\s*")  # which of several relations a line belongs to
_PAJEK_VERTEX = re.compile(r'(\S+)\s*(?:"([^"]*)"|(\S*))')


def pairs_of(graph: Any) -> Pairs:
    """The pairs of a NetworkX graph, with its nodes as they are."""
    if not all(hasattr(graph, method) for method in ("nodes", "edges", "is_directed")):
        raise InputError(
            f"Expected a NetworkX graph or the path of a graph file, not {quoted(graph)}."
        )
    position = {node: number for number, node in enumerate(graph.nodes)}
    ends = np.fromiter((position[end] for edge in graph.edges() for end in edge), dtype=np.int64)
    defaults = graph.graph.get("edge_default")
    defaults = dict(defaults) if isinstance(defaults, Mapping) else {}
    names = dict.fromkeys(name for _, _, data in graph.edges(data=True) for name in data) | defaults
    attributes = []
    for name in islice(names, _MOST_ATTRIBUTES):
        given = graph.edges(data=name, default=defaults.get(name))
        values = numbers_in(value for _, _, value in given)
        attributes += [Attribute(str(name), values)] * (not np.isnan(values).all())
    notes = [DIRECTIONS_IGNORED] * graph.is_directed()
    notes += [WEIGHTS_IGNORED] * any(one.name != "id" for one in attributes)
    nodes = pd.Index(list(position), tupleize_cols=False)
    return Pairs(nodes, ends[::2], ends[1::2], attributes, notes)


def read_gml(text: str, name: str, options: Options) -> Pairs:
    # Published files list some pairs twice, which NetworkX allows only in a multigraph.
    text = _GML_START.sub("graph [ multigraph 1 ", text, count=1)
    with _networkx(name, "GML") as nx:
        graph = nx.parse_gml(text, label=None)
    return labelled(pairs_of(graph), _labels(graph), "GML")


def read_pajek(text: str, name: str, options: Options) -> Pairs:
    """NetworkX reads each section. Its `parse_pajek` would take all after the first for edges."""
    _, *parts = _PAJEK_SECTION.split(text)
    vertices, labels, edges, directed = range(0), {}, [], False
    with _networkx(name, "Pajek") as nx:
        for title, rest, body in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
            lines = [x for line in body.split("\n") if (x := line.strip()) and x[0] != "%"]
            if (section := title.lower()) in ("partition", "vector", "permutation", "cluster"):
                break  # a project file goes on with tables about the nodes
            if section == "vertices":
                if vertices:
                    raise InputError(f"{name} holds several networks. Export just one.")
                check_declared(count := int(rest.split()[0]), name)
                vertices = range(1, count + 1)
                matches = filter(None, map(_PAJEK_VERTEX.match, lines))
                labels = {int(found[1]): found[2] or found[3] or found[1] for found in matches}
            elif section != "network" and lines:
                edges += _pajek_edges(nx, section, lines, vertices)
                directed |= section.startswith("arcs")
    used = [*labels, *(end for edge in edges for end in edge[:2])]
    refuse_undeclared(name, [node for node in used if node not in vertices])
    first, second = (np.array([edge[end] - 1 for edge in edges], np.int64) for end in (0, 1))
    weights = numbers_in(data.get("weight") for _, _, data in edges)
    notes = [DIRECTIONS_IGNORED] * directed + [WEIGHTS_IGNORED] * (not np.isnan(weights).all())
    pairs = Pairs(
        pd.RangeIndex.from_range(vertices), first, second, [Attribute("weight", weights)], notes
    )
    return labelled(pairs, [labels[node] for node in sorted(labels)], "Pajek")


def _pajek_edges(nx: Any, section: str, lines: list[str], nodes: range) -> Any:
    lines = [_PAJEK_RELATION.sub("", line) for line in lines]
    rows = [line.split() for line in lines]
    if section in ("edges", "arcs"):
        # A weight is optional, and words on how to draw the line may follow.
        weights = numbers_in(row[2] if len(row) > 2 else "" for row in rows).tolist()
        plain = (f"{row[0]} {row[1]} {weight}" for row, weight in zip(rows, weights, strict=True))
        read = nx.parse_edgelist(plain, None, None, nx.MultiGraph, int, [("weight", float)])
    elif section in ("edgeslist", "arcslist"):
        read = nx.parse_adjlist(lines, create_using=nx.MultiGraph, nodetype=int)
    elif section == "matrix":
        read = nx.from_numpy_array(np.array(rows, dtype=float), create_using=nx.DiGraph)
        read = nx.relabel_nodes(read, dict(zip(range(len(read)), nodes, strict=True)))
    else:
        raise ValueError(f"unknown section *{section}")
    return read.edges(data=True)


@contextmanager
def _networkx(name: str, kind: str) -> Iterator[Any]:
    import networkx  # here, since it takes a quarter of a second to import

    try:
        with warnings.catch_warnings(action="ignore"):
            yield networkx
    except InputError:
        raise
    except Exception as error:  # its parsers let all kinds of error through
        raise InputError(
            f"{name} cannot be read as {kind}: {quoted(str(error), 120)}. Export it again, or as "
            "an edge list."
        ) from None


def _labels(graph: Any) -> list[str]:
    given = (data.get("label") or data.get("name") for _, data in graph.nodes(data=True))
    return [str(label) for label in given if label is not None]
