"""Read the nodes and edges of a GEXF file, of any version.

NetworkX's reader refuses a file that mixes directed and undirected edges, or that has time stamps,
and passes over weights that change with time. Neither directions nor times count here.
"""

import numpy as np
import pandas as pd

from meanfield.errors import InputError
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
from meanfield.files.graphs.graphml import MOST_KEYS, follow_tags, required


def read_gexf(text: str, name: str, options: Options) -> Pairs:
    reader = _Reader()
    follow_tags(text, name, reader.start, reader.end, reader.text.append)
    refuse_undeclared(name, [node for node in reader.ends if node not in reader.labels])
    nodes = pd.Index(list(reader.labels), dtype=object)
    ends = nodes.get_indexer(pd.Index(reader.ends, dtype=object))
    attributes = []
    for key in dict.fromkeys([*reader.values, *reader.defaults]):
        values = np.full(len(ends) // 2, numbers_in([reader.defaults.get(key)])[0])
        if given := reader.values.get(key):
            edges, texts = map(list, zip(*given, strict=True))
            values[edges] = np.nan
            np.fmax.at(values, edges, np.abs(numbers_in(texts)))  # 0 only if it always is
        title = reader.titles.get(("edge", key), key)
        attributes += [Attribute(title, values)] * (not np.isnan(values).all())
    notes = [DIRECTIONS_IGNORED] * reader.directed + [WEIGHTS_IGNORED] * bool(attributes)
    notes += ["Times do not count: every pair that ever meets is one edge."] * reader.timed
    pairs = Pairs(nodes, ends[::2], ends[1::2], attributes, notes)
    return labelled(pairs, list(filter(None, reader.labels.values())), "GEXF")


class _Reader:
    def __init__(self) -> None:
        self.labels: dict[str, str] = {}  # by each node's id
        self.ends: list[str] = []
        self.titles: dict[tuple[str, str], str] = {}  # of attributes, by class and id
        self.values: dict[str, list[tuple[int, str]]] = {}  # by an attribute's id: edge and value
        self.defaults: dict[str, str] = {}
        self.text: list[str] = []
        self.directed = self.timed = False
        self._kind = self._id = ""  # of the node, edge or attribute that was last opened
        self._graphs = 0

    def start(self, qualified: str, attributes: dict[str, str]) -> None:
        self.text.clear()
        match tag := qualified.rpartition(" ")[2]:
            case "graph":
                if (graphs := self._graphs + 1) > 1:
                    raise InputError("Only one graph can be read. Export just that.")
                self._graphs, self.timed = graphs, attributes.get("mode") == "dynamic"
                self.directed = attributes.get("defaultedgetype") == "directed"
            case "attributes":
                self._kind = attributes.get("class", "")
            case "attribute":
                self._id = attributes.get("id", "")
                self.titles[self._kind, self._id] = attributes.get("title", self._id)
            case "node":
                self._kind, self._id = tag, required(tag, "id", attributes)
                self.labels[self._id] = attributes.get("label", "")
            case "edge":
                self._kind = tag
                self.ends += [required(tag, end, attributes) for end in ("source", "target")]
                self.directed |= attributes.get("type") == "directed"
                self._note("weight", attributes.get("weight"))
            case "attvalue":
                self._note(attributes.get("for", attributes.get("id", "")), attributes.get("value"))

    def end(self, qualified: str) -> None:
        if qualified.rpartition(" ")[2] == "default" and self._kind == "edge":
            self.defaults[self._id] = "".join(self.text)
        if max(len(self.values), len(self.defaults)) > MOST_KEYS:
            raise InputError(f"Edges may have {MOST_KEYS} attributes. Export fewer.")

    def _note(self, key: str, value: str | None) -> None:
        if value is None:
            return
        if self._kind == "edge" and self.ends:
            key = "weight" if self.titles.get(("edge", key)) == "weight" else key
            self.values.setdefault(key, []).append((len(self.ends) // 2 - 1, value))
        elif self.titles.get(("node", key)) == "name" and self.labels.get(self._id) == "":
            self.labels[self._id] = value
