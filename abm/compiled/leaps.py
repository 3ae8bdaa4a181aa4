"""Draw many events of a well-mixed population at once, with the exact law.

A window is a span of time, with a quota of events for each move. While no move has passed its
quota the counts lie in a known box, and interval arithmetic bounds each move's total rate there:
lowₘ ≤ countₘ·rₘ ≤ highₘ. So the move's events are the sum of two streams.

- *Sure* events come at the constant rate lowₘ, whatever happens. Their number in a stretch of time
  is a Poisson number, and their times are uniform and independent.
- *Doubtful* candidates come at the rate highₘ − lowₘ. One is accepted with probability
  (countₘ·rₘ − lowₘ) / (highₘ − lowₘ), at the counts of that very moment.

A leap is all the sure events up to the next doubtful candidate. If a move would pass its quota
first, the leap and the window end with that event, and the later ones are dropped. Each of these
is a stopping time, so nothing is approximated, and the choice of windows changes only the cost.

Quotas follow each move's own flow, so a small count holds back only the moves that depend on it.
With K events in a window the bounds differ by about K/N, and K²/N candidates are doubtful. Windows
keep that near one, so a leap has about √N events and a replica about √N leaps.
"""

import math
from typing import NamedTuple

import numpy as np

from abm.compiled.sampler import BAD_MOVE, CELL, STEPS, Chain, exact_rates, windows_of
from abm.compiled.variates import binomial, order_statistic, poisson
from abm.law.observer import Observer
from abm.law.rates import ROUNDING, Indices, Law, bounds_of, first_bad_rate, lumps, rewards
from abm.law.setup import Setup
from abm.law.streams import exponential, load, store, uniform
from abm.law.timeline import cell_at, set_span
from meanfield.arrays import Floats
from meanfield.game.model import Model
from meanfield.symbolic.graph import Node, apply, ordered, slots_read, substitute, total, variable
from meanfield.symbolic.jit import inline, jit_routine
from meanfield.symbolic.native import Kernel, call, compile_kernel

# A leap is a row: its start and end, the cell of the timeline at its start, the move of an event
# at its very end or −1, a random key for the order of its events, and from `COUNTS` on the counts
# at its start and then the number of sure events of each move.
START, END, FIRST_CELL, LAST, KEY, COUNTS = range(6)

FEWEST_AGENTS = 5000  # among fewer, leaps are too short to pay
LEAP_COST, MOVE_COST = 3.0, 1.5  # of a leap, and of each possible move in it, in single events
DOUBTS = 1.5  # doubtful candidates in a window, on average
MARGIN = 3.0  # of a quota over the mean, in standard deviations

_LOG_CAPACITY = 128  # a full log ends a window, so paired runs need the same for every game
_MOST_CREDIT = 50  # leaps that may cost more than they save, before single events take over
_MOST_QUOTA = 1e13  # more than any count, and far from overflowing a sum
_FLOW, _QUOTA, _LOW, _GAP = range(4)

# The notes: the length of the next window, or 0 after single events; how many events' work the
# leaps have saved; and room for the result of `undecided`.
SPAN, _CREDIT, _UNDECIDED = range(3)


class LeapRules(NamedTuple):
    """Where leaps must stop, and how they are sized."""

    allowed: bool
    stops: Floats
    undecided: Kernel  # from a box to whether a threshold in any integrand may be crossed in it
    leap_cost: float
    move_cost: float
    doubts: float
    margin: float


class Leaps(NamedTuple):
    """A log of leaps, and the window under way."""

    rows: Floats
    moves: Floats  # each move's expected total rate, what is left of its quota, low and high − low
    notes: Floats


def may_leap(setup: Setup) -> bool:
    """An open population may grow, and a stock may turn over fast, however small N is."""
    return (10**12 if setup.model.game.is_open else setup.heads) >= FEWEST_AGENTS


def leap_rules(setup: Setup) -> LeapRules:
    model, allowed = setup.model, may_leap(setup)
    recorded = setup.planned(Observer).observables.times
    stops = np.union1d(np.union1d(recorded, model.breakpoints), setup.planned(windows_of).ends)
    undecided = compile_kernel(_undecided(model, setup.n) if allowed else [])
    return LeapRules(allowed, stops, undecided, LEAP_COST, MOVE_COST, DOUBTS, MARGIN)


