"""Who is whose neighbour in one replica, and who starts in which state."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from abm.law.rates import Indices
from abm.law.setup import Setup
from abm.law.streams import Streams
from meanfield.arrays import Floats, Ints
from meanfield.game.counts import largest_remainder
from meanfield.game.network import DegreeClasses
from meanfield.networks.degrees import classes_of, nearest_class, starts_alike
from meanfield.results.graph import Graph
from meanfield.symbolic.jit import jit_in_place

States = NDArray[np.uint16]

NOBODY = -1


class Adjacency(NamedTuple):
    """The neighbours of node v are `neighbours[firsts[v] : firsts[v + 1]]`."""

    firsts: Indices
    neighbours: Indices

    def of(self, node: int) -> Indices:
        return self.neighbours[self.firsts[node] : self.firsts[node + 1]]


class Placement(NamedTuple):
    """The start of a replica."""

    adjacency: Adjacency
    states: States
    bystander: int  # the node that never moves, or NOBODY


def adjacency_of(nodes: int, first: Indices, second: Indices) -> Adjacency:
    """The graph that joins `first[i]` to `second[i]`, without its loops and repeated edges."""
    adjacency = Adjacency(np.zeros(nodes + 1, np.uint32), np.empty(2 * len(first), np.uint32))
    _fill(adjacency, first, second, np.zeros(nodes, np.uint32))
    return adjacency


@jit_in_place
def _fill(adjacency: Adjacency, first: Indices, second: Indices, marks: Indices) -> None:
    firsts, neighbours = adjacency
    for edge in range(len(first)):
        firsts[first[edge]] += 1
        firsts[second[edge]] += 1
    for node in range(len(marks)):
        firsts[node + 1] += firsts[node]
    for edge in range(len(first)):
        one, other = first[edge], second[edge]
        firsts[one] -= 1
        neighbours[firsts[one]] = other
        firsts[other] -= 1
        neighbours[firsts[other]] = one
    kept = 0
    for node in range(len(marks)):
        start, firsts[node], marks[node] = firsts[node], kept, node + 1
        for slot in range(start, firsts[node + 1]):
            other = neighbours[slot]
            if marks[other] != node + 1:
                marks[other], neighbours[kept] = node + 1, other
                kept += 1
    firsts[len(marks)] = kept


class RandomGraphs:
    """The erased configuration model.

    Each node gets as many stubs as its degree, and the stubs are paired at random. Loops and
    repeated edges are then erased; their number does not grow with N.
    """

    def __init__(self, setup: Setup) -> None:
        self._classes = classes = classes_of(setup.model)
        present = setup.counts if setup.bystanders is None else setup.counts + setup.bystanders
        by_class = np.argsort(classes.of(np.arange(len(present))), kind="stable")
        self._states = np.repeat(by_class.astype(np.uint16), present[by_class])
        self.most_neighbours: Ints = classes.degrees.astype(np.int64)
        self._ends = present.reshape(-1, len(classes.degrees)).sum(axis=0) * self.most_neighbours
        self.names = pd.RangeIndex(setup.n)
        self._bystander = NOBODY
        if setup.bystanders is not None:
            self._bystander = int(np.argmax(self._states == np.argmax(setup.bystanders)))

    def draw(self, rng: np.random.Generator) -> Placement:
        degrees = self.most_neighbours[self._classes.of(self._states)]
        stubs = np.repeat(np.arange(len(degrees), dtype=np.uint32), degrees)
        firsts, seconds = list[Indices](), list[Indices]()
        if self._classes.assortativity or self._classes.table is not None:
            firsts, seconds, stubs = _between_classes(self._classes, stubs, self._ends, rng)
        rng.shuffle(stubs)
        half = len(stubs) // 2  # with an odd number, one stub stays free
        first = np.concatenate([*firsts, stubs[:half]]) if firsts else stubs[:half]
        second = np.concatenate([*seconds, stubs[half:][:half]]) if firsts else stubs[half:][:half]
        return Placement(
            adjacency_of(len(degrees), first, second), self._states.copy(), self._bystander
        )


def _between_classes(
    classes: DegreeClasses, stubs: Indices, ends: Ints, rng: np.random.Generator
) -> tuple[list[Indices], list[Indices], Indices]:
    """Pair as many stubs as the correlations call for. Returns both ends, and the stubs left."""
    chances = (
        classes.table if classes.table is not None else np.eye(len(ends)) * classes.assortativity
    )
    wanted = np.array([_quotas(row, total) for row, total in zip(chances, ends, strict=True)])
    edges = np.minimum(wanted, wanted.T)
    edges -= np.diag(np.diag(edges) % 2)
    pools = [rng.permutation(pool) for pool in np.split(stubs, np.cumsum(ends)[:-1])]
    blocks = [np.split(pool, np.cumsum(row)) for pool, row in zip(pools, edges, strict=True)]
    firsts, seconds = [], []
    for a, b in np.argwhere(np.triu(edges)):
        one, other = np.split(blocks[a][a], 2) if a == b else (blocks[a][b], blocks[b][a])
        firsts.append(one)
        seconds.append(other)
    return firsts, seconds, np.concatenate([row[-1] for row in blocks])


def _quotas(chances: Floats, total: int) -> Ints:
    with_rest = np.append(chances, max(1 - chances.sum(), 0.0))
    return largest_remainder(with_rest, total)[:-1]


class GivenGraph:
    """One graph for every replica, on which the starting states are dealt out at random."""

    def __init__(self, setup: Setup, graph: Graph) -> None:
        classes, degrees = classes_of(setup.model), graph.degrees
        self._wiring = adjacency_of(len(degrees), *graph.edges.T.astype(np.uint32, order="C"))
        self.names = graph.nodes
        self._kinds = nearest_class(classes.degrees, degrees)
        self.most_neighbours: Ints = np.zeros(len(classes.degrees), dtype=np.int64)
        np.maximum.at(self.most_neighbours, self._kinds, degrees)
        self._states = np.repeat(np.arange(len(setup.counts)), setup.counts)
        self._start = NOBODY if setup.bystanders is None else int(np.argmax(setup.bystanders))
        self._classes, self._by_degree = classes, not starts_alike(setup.model)

    def draw(self, rng: np.random.Generator) -> Placement:
        kinds, own = self._kinds, self._classes.of(self._states)
        states, nodes = np.empty(len(kinds), np.uint16), rng.permutation(len(kinds))
        bystander = NOBODY
        if self._start != NOBODY:
            bystander = int(rng.choice(np.flatnonzero(kinds == self._classes.of(self._start))))
            states[bystander], nodes = self._start, nodes[nodes != bystander]
        if self._by_degree:
            nodes = nodes[np.argsort(kinds[nodes], kind="stable")]
            states[nodes] = self._states[np.argsort(own, kind="stable")]
        else:  # any node is as likely as any other to be a first case
            states[nodes] = self._states - own + kinds[nodes]
        return Placement(self._wiring, states, bystander)


Graphs = RandomGraphs | GivenGraph


def randomness(streams: Streams, replica: int) -> np.random.Generator:
    """For the graph and the start: a child of the replica's stream, the same in both engines."""
    return np.random.Generator(np.random.SFC64(streams.sequence(replica).spawn(2)[1]))


def per_starter(setup: Setup, placement: Placement) -> float:
    """The agents that the setup starts in the focal state, over those who really start there."""
    focal = setup.model.focal
    starters = np.count_nonzero(placement.states == focal)
    starters -= placement.bystander != NOBODY and int(
        placement.states[placement.bystander] == focal
    )
    return setup.counts[focal] / starters if starters else np.nan
