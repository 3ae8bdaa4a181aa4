"""Draw many events of a well-mixed population at once, with the exact law.

A window is a span of time, with a quota of events for each move. While no move has passed its
quota the counts lie in a known box, and interval arithmetic bounds each move's total rate there.
rate_parts.py splits that rate into a constant, some simple parts and a small rest, so the move's
events are the sum of three kinds of stream.

- *Sure* events come at the constant rate, whatever happens. Their number in a stretch of time is a
  Poisson number, and their times are uniform and independent.
- *Doubtful* candidates come at the bound on each simple part. One is accepted with the ratio of the
  part, at that very moment, to its bound. doubts.py settles that without knowing the counts.
- *Closing* candidates do the same for the rest, and need all the counts.

A leap is all the events up to the next closing candidate. Doubtful candidates draw on a spare
quota. If a move would pass either quota first, the leap and the window end there, and the later
events are dropped. Each of these is a stopping time, so nothing is approximated, and the choice of
windows changes only the cost.

Quotas follow each move's own flow, so a small count holds back only the moves that depend on it.
With K events in a window the bounds differ by about K/N, and K²/N candidates are doubtful. Windows
keep that to a few dozen, so the events of a leap and the leaps of a replica both grow as √N.
"""

import math
from typing import NamedTuple

import numpy as np

from abm.compiled.doubts import (
    LEVEL,
    PART,
    WHEN,
    Doubts,
    new_doubts,
    over_counts,
    over_time,
    settle,
)
from abm.compiled.leap_rows import COUNTS, END, FIRST_CELL, KEY, LAST, SEEN, START, TIMED, row_width
from abm.compiled.rate_parts import (
    REST,
    SOURCE,
    TIME,
    Parts,
    Split,
    box_slots,
    may_jump,
    new_split,
    parts_of,
    weigh_slopes,
)
from abm.compiled.sampler import BAD_MOVE, CELL, STEPS, Chain, exact_rates, windows_of
from abm.compiled.search import last_passed
from abm.compiled.variates import binomial, order_statistic, poisson
from abm.law.observer import Observer
from abm.law.rates import ROUNDING, Law, first_bad_rate, lumps, rewards, set_share_range, set_shares
from abm.law.setup import Setup
from abm.law.streams import exponential, load, store, uniform
from abm.law.timeline import cell_at, set_span
from meanfield.arrays import Floats
from meanfield.game.model import Model
from meanfield.symbolic.graph import Node, substitute, variable
from meanfield.symbolic.jit import inline, jit_routine
from meanfield.symbolic.native import Kernel, call, compile_kernel

FEWEST_AGENTS = 5000  # among fewer, leaps are too short to pay
LEAP_COST, MOVE_COST = 3.0, 1.5  # of a leap, and of each possible move in it, in single events
DOUBTS = 1.0  # closing candidates in a window, on average
MOST_WORTH = 48.0  # how many doubtful candidates count as one of those
# The error of payoffs grows with a leap's length, so the worth is at most √(N / this).
AGENTS_FOR_WORTH = 400
MARGIN = 3.0  # of a quota over the mean, in standard deviations
SPARE = 1.0  # the spare quota, in the same
WELL_FILLED = 8.0  # only a move whose source holds so many times its quotas has a spare one

_LOG_CAPACITY = 64  # a full log ends a window, so paired runs need the same for every game
_MOST_CREDIT = 50  # leaps that may cost more than they save, before single events take over
_MOST_QUOTA = 1e13  # more than any count, and far from overflowing a sum
_FLOW, _QUOTA, _SPARE, _LOW = range(4)

# The notes: the length of the next window, or 0 after single events; how many events' work the
# leaps have saved; the stop that was next; and room for the result of `undecided`.
SPAN, _CREDIT, _STOP, _UNDECIDED = range(4)


class LeapRules(NamedTuple):
    """Where leaps must stop, and how they are sized."""

    allowed: bool
    stops: Floats
    undecided: Kernel  # from a box to whether a threshold in any integrand may be crossed in it
    leap_cost: float
    move_cost: float
    doubts: float
    margin: float
    spare: float
    worth: float
    well_filled: float
    parts: Parts


class Leaps(NamedTuple):
    """A log of leaps, and the window under way."""

    rows: Floats
    moves: Floats  # each move's expected total rate, what is left of its two quotas, and its low
    notes: Floats
    split: Split
    doubts: Doubts


