"""A user's contact graph: undirected and unweighted, with no loops and no repeated edges."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from meanfield.arrays import Ints
from meanfield.errors import InputError
from meanfield.results import display

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Graph(display.Summarised):
    """Who is whose neighbour. Get one from `read_graph`.

    Attributes
    ----------
    name
        Where it came from.
    nodes
        The nodes' own names.
    edges
        A row for each edge, with the positions in `nodes` of its two ends, the lower first.
    notes
        What was read, merged and dropped.
    """

    name: str
    nodes: pd.Index
    edges: Ints
    notes: tuple[str, ...]

    @property
    def degrees(self) -> Ints:
        """The number of neighbours of each node."""
        return np.bincount(self.edges.ravel(), minlength=len(self.nodes))

    def to_frame(self) -> pd.DataFrame:
        """A row for each edge."""
        source, target = self.edges.T
        return pd.DataFrame({"source": self.nodes[source], "target": self.nodes[target]})

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the degree distribution."""
        ax = display.axes(ax)
        ax.bar(*np.unique(self.degrees, return_counts=True), color=display.BLUE)
        ax.set(xlabel="degree", ylabel="nodes", title=display.literal(self.name))
        return ax

    def _summary(self) -> tuple[str, dict[str, Any], tuple[str, ...]]:
        degrees = self.degrees
        figures = {"nodes": len(self.nodes), "edges": len(self.edges)}
        spread = {"mean degree": degrees.mean(), "degrees": (degrees.min(), degrees.max())}
        return f"Graph of {self.name}", figures | spread, self.notes


def simple_graph(
    name: str, nodes: pd.Index, first: Ints, second: Ints, notes: Sequence[str] = ()
) -> Graph:
    """The graph that joins `first[i]` to `second[i]`, and the account of what that left out."""
    low, high = np.minimum(first, second), np.maximum(first, second)
    proper = low != high
    keys = np.sort(low[proper].astype(np.int64) * len(nodes) + high[proper])
    if not len(keys):
        raise InputError(f"{name} has no edge between two different nodes. Check the graph.")
    keys = keys[np.concatenate([[True], keys[1:] != keys[:-1]])]
    edges = np.stack(np.divmod(keys, len(nodes)), axis=1)
    edges.flags.writeable = False
    alone = (np.bincount(edges.ravel(), minlength=len(nodes)) == 0).sum()
    changes = {
        "Repeats of a pair, in either direction, merged": proper.sum() - len(edges),
        "Self-loops dropped": (~proper).sum(),
        "Nodes kept without a neighbour": alone,
    }
    size = f"{len(nodes):,} nodes and {len(edges):,} edge{'s' * (len(edges) > 1)}"
    account = [f"{name} has {size}.", *notes]
    account += [f"{change}: {count:,}." for change, count in changes.items() if count]
    return Graph(name, nodes, edges, tuple(account))


def edge_list(graph: Graph) -> str:
    """A file that reads back as this graph, node for node. The nodes are numbered, in their order.

    A node without a neighbour is written as a loop, which the reader drops.
    """
    alone = np.flatnonzero(graph.degrees == 0)
    rows = np.concatenate([graph.edges, np.stack([alone, alone], axis=1)])
    return pd.DataFrame(rows, columns=["source", "target"]).to_csv(index=False, lineterminator="\n")
