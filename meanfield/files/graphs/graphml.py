"""Read the nodes and edges of a GraphML file."""

from xml.parsers import expat

import numpy as np
import pandas as pd

from meanfield.errors import InputError
from meanfield.results.graph import DIRECTIONS_IGNORED, WEIGHTS_IGNORED, Graph, simple_graph


def read_graphml(text: str, name: str) -> Graph:
    nodes: dict[str, int] = {}
    ends: list[int] = []
    notes: set[str] = set()
    tags: dict[str, int] = {}
    parser = expat.ParserCreate()

    def refuse(problem: str) -> InputError:
        return InputError(f"{name}, line {parser.CurrentLineNumber}: {problem}")

    def element(qualified: str, attributes: dict[str, str]) -> None:
        tag = qualified.rpartition(":")[2]
        if not tags and tag != "graphml":
            raise refuse("This is XML, but not GraphML. Export it as GraphML or as an edge list.")
        tags[tag] = tags.get(tag, 0) + 1
        if tag == "hyperedge" or tags.get("graph", 0) > 1:
            raise refuse("Only one graph of plain edges can be read. Export just that.")
        for key in {"node": ("id",), "edge": ("source", "target")}.get(tag, ()):
            if key not in attributes:
                raise refuse(f"This {tag} has no {key}. Add it.")
            position = nodes.setdefault(attributes[key], len(nodes))
            if tag == "edge":
                ends.append(position)
        if attributes.get("edgedefault") == "directed" or attributes.get("directed") == "true":
            notes.add(DIRECTIONS_IGNORED)
        if tag == "key" and attributes.get("for") == "edge":
            notes.add(WEIGHTS_IGNORED)

    def entity(*_: object) -> None:  # a few of these can expand to any size
        raise refuse("GraphML with entity definitions is not read. Remove the DOCTYPE.")

    parser.StartElementHandler, parser.EntityDeclHandler = element, entity
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise InputError(f"{name} is not well-formed XML: {error}. Export it again.") from None
    pairs = np.array(ends, dtype=np.int64)
    return simple_graph(name, pd.Index(list(nodes)), pairs[::2], pairs[1::2], sorted(notes))
