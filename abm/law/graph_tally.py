"""Measure the hazards at which agents' neighbours change their kind, from a replica's events."""

from typing import NamedTuple

import numpy as np

from abm.law.graph_sight import static_of
from abm.law.graphs import Adjacency, Placement, States
from abm.law.setup import Setup
from meanfield.arrays import Floats, Ints
from meanfield.networks.static.writing import onlooker_of
from meanfield.symbolic.jit import inline, jit_in_place


class Tally(NamedTuple):
    """Pairs of an onlooker and a neighbour, by recording interval, onlooker and kind."""

    times: Floats
    onlookers: Ints  # by state; −1 where neighbours do not matter
    kinds: Ints
    adjacency: Adjacency
    states: States
    gained: Floats  # how many more there are at the end of the interval than at its start
    lags: Floats  # what those add to the time that pairs last within it
    changes: Floats  # also by the kind that the neighbour becomes


class Tallied:
    def __init__(self, setup: Setup, placement: Placement) -> None:
        views, times = static_of(setup).views, np.array(setup.times)
        states = np.flatnonzero(views.kinds.watchers).tolist()
        onlookers = sorted({onlooker_of(views, state) for state in states})
        numbers = np.full(len(views.kinds.of), -1)
        numbers[states] = [onlookers.index(onlooker_of(views, state)) for state in states]
        shape = (len(times) - 1, len(onlookers), views.kinds.spent + 1)
        self._tally = Tally(
            times,
            numbers,
            views.kinds.of,
            placement.adjacency,
            placement.states.copy(),
            np.zeros(shape),
            np.zeros(shape),
            np.zeros((*shape, shape[-1])),
        )
        _count_pairs(self._tally)
        hazards = static_of(setup).written.hazards
        listed = [(onlookers.index(onlooker), old, new) for onlooker, old, new in hazards]
        self._hazards = np.array(listed, dtype=np.int64).reshape(-1, 3).T

    def note(self, times: Floats, nodes: Ints, targets: np.ndarray) -> None:
        _replay(self._tally, np.array(times), nodes.astype(np.int64), targets.astype(np.int64))

    def result(self) -> Floats:
        """The changes and then the time at risk, by interval and hazard of the rewritten game."""
        tally, (onlooker, old, new) = self._tally, self._hazards
        before = np.cumsum(tally.gained, axis=0) - tally.gained
        at_risk = np.maximum(before * np.diff(tally.times)[:, None, None] + tally.lags, 0.0)
        return np.stack([tally.changes[:, onlooker, old, new], at_risk[:, onlooker, old]])


@jit_in_place
def _count_pairs(tally: Tally) -> None:
    (firsts, neighbours), states = tally.adjacency, tally.states
    for node in range(len(states)):
        for slot in range(firsts[node], firsts[node + 1]):
            _add(
                tally,
                0,
                0.0,
                tally.onlookers[states[node]],
                tally.kinds[states[neighbours[slot]]],
                1.0,
            )


@jit_in_place
def _replay(tally: Tally, times: Floats, nodes: Ints, targets: Ints) -> None:
    (firsts, neighbours), states, row = tally.adjacency, tally.states, 0
    for event in range(len(times)):
        time, node, target = times[event], nodes[event], targets[event]
        while row + 2 < len(tally.times) and tally.times[row + 1] <= time:
            row += 1
        old, new = tally.kinds[states[node]], tally.kinds[target]
        was, becomes = tally.onlookers[states[node]], tally.onlookers[target]
        states[node] = target
        for slot in range(firsts[node], firsts[node + 1]):
            other = states[neighbours[slot]]
            if was != becomes:
                _add(tally, row, time, was, tally.kinds[other], -1.0)
                _add(tally, row, time, becomes, tally.kinds[other], 1.0)
            onlooker = tally.onlookers[other]
            if old != new and onlooker >= 0:
                tally.changes[row, onlooker, old, new] += 1
                _add(tally, row, time, onlooker, old, -1.0)
                _add(tally, row, time, onlooker, new, 1.0)


@inline
def _add(tally: Tally, row: int, time: float, onlooker: int, kind: int, pairs: float) -> None:
    if onlooker >= 0:
        tally.gained[row, onlooker, kind] += pairs
        tally.lags[row, onlooker, kind] += pairs * (tally.times[row + 1] - time)
