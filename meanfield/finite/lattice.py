"""Every way to place N agents among the states, and where each move leads from each.

Agents that no move connects, such as two age groups, are placed separately. With mᵍ agents in the
kᵍ inhabited states of group g, there are ∏ C(mᵍ + kᵍ − 1, kᵍ − 1) points.
"""

from collections.abc import Sequence
from itertools import chain, combinations
from math import comb, prod
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from meanfield.arrays import Bools, Ints
from meanfield.game.model import Model


class Compartments(NamedTuple):
    """What is counted: the inhabited states, each perhaps split by who has been infected."""

    states: Ints
    ever_infected: Bools
    start: Ints
    moves: Ints  # the model's number for each move between compartments
    sources: Ints
    targets: Ints


class Lattice(NamedTuple):
    compartments: Compartments
    counts: Ints  # by point and compartment
    neighbours: Ints  # by point and move; the point itself where nobody can make the move
    start: int


def compartments_of(model: Model, start: Ints, *, remember: bool = False) -> Compartments:
    """With `remember`, agents who have been infected are counted apart from those who have not."""
    marks = (model.infected & remember).tolist()
    found = [(state, marks[state]) for state in np.flatnonzero(start).tolist()]
    number = {compartment: index for index, compartment in enumerate(found)}
    counts = start[start > 0].tolist()
    leaving: dict[int, list[int]] = {}
    for index, move in enumerate(model.moves):
        leaving.setdefault(move.source, []).append(index)
    links = []
    for state, marked in found:  # grows as new compartments are reached
        for index in leaving.get(state, []):
            target = model.moves[index].target
            reached = (target, marked or marks[target])
            if reached not in number:
                number[reached] = len(found)
                found.append(reached)
                counts.append(0)
            links.append((index, number[state, marked], number[reached]))
    states, marked_ones = (np.array(column) for column in zip(*found, strict=True))
    moves, sources, targets = np.array(links, dtype=np.int64).reshape(-1, 3).T.copy()
    return Compartments(states, marked_ones, np.array(counts), moves, sources, targets)


def size_of(compartments: Compartments) -> int:
    """The number of points, without listing them."""
    return prod(_ways(compartments.start[group]) for group in _groups(compartments))


def lattice_of(compartments: Compartments) -> Lattice:
    groups = _groups(compartments)
    placings = [_placings(compartments.start[group]) for group in groups]
    picks = np.unravel_index(np.arange(size_of(compartments)), [len(p) for p in placings])
    counts = np.empty((len(picks[0]), len(compartments.states)), dtype=np.int64)
    for group, placing, pick in zip(groups, placings, picks, strict=True):
        counts[:, group] = placing[pick]
    neighbours = np.empty((len(counts), len(compartments.moves)), dtype=np.int64)
    for move, source in enumerate(compartments.sources):
        moved, possible = counts.copy(), counts[:, source] > 0
        moved[:, source] -= possible
        moved[:, compartments.targets[move]] += possible
        neighbours[:, move] = _points(moved, groups)
    return Lattice(
        compartments, counts, neighbours, int(_points(compartments.start[None], groups)[0])
    )


def _groups(compartments: Compartments) -> list[Ints]:
    links = (np.ones(len(compartments.moves)), (compartments.sources, compartments.targets))
    size = len(compartments.states)
    count, labels = connected_components(coo_array(links, shape=(size, size)), directed=False)
    return [np.flatnonzero(labels == label) for label in range(count)]


def _ways(counts: Ints) -> int:
    return comb(int(counts.sum()) + len(counts) - 1, len(counts) - 1)


def _placings(start: Ints) -> Ints:
    """The ways to place one group, in order of rank: the agents in a row, with bars between."""
    bars, places = len(start) - 1, int(start.sum()) + len(start) - 1
    if not bars:
        return start[None]
    positions = np.fromiter(chain.from_iterable(combinations(range(places), bars)), np.int64)
    counts = np.diff(positions.reshape(-1, bars), prepend=-1, append=places) - 1
    return counts[np.argsort(_ranks(counts))]


def _ranks(counts: Ints) -> Ints:
    """The combinatorial number system: Σⱼ C(position of bar j, j + 1)."""
    ranks = np.zeros(len(counts), dtype=np.int64)
    before = np.cumsum(counts[:, :-1], axis=1)
    binomials = np.arange(before.max(initial=0) + 1)
    for agents in before.T:
        ranks += binomials[agents]
        binomials = np.cumsum(binomials)
    return ranks


def _points(counts: Ints, groups: Sequence[Ints]) -> Ints:
    points = np.zeros(len(counts), dtype=np.int64)
    for group in groups:
        points = points * _ways(counts[0, group]) + _ranks(counts[:, group])
    return points
