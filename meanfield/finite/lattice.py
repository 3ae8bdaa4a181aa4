"""Every way to place N agents among the states, and where each move leads from each.

Agents that no move connects, such as two age groups, are placed separately. With mᵍ agents in the
kᵍ inhabited states of group g, there are ∏ C(mᵍ + kᵍ − 1, kᵍ − 1) points. Each group, be it of
people or of stocks, has a compartment of its own for those who have departed.
"""

from collections.abc import Sequence
from itertools import chain, combinations
from math import comb, prod
from typing import NamedTuple

import numpy as np
import scipy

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
    n: int


class Lattice(NamedTuple):
    compartments: Compartments
    counts: Ints  # by point and compartment
    neighbours: Ints  # by point and move; the point itself where nobody can make the move
    start: int


def size_of_start(model: Model, start: Ints) -> int:
    """N, of which the counts `start` are shares. In an open game they need not sum to it."""
    return int(start.sum() if model.space.source is None else start[model.space.source])


def compartments_of(model: Model, start: Ints, *, remember: bool = False) -> Compartments:
    """With `remember`, agents who have been infected are counted apart from those who have not."""
    marks = (model.infected & remember & (np.arange(len(start)) < model.space.people)).tolist()
    stays = [(m.source, m.target) for m in model.moves if m.target != model.space.gone]
    group = _connected(len(start), *np.array(stays, dtype=np.int64).reshape(-1, 2).T)
    found = [(state, marks[state], group[state]) for state in np.flatnonzero(start).tolist()]
    number = {compartment: index for index, compartment in enumerate(found)}
    counts = start[start > 0].tolist()
    leaving: dict[int, list[int]] = {}
    for index, move in enumerate(model.moves):
        leaving.setdefault(move.source, []).append(index)
    links = []
    for state, marked, home in found:  # grows as new compartments are reached
        for index in leaving.get(state, []):
            target = model.moves[index].target
            reached = (target, marked or marks[target], home)
            if reached not in number:
                number[reached] = len(found)
                found.append(reached)
                counts.append(0)
            links.append((index, number[state, marked, home], number[reached]))
    states, marked_ones, _ = (np.array(column) for column in zip(*found, strict=True))
    moves, sources, targets = np.array(links, dtype=np.int64).reshape(-1, 3).T.copy()
    n = size_of_start(model, start)
    return Compartments(states, marked_ones, np.array(counts), moves, sources, targets, n)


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
    labels = _connected(len(compartments.states), compartments.sources, compartments.targets)
    return [np.flatnonzero(labels == label) for label in range(labels.max() + 1)]


def _connected(size: int, sources: Ints, targets: Ints) -> Ints:
    """A number for each of `size` places, which is the same for those that moves connect."""
    links = scipy.sparse.coo_array((np.ones(len(sources)), (sources, targets)), shape=(size, size))
    return np.asarray(scipy.sparse.csgraph.connected_components(links, directed=False)[1])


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