def may_leap(setup: Setup) -> bool:
    """An open population may grow, and a stock may turn over fast, however small N is."""
    return (10**12 if setup.model.game.is_open else setup.heads) >= FEWEST_AGENTS


def leap_rules(setup: Setup) -> LeapRules:
    model, allowed = setup.model, may_leap(setup)
    recorded = setup.planned(Observer).observables.times
    stops = np.union1d(np.union1d(recorded, model.breakpoints), setup.planned(windows_of).ends)
    undecided = compile_kernel(_undecided(model, setup.n) if allowed else [])
    sizes = LEAP_COST, MOVE_COST, DOUBTS, MARGIN, SPARE, worth(setup.n), WELL_FILLED
    return LeapRules(allowed, stops, undecided, *sizes, parts_of(setup, allowed))


def worth(n: int) -> float:
    return min(max(math.sqrt(n / AGENTS_FOR_WORTH), 1.0), MOST_WORTH)


def _undecided(model: Model, n: int) -> list[Node]:
    """An integrand is read once in a leap, so none may jump there."""
    layout = model.layout
    counts = enumerate(box_slots(layout)["floors"], layout.shares)
    integrals = [m.quantity for m in model.measures.values() if m.statistic == "integral"]
    integrands = substitute(integrals, {share: variable(count) / n for share, count in counts})
    jumps = may_jump(model, integrands + rewards(model) + lumps(model))
    return [] if jumps.equals(0) else [jumps]


def new_leaps(law: Law, rules: LeapRules) -> Leaps:
    rows, moves = np.zeros((_LOG_CAPACITY, row_width(law))), np.zeros((_LOW + 1, len(law.sources)))
    return Leaps(
        rows, moves, np.zeros(_UNDECIDED + 1), new_split(law, rules.parts), new_doubts(law)
    )


@jit_routine
def leap(law: Law, rules: LeapRules, chain: Chain, leaps: Leaps, until: float) -> int:
    """Carry the chain on until the log is full, or leaps stop paying. Returns the leaps logged."""
    counts, marks, sources, parts = chain.counts, chain.marks, law.sources, rules.parts
    quotas, spares, lows = leaps.moves[_QUOTA], leaps.moves[_SPARE], leaps.moves[_LOW]
    candidates, starts = leaps.doubts.candidates, leaps.split.starts
    rng, time, logged = load(chain.rng), chain.clock[0], 0
    next_stop = int(leaps.notes[_STOP])
    if next_stop and rules.stops[next_stop - 1] > time:  # a new replica
        next_stop = 0
    end = doubt = 0.0
    while time < until and logged < len(leaps.rows) and marks[BAD_MOVE] < 0:
        if time >= end:
            while rules.stops[next_stop] <= time:
                next_stop += 1
            stop = min(rules.stops[next_stop], until)
            end, doubt = _open_window(law, rules, chain, leaps, time, stop)
            if end == time:
                leaps.notes[SPAN] = 0.0
                break
        row = leaps.rows[logged]
        fired, logged = row[COUNTS + len(counts) :], logged + 1
        for state in range(len(counts)):
            row[COUNTS + state] = counts[state]

        stop, listed, closing, level = time, 0, -1, 0.0
        while listed < len(candidates):
            rng, wait = exponential(rng)
            stop = stop + wait / doubt if wait < doubt * (end - stop) else end
            if stop >= end:
                break
            rng, draw = uniform(rng)
            part = last_passed(starts, draw * doubt)
            mover, level = parts.moves[part], draw * doubt - starts[part]
            if part == parts.firsts[mover]:
                closing = mover
                break
            candidates[listed, WHEN], candidates[listed, PART] = stop, part
            candidates[listed, LEVEL], listed = level, listed + 1
            spares[mover] -= 1
            if spares[mover] < 0:
                end = stop
                break

        last = -1
        for move in range(len(sources)):
            fired[move] = 0.0
            if lows[move] > 0:
                rng, fired[move] = poisson(rng, lows[move] * (stop - time))
                if fired[move] > quotas[move]:
                    rng, through = order_statistic(rng, quotas[move] + 1, fired[move])
                    for earlier in range(move):
                        rng, fired[earlier] = binomial(rng, fired[earlier], through)
                    last, fired[move], stop = move, quotas[move], time + through * (stop - time)
                quotas[move] -= fired[move]  # too much for an earlier move, if the window ends
        rng, row[KEY] = uniform(rng)
        row[START], row[FIRST_CELL], row[TIMED], row[SEEN] = time, marks[CELL], 0, 0
        row[END] = time = min(stop, end)
        while listed and candidates[listed - 1, WHEN] > time:
            listed -= 1
        if listed:
            rng = settle(law, parts, leaps.split, leaps.doubts, chain.floors, row, listed, rng)
        for move in range(len(sources)):
            events = np.int64(fired[move])
            counts[sources[move]] -= events * (sources[move] != law.outside)
            counts[law.targets[move]] += events
            chain.fired[move] += events
        marks[STEPS] += 4 + len(sources) + listed

        if last < 0 <= closing and _is_in_rest(law, parts, chain, leaps, closing, level, time):
            last = closing
        row[LAST] = last
        if last >= 0:
            counts[sources[last]] -= sources[last] != law.outside
            counts[law.targets[last]] += 1
            chain.fired[last] += 1
            quotas[last] -= 1
            end = time if quotas[last] < 0 else end
    store(rng, chain.rng)
    chain.clock[0], leaps.notes[_STOP] = time, next_stop
    return logged