def _undecided(model: Model, n: int) -> list[Node]:
    """An integrand is read once in a leap, so none may jump there. The values hold the counts."""
    layout = model.layout
    shares = range(layout.shares, layout.values)
    integrals = [m.quantity for m in model.measures.values() if m.statistic == "integral"]
    integrands = substitute(integrals, {s: variable(s + layout.states) / n for s in shares})
    steps = [
        apply("lt", 0.0, node.args[0] ** 2) if node.op == "select" else node
        for node in ordered(integrands + rewards(model) + lumps(model))
        if node.op in ("lt", "le", "floor", "select")
    ]
    steps = [s for s in steps if any(layout.shares <= k < layout.crowd for k in slots_read([s]))]
    bounds = bounds_of(model, steps, signed=True)
    return [total(bounds[len(steps) :]) - total(bounds[: len(steps)])] if steps else []


def new_leaps(law: Law) -> Leaps:
    width = COUNTS + len(law.bystanders) + len(law.sources)
    rows = np.zeros((_LOG_CAPACITY, width))
    return Leaps(rows, np.zeros((4, len(law.sources))), np.zeros(3))


@jit_routine
def leap(law: Law, rules: LeapRules, chain: Chain, leaps: Leaps, until: float) -> int:
    """Carry the chain on until the log is full, or leaps stop paying. Returns the leaps logged."""
    counts, marks, bounds, sources = chain.counts, chain.marks, chain.bounds, law.sources
    quotas, lows, gaps = leaps.moves[_QUOTA], leaps.moves[_LOW], leaps.moves[_GAP]
    rng, time, moves, logged = load(chain.rng), chain.clock[0], len(sources), 0
    next_stop = np.searchsorted(rules.stops, time)
    while time < until and logged < len(leaps.rows) and marks[BAD_MOVE] < 0:
        while rules.stops[next_stop] <= time:
            next_stop += 1
        end, doubt = _open_window(
            law, rules, chain, leaps, time, min(rules.stops[next_stop], until)
        )
        if end == time:
            leaps.notes[SPAN] = 0.0
            break
        while time < end and logged < len(leaps.rows):
            row = leaps.rows[logged]
            fired, logged = row[COUNTS + len(counts) :], logged + 1
            for state in range(len(counts)):
                row[COUNTS + state] = counts[state]
            rng, row[KEY] = uniform(rng)
            rng, wait = exponential(rng)
            stop = time + wait / doubt if wait < doubt * (end - time) else end

            last = -1
            for move in range(moves):
                fired[move] = 0.0
                if lows[move] > 0:
                    rng, fired[move] = poisson(rng, lows[move] * (stop - time))
                    if fired[move] > quotas[move]:
                        rng, part = order_statistic(rng, quotas[move] + 1, fired[move])
                        for earlier in range(move):
                            rng, fired[earlier] = binomial(rng, fired[earlier], part)
                        last, fired[move], stop = move, quotas[move], time + part * (stop - time)
            for move in range(moves):
                events = np.int64(fired[move])
                counts[sources[move]] -= events * (sources[move] != law.outside)
                counts[law.targets[move]] += events
                chain.fired[move] += events
                quotas[move] -= fired[move]
            row[START], row[FIRST_CELL], time = time, marks[CELL], min(stop, end)

            if last < 0 and time < end:
                rng, draw = uniform(rng)
                draw, move = draw * doubt, 0
                while draw >= gaps[move] and move + 1 < moves:
                    draw -= gaps[move]
                    move += 1
                draw, agents = draw + lows[move], counts[sources[move]]
                if draw < agents * bounds[move]:
                    last = move
                elif draw < agents * bounds[moves + move]:
                    exact_rates(law, chain, time)
                    if not -ROUNDING <= chain.rates[move] < np.inf:
                        marks[BAD_MOVE], end = move, time
                    elif draw < agents * chain.rates[move]:
                        last = move
            row[END], row[LAST] = time, last
            if last >= 0:
                counts[sources[last]] -= sources[last] != law.outside
                counts[law.targets[last]] += 1
                chain.fired[last] += 1
                quotas[last] -= 1
                if quotas[last] < 0:
                    break
    store(rng, chain.rng)
    chain.clock[0] = time
    marks[STEPS] += logged * (4 + moves)
    return logged


