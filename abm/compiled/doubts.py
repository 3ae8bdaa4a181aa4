"""Settle the doubtful candidates inside a leap, whose sure events are known only by their number.

A part of a rate that is linear in one count gives each unit between the count's floor and its
ceiling the same rate. Some of those units are filled throughout the leap, and some never. Each of
the others belongs to one sure event: it fills when that event brings an agent in, or empties when
it takes one out. So a candidate picks a unit, and needs the time of at most one event, however many
moves the game has. That time is drawn and noted. The other events stay uniform and independent.
"""

from typing import NamedTuple

import numpy as np

from abm.compiled.leap_rows import (
    COUNTS,
    END,
    FIRST_CELL,
    LIST,
    MOST_CANDIDATES,
    SEEN,
    START,
    TIMED,
)
from abm.compiled.rate_parts import SOURCE, TIME, Parts, Split
from abm.law.rates import Indices, Law
from abm.law.streams import Rng, uniform
from abm.law.timeline import cell_at, set_time
from meanfield.arrays import Floats, Ints
from meanfield.symbolic.jit import inline
from meanfield.symbolic.native import call

WHEN, PART, LEVEL = range(3)  # of a candidate, whose level lies between 0 and its part's bound


class Doubts(NamedTuple):
    """The candidates of a leap, and what it takes to settle them."""

    candidates: Floats
    firsts: Ints  # by state: where its moves begin in `touching`
    touching: Indices  # the moves into and out of each state
    filled: Floats  # by state: the units above the floor that no sure event of the leap can empty
    seen: Floats  # by move: how many of its sure events have a time
    rates: Floats


def new_doubts(law: Law) -> Doubts:
    states, moves = len(law.bystanders), len(law.sources)
    ends = np.concatenate([law.sources, law.targets])
    order = np.argsort(ends, kind="stable")
    firsts = np.searchsorted(ends[order], np.arange(states + 1))
    touching = (order % max(moves, 1)).astype(np.uint32)
    candidates = np.zeros((MOST_CANDIDATES, LEVEL + 1))
    return Doubts(candidates, firsts, touching, np.zeros(states), *np.zeros((2, moves)))


@inline
def settle(
    law: Law,
    parts: Parts,
    split: Split,
    doubts: Doubts,
    floors: Ints,
    row: Floats,
    listed: int,
    rng: Rng,
) -> Rng:
    """Add those of the first `listed` candidates that are accepted to the row, as timed events."""
    sources, targets, filled = law.sources, law.targets, doubts.filled
    fired, timed, cell = row[COUNTS + len(floors) :], LIST, int(row[FIRST_CELL])
    for state in range(len(floors)):
        filled[state] = row[COUNTS + state] - floors[state]
    for move in range(len(fired)):
        filled[sources[move]] -= fired[move]
        doubts.seen[move] = 0.0
    for number in range(listed):
        time, level = doubts.candidates[number, WHEN], doubts.candidates[number, LEVEL]
        part = np.uint32(doubts.candidates[number, PART])
        move, state, weight = parts.moves[part], parts.states[part], split.weights[part]
        if part == parts.firsts[move] + TIME:
            cell = cell_at(law.timeline, cell, time)
            accepted = level < over_time(law, split, doubts.rates, move, part, cell, time)
        else:
            unit = level / abs(weight) - filled[state]
            is_filled, place = unit < 0, doubts.firsts[state]
            while unit >= 0 and place < doubts.firsts[state + 1]:
                other, place = doubts.touching[np.uint64(place)], place + 1
                if unit < fired[other]:
                    rng, when = _time_of(row, doubts.seen, other, unit, rng)
                    is_filled = (when < time) == (targets[other] == state)
                unit -= fired[other]
            accepted = is_filled == (weight > 0)
        # With no branch, which could not be foreseen.
        row[np.uint64(timed)], row[np.uint64(timed + 1)] = time, move
        timed += 2 * accepted
        filled[sources[move]] -= accepted
        filled[targets[move]] += accepted
    for place in range(LIST + 1, timed, 2):
        fired[np.uint32(row[place])] += 1
    row[TIMED] = (timed - LIST) // 2
    return rng


@inline
def _time_of(
    row: Floats, seen: Floats, move: np.uint32, rank: float, rng: Rng
) -> tuple[Rng, float]:
    """Of one of the move's sure events. Those that have been looked at hold the first ranks."""
    if rank < seen[move]:
        place = COUNTS
        while rank >= 0:
            place -= 2
            rank -= row[place + 1] == move
        return rng, row[place]
    rng, through = uniform(rng)
    seen[move] += 1
    row[SEEN] += 1
    free, time = (
        np.uint64(COUNTS - 2 * int(row[SEEN])),
        row[START] + through * (row[END] - row[START]),
    )
    row[free], row[free + np.uint64(1)] = time, move
    return rng, time


@inline
def over_time(
    law: Law, split: Split, rates: Floats, move: np.uint32, part: np.uint32, cell: int, time: float
) -> float:
    """The part of the move's total rate that time alone adds."""
    set_time(law.timeline, cell, time, split.at_start)
    call(law.rates, split.at_start, rates)
    return split.weights[part] * (rates[move] - split.bounds[2 * part])


@inline
def over_counts(
    parts: Parts, split: Split, move: np.uint32, counts: Ints, floors: Ints, ceilings: Ints
) -> float:
    """The sum of the move's parts that are linear in a count."""
    found, first = 0.0, np.int64(parts.firsts[move])
    for part in range(first + SOURCE, parts.firsts[move + 1]):
        state, weight = parts.states[part], split.weights[part]
        if part != first + TIME:
            found += weight * (counts[state] - (floors[state] if weight > 0 else ceilings[state]))
    return found