@inline
def _is_in_rest(
    law: Law, parts: Parts, chain: Chain, leaps: Leaps, move: int, level: float, time: float
) -> bool:
    """Whether a closing candidate is accepted."""
    agents, split, part = chain.counts[law.sources[move]], leaps.split, parts.firsts[move] + TIME
    if agents == 0:
        return False
    exact_rates(law, chain, time)
    if not -ROUNDING <= chain.rates[move] < np.inf:
        chain.marks[BAD_MOVE] = move
        return False
    mover = np.uint32(move)
    level += leaps.moves[_LOW, move]
    level += over_counts(parts, split, mover, chain.counts, chain.floors, chain.ceilings)
    if part < parts.firsts[move + 1] and split.weights[part]:
        level += over_time(
            law, split, leaps.doubts.rates, mover, np.uint32(part), chain.marks[CELL], time
        )
    return level < agents * chain.rates[move]


@inline
def _open_window(
    law: Law, rules: LeapRules, chain: Chain, leaps: Leaps, time: float, stop: float
) -> tuple[float, float]:
    """Returns its end and the rate of all candidates. It ends at once if leaps do not pay."""
    flows, notes, box = leaps.moves[_FLOW], leaps.notes, leaps.split.box
    span, credit = notes[SPAN], notes[_CREDIT]
    chain.marks[CELL] = cell_at(law.timeline, chain.marks[CELL], time)
    afresh = span == 0  # whether the flows come from the exact rates, or from the last window
    while True:
        if afresh:
            exact_rates(law, chain, time * (1 + 2.0**-51))
            chain.marks[BAD_MOVE] = first_bad_rate(law, chain.counts, chain.rates)
            if chain.marks[BAD_MOVE] >= 0:
                return time, 0.0
        flow, cost = 0.0, rules.leap_cost
        for move in range(len(flows)):
            if afresh:
                agents = chain.counts[law.sources[move]]
                flows[move] = agents * max(chain.rates[move], 0.0) if agents else 0.0
            if flows[move] > 0:
                flow, cost = flow + flows[move], cost + rules.move_cost
        if span == 0:
            span, credit = (2 + 4 * cost) / flow, 0.0
        end = min(time + span, stop)
        length = end - time
        if not length > 0:
            return time, 0.0

        _draw_box(law, rules, chain, leaps, length)
        set_span(law.timeline, chain.marks[CELL], time, end, box)
        call(law.bounds, box, chain.bounds)
        call(rules.parts.bounds, box, leaps.split.bounds)
        middle, doubt, rest, suspect = _split_rates(rules.parts, chain, leaps.split, leaps.moves)
        doubts = (rest + (doubt - rest) / rules.worth) * length
        loose = not (doubts < 4 * rules.doubts and middle * length < _MOST_QUOTA)
        if rules.undecided.size and not loose:
            call(rules.undecided, box, notes[_UNDECIDED:])
            loose = notes[_UNDECIDED] != 0

        # The flows may be out of date. And a negative rate brings no candidates, so it is sought.
        if (loose or suspect) and not afresh:
            afresh = True
        elif loose:
            span, credit = length / (2 if doubts < 16 * rules.doubts else 4), credit - cost
            if credit < 0 or span * flow < cost:
                return time, 0.0
        else:
            credit += middle * length - cost * (2 + doubts)
            if end < stop:
                span *= min(2.0, math.sqrt(rules.doubts / doubts))
            notes[SPAN], notes[_CREDIT] = span, min(credit, _MOST_CREDIT * cost)
            return time if credit < 0 else end, doubt


