"""What is kept of who did what in a replica, beyond the counts."""

from typing import Any

import numpy as np

from abm.law.graph_tally import Tallied
from abm.law.graphs import NOBODY, Placement
from abm.law.setup import Setup

TREE, NEIGHBOURHOOD, HAZARDS = "tree", "neighbourhood", "hazards"

EVENT = np.dtype(
    [("time", float), *((name, np.int64) for name in ("node", "move", "cause", "source", "target"))]
)


class GraphEvents:
    """Keeps events for some of a batch's extras.

    `TREE` has every infection, and `NEIGHBOURHOOD` every move of the bystander's neighbours. Each
    is, for a replica, the nodes concerned at the start, their states, and an array of `EVENT`.
    `HAZARDS` has what `Tallied` finds.
    """

    def __init__(self, setup: Setup, placement: Placement) -> None:
        self._states, self._infected = placement.states, setup.model.infected
        self._starters: dict[str, np.ndarray] = {}
        self._tallied = Tallied(setup, placement) if setup.population.tally else None
        if setup.population.tree:
            self._starters[TREE] = np.flatnonzero(self._infected[placement.states])
        if placement.bystander != NOBODY:
            self._starters[NEIGHBOURHOOD] = placement.adjacency.of(placement.bystander).astype(
                np.int64
            )
        self._events = {name: [np.zeros(0, EVENT)] for name in self._starters}

    def __bool__(self) -> bool:
        return bool(self._starters or self._tallied)

    def note(self, *columns: np.ndarray) -> None:
        """Take in some events, as a column for each field of `EVENT`."""
        times, nodes, *_, sources, targets = columns
        if self._tallied:
            self._tallied.note(times, nodes, targets)
        for name, starters in self._starters.items():
            if name == TREE:
                kept = self._infected[targets] & ~self._infected[sources]
            else:
                kept = np.isin(nodes, starters)
            events = np.zeros(np.count_nonzero(kept), EVENT)
            for field, column in zip(EVENT.names or (), columns, strict=True):
                events[field] = column[kept]
            self._events[name].append(events)

    def extras(self) -> dict[str, Any]:
        """Each as one object, since their lengths differ from replica to replica."""
        extras = {name: np.empty((), dtype=object) for name in self._starters}
        for name, nodes in self._starters.items():
            extras[name][()] = (nodes, self._states[nodes], np.concatenate(self._events[name]))
        return extras | ({HAZARDS: self._tallied.result()} if self._tallied else {})