@inline
def _open_window(
    law: Law, rules: LeapRules, chain: Chain, leaps: Leaps, time: float, stop: float
) -> tuple[float, float]:
    """Returns its end and the rate of doubtful candidates. It ends at once if leaps do not pay."""
    flows, quotas, notes = leaps.moves[_FLOW], leaps.moves[_QUOTA], leaps.notes
    span, credit = notes[SPAN], notes[_CREDIT]
    chain.marks[CELL] = cell_at(law.timeline, chain.marks[CELL], time)
    afresh = span == 0  # whether the flows come from the exact rates, or from the last window
    while True:
        if afresh and not _read_flows(law, chain, flows, time):
            return time, 0.0
        flow, cost = 0.0, rules.leap_cost
        for move in range(len(flows)):
            if flows[move] > 0:
                flow, cost = flow + flows[move], cost + rules.move_cost
        if span == 0:
            span, credit = (2 + 4 * cost) / flow, 0.0
        end = min(time + span, stop)
        length = end - time
        if not length > 0:
            return time, 0.0

        for move in range(len(flows)):
            mean = flows[move] * length
            quotas[move] = min(np.floor(mean + rules.margin * math.sqrt(mean)), _MOST_QUOTA)
        _draw_box(law, chain, quotas, time, end)
        call(law.bounds, chain.box, chain.bounds)
        middle, doubt, suspect = _split_rates(law.sources, chain, leaps.moves)
        doubts = doubt * length
        loose = not (doubts < 4 * rules.doubts and middle * length < _MOST_QUOTA)
        if rules.undecided.size and not loose:
            call(rules.undecided, chain.box, notes[_UNDECIDED:])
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
def _read_flows(law: Law, chain: Chain, flows: Floats, time: float) -> bool:
    """Work out each move's total rate just after `time`. Returns whether all of them are rates."""
    exact_rates(law, chain, time * (1 + 2.0**-51))
    chain.marks[BAD_MOVE] = first_bad_rate(law, chain.counts, chain.rates)
    for move in range(len(flows)):
        agents = chain.counts[law.sources[move]]
        flows[move] = agents * max(chain.rates[move], 0.0) if agents else 0.0
    return chain.marks[BAD_MOVE] < 0


@inline
def _split_rates(sources: Indices, chain: Chain, moves: Floats) -> tuple[float, float, bool]:
    """Returns the middle of the total rate's bounds, its doubtful part, and if any may be < 0."""
    bounds, middle, doubt, suspect = chain.bounds, 0.0, 0.0, False
    for move in range(len(sources)):
        floor, ceiling = chain.floors[sources[move]], chain.ceilings[sources[move]]
        if not bounds[move] >= 0:
            bounds[move], suspect = 0.0, suspect or ceiling > 0
        low = floor * bounds[move] if floor else 0.0
        high = ceiling * bounds[len(sources) + move] if ceiling else 0.0
        high = low if high < low else high
        # A move with no quota ends the window, and is cheaper to treat as doubtful.
        sure = low if moves[_QUOTA, move] else 0.0
        moves[_FLOW, move], moves[_LOW, move], moves[_GAP, move] = (
            (low + high) / 2,
            sure,
            high - sure,
        )
        middle, doubt = middle + (low + high) / 2, doubt + (high - sure)
    return middle, doubt, suspect


@inline
def _draw_box(law: Law, chain: Chain, quotas: Floats, time: float, end: float) -> None:
    layout, box, floors, ceilings = law.timeline.layout, chain.box, chain.floors, chain.ceilings
    for state in range(layout.states):
        floors[state] = ceilings[state] = chain.counts[state]
    for move in range(len(quotas)):
        floors[law.sources[move]] -= np.int64(quotas[move]) * (law.sources[move] != law.outside)
        ceilings[law.targets[move]] += np.int64(quotas[move])
    for state in range(layout.states):
        floor, ceiling, seen = max(floors[state], 0), ceilings[state], law.bystanders[state]
        floors[state] = floor
        box[layout.shares + state] = (floor + seen) * law.agent_weight
        box[layout.size + layout.shares + state] = (ceiling + seen) * law.agent_weight
        box[layout.values + state], box[layout.size + layout.values + state] = floor, ceiling
    set_span(law.timeline, chain.marks[CELL], time, end, box)