@inline
def _draw_box(law: Law, rules: LeapRules, chain: Chain, leaps: Leaps, length: float) -> None:
    """Set the quotas for a window of this length, and the counts that they allow."""
    counts, floors, ceilings, moves = chain.counts, chain.floors, chain.ceilings, leaps.moves
    for state in range(len(counts)):
        floors[state] = ceilings[state] = counts[state]
    for move in range(len(law.sources)):
        source, mean = law.sources[move], min(moves[_FLOW, move] * length, _MOST_QUOTA)
        deviation, taken = math.sqrt(mean), source != law.outside
        quota, spare = np.floor(mean + rules.margin * deviation), np.ceil(rules.spare * deviation)
        if quota == 0 or counts[source] < rules.well_filled * (quota + spare) * taken:
            spare = 0.0
        moves[_QUOTA, move], moves[_SPARE, move] = quota, spare
        floors[source] -= np.int64(quota + spare) * taken
        ceilings[law.targets[move]] += np.int64(quota + spare)
    split = leaps.split
    for state in range(len(counts)):
        split.floors[state] = floors[state] = max(floors[state], 0)
        split.ceilings[state] = ceilings[state]
        set_share_range(law, state, floors[state], ceilings[state], split.box)
    set_shares(law, counts, split.at_start)


@inline
def _split_rates(
    parts: Parts, chain: Chain, split: Split, moves: Floats
) -> tuple[float, float, float, bool]:
    """Weigh the parts of each move's total rate.

    Returns the middle of the bounds on the sum of those rates, the rate of all candidates, that of
    the closing ones, and whether any rate may be negative.
    """
    counts, floors, ceilings, weights = chain.counts, chain.floors, chain.ceilings, split.weights
    middle, doubt, rests, suspect = 0.0, 0.0, 0.0, False
    for move in range(moves.shape[1]):
        first, after = np.int64(parts.firsts[move]), np.int64(parts.firsts[move + 1])
        source, least, most = (
            parts.states[first],
            chain.bounds[move],
            chain.bounds[moves.shape[1] + move],
        )
        floor, ceiling = floors[source], ceilings[source]
        if not least >= 0:
            least, suspect = 0.0, suspect or ceiling > 0
        most = least if most < least else most
        low, high = floor * least if floor else 0.0, ceiling * most if ceiling else 0.0
        # A move with no quota ends the window, and is cheaper to leave to closing candidates.
        sure = low if moves[_QUOTA, move] else 0.0
        rest, own, sloped = high - sure, 0.0, False
        if moves[_SPARE, move] > 0 and floor > 0:
            rest, own = ceiling * (most - least), least
            if after > first + TIME:
                base, error = weigh_slopes(parts, split, move, counts, floors, ceilings)
                below, mean = counts[source] - floor, (least + most) / 2
                error += (most - mean) * max(below, ceiling - counts[source])
                base -= mean * below + error
                if base > 0 and 2 * error < rest:
                    sure, rest, own, sloped = base, 2 * error, mean, True
        moves[_FLOW, move], moves[_LOW, move] = (low + high) / 2, sure
        weights[first + SOURCE], split.starts[first + REST] = own, doubt
        split.starts[first + SOURCE] = doubt + rest
        middle, rests = middle + (low + high) / 2, rests + rest
        doubt += rest + own * (ceiling - floor)
        for part in range(first + TIME, after):
            split.starts[part], state = doubt, parts.states[part]
            if not sloped:
                weights[part] = 0.0
            elif part == first + TIME:
                doubt += weights[part] * (split.bounds[2 * part + 1] - split.bounds[2 * part])
            else:
                doubt += abs(weights[part]) * (ceilings[state] - floors[state])
    return middle, doubt, rests, suspect
