"""Read the nodes and edges of a GraphML file.

NetworkX's reader holds the whole document in memory, adds nodes that were never declared, and
leaves out a key's default, which may be the weight 0. This one follows the file's tags instead.
"""

from collections.abc import Callable
from xml.parsers import expat

import numpy as np
import pandas as pd

from meanfield.errors import InputError, quoted
from meanfield.files.graphs.edges import (
    DIRECTIONS_IGNORED,
    WEIGHTS_IGNORED,
    Attribute,
    Options,
    Pairs,
    numbers_in,
    refuse_undeclared,
)

MOST_KEYS = 50


def read_graphml(text: str, name: str, options: Options) -> Pairs:
    reader = _Reader()
    follow_tags(text, name, reader.start, reader.end, reader.text.append)
    nodes, edges = list(reader.nodes), len(reader.ends) // 2
    if reader.declared:
        refuse_undeclared(name, [node for node in nodes if node not in reader.declared])
    notes = [DIRECTIONS_IGNORED] * reader.directed + [WEIGHTS_IGNORED] * bool(reader.keys)
    notes += ["It declares no nodes, so they are those of its edges."] * (not reader.declared)
    attributes = []
    for key, title in reader.keys.items():
        given = reader.values[key]
        values = np.full(edges, numbers_in([reader.defaults.get(key)])[0])
        values[list(given)] = numbers_in(given.values())
        attributes.append(Attribute(title, values))
    ends = np.array(reader.ends, dtype=np.int64)
    return Pairs(pd.Index(nodes), ends[::2], ends[1::2], attributes, notes)


def follow_tags(
    text: str,
    name: str,
    start: Callable[[str, dict[str, str]], None],
    end: Callable[[str], None] | None = None,
    characters: Callable[[str], None] | None = None,
) -> None:
    """Call `start` and `end` with each tag of an XML text, as "NAMESPACE name" or as "name"."""

    def entity(*_: object) -> None:  # a few of these can expand to any size
        raise InputError("XML with entity definitions is not read. Remove the DOCTYPE.")

    parser = expat.ParserCreate(namespace_separator=" ")
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.EntityDeclHandler = characters, entity
    try:
        parser.Parse(text.lstrip(), True)
    except InputError as error:
        raise InputError(f"{name}, line {parser.CurrentLineNumber}: {error}") from None
    except (expat.ExpatError, ValueError) as error:
        raise InputError(f"{name} is not well-formed XML: {error}. Export it again.") from None


def required(tag: str, key: str, attributes: dict[str, str]) -> str:
    if key not in attributes:
        raise InputError(f"This {tag} has no {key}. Add it.")
    return attributes[key]


class _Reader:
    def __init__(self) -> None:
        self.nodes: dict[str, int] = {}
        self.declared: set[str] = set()
        self.ends: list[int] = []
        self.keys: dict[str, str] = {}  # the names of the edges' attributes, by id
        self.values: dict[str, dict[int, str]] = {}  # by key, and then by edge
        self.defaults: dict[str, str] = {}
        self.text: list[str] = []
        self.directed = False
        self._namespace: str | None = None
        self._open: list[str] = []  # the tags around this point; "" for those that are not ours
        self._key: str | None = None
        self._graphs = 0

    def start(self, qualified: str, attributes: dict[str, str]) -> None:
        namespace, _, tag = qualified.rpartition(" ")
        if self._namespace is None:
            if tag != "graphml":
                raise InputError("This is XML, but not GraphML or GEXF. Export it as one of these.")
            self._namespace = namespace
        # Drawing programs keep their own tags, which may be called node or edge, inside data.
        inside = self._open and self._open[-1] in ("", "data", "default")
        self._open.append(tag := "" if inside or namespace != self._namespace else tag)
        self.text.clear()
        self._graphs += tag == "graph"
        if tag == "hyperedge" or self._graphs > 1:
            raise InputError("Only one graph of plain edges can be read. Export just that.")
        if tag == "node":
            if (node := self._node(tag, "id", attributes)) in self.declared:
                raise InputError(f"The node {quoted(node)} is declared twice. Rename one.")
            self.declared.add(node)
        elif tag == "edge":
            self.ends += [
                self.nodes[self._node(tag, end, attributes)] for end in ("source", "target")
            ]
        elif tag == "data":
            self._key = attributes.get("key")
        elif tag == "key":
            self._key = key = attributes.get("id", "")
            if attributes.get("for", "all") in ("edge", "all"):
                self.keys[key], self.values[key] = attributes.get("attr.name", key), {}
            if len(self.keys) > MOST_KEYS:
                raise InputError(f"Edges may have {MOST_KEYS} attributes. Export fewer.")
        if tag in ("graph", "edge"):
            self.directed |= attributes.get("edgedefault") == "directed"
            self.directed |= attributes.get("directed") == "true"

    def end(self, qualified: str) -> None:
        tag = self._open.pop()
        if tag not in ("data", "default") or self._key is None:
            return
        if (self._open[-1], tag) == ("edge", "data"):
            if self._key not in self.keys and len(self.keys) < MOST_KEYS:  # never declared
                self.keys[self._key], self.values[self._key] = self._key, {}
            self.values.get(self._key, {})[len(self.ends) // 2 - 1] = "".join(self.text)
        elif (self._open[-1], tag) == ("key", "default"):
            self.defaults[self._key] = "".join(self.text)

    def _node(self, tag: str, key: str, attributes: dict[str, str]) -> str:
        self.nodes.setdefault(node := required(tag, key, attributes), len(self.nodes))
        return node
