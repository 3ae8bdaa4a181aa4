"""Read a replica's counts and outcomes off its leaps, as the observer does off single events.

Given their numbers, the untimed events of a leap have independent, uniform times. So they change
the mean count linearly in time, and an integral is that of the quantity at the mean counts.

Extremes are exact. A leap whose bound could beat the best value so far is put aside, and later cut
in half: each of its untimed events falls in the first half with chance ½. The halves that could
still beat the best are cut again, down to single events. This is done late, because during growth
every leap beats all before it. Each piece draws from a key that its parent gave it, so the path
inside a leap is the same whichever pieces are looked at, and all outcomes see that one path.
"""

from typing import NamedTuple

import numpy as np

from abm.compiled.leap_rows import (
    COUNTS,
    END,
    FIRST_CELL,
    KEY,
    LAST,
    LIST,
    SEEN,
    START,
    TIMED,
    lead,
    shift,
)
from abm.compiled.leaps import leap_rules
from abm.compiled.means import with_means_bounded
from abm.compiled.variates import binomial
from abm.law.observer import AREA, MOST, WHEN, Observables, Observed, Observer, record
from abm.law.rates import Law, bounds_of
from abm.law.setup import Setup
from abm.law.streams import keyed, uniform
from abm.law.timeline import Timeline, cell_at, set_span, set_time
from meanfield.arrays import Floats, Ints
from meanfield.game.model import Model
from meanfield.symbolic.graph import ZERO, Node, apply, substitute, total, variable
from meanfield.symbolic.jit import inline, jit_routine
from meanfield.symbolic.layout import Blocks, Layout
from meanfield.symbolic.native import Kernel, call, compile_kernel

PENDING_NUMBERS = 2**17  # of the leaps that are put aside: 1 MB

SIZE, EMPTYING = range(2)

_PIECES_A_CALL = 1 << 16
_DEEPEST = 128  # halvings of a leap; two of 2⁴⁰ events stay together so long with chance 2⁻⁴⁸


class LeapOutcomes(NamedTuple):
    """The observer's quantities, as kernels on leaps."""

    extremes: Kernel  # from `_slots` to each quantity at a leap's start, and then its upper bound
    integrands: Kernel  # from an input with counts in place of the shares
    until: Floats  # of each quantity: when its extreme is no longer followed, and its integral
    timed: bool


class Pending(NamedTuple):
    """The leaps of a replica under way that may hold an extreme, as a stack."""

    rows: Floats
    marks: Ints  # how many there are, and whether they are being looked into
    inputs: Floats
    at_start: Floats  # the part of the inputs that is a kernel's input at the start of a leap
    of_leap: Floats  # and the part that holds its counts and events
    outputs: Floats


def leap_outcomes(setup: Setup) -> LeapOutcomes:
    model, observer = setup.model, setup.planned(Observer)
    plan, layout = observer.observables, model.layout
    extremes: list[Node] = []
    integrands: list[Node] = []
    if setup.planned(leap_rules).allowed:
        counts = model.share_nodes()
        shares = {layout.shares + state: count / setup.n for state, count in enumerate(counts)}
        quantities = [_dot(weights, counts) for weights in plan.weights]
        quantities += substitute(with_means_bounded(model, observer.curved), shares)
        if plan.integrated.any():
            integrands = [
                q if i else ZERO for q, i in zip(quantities, plan.integrated, strict=True)
            ]
        if not plan.integrated.all():
            extremes = _levels_and_bounds(model, quantities, plan.weights)
    until = np.stack([plan.until * ~plan.integrated, plan.until * plan.integrated])
    kernels = compile_kernel(extremes), compile_kernel(integrands)
    return LeapOutcomes(*kernels, until, plan.timed)


def _dot(weights: Floats, nodes: list[Node]) -> Node:
    return total(weight * node for weight, node in zip(weights.tolist(), nodes, strict=True))


def _slots(layout: Layout, moves: int) -> Blocks:
    """The input of `LeapOutcomes.extremes`, after the low ends of a box."""
    return layout.blocks(highs=layout.size, start=layout.size, counts=layout.states, fired=moves)


def _levels_and_bounds(model: Model, quantities: list[Node], weights: Floats) -> list[Node]:
    """`quantities` read counts in place of shares. The first ones are linear, with `weights`."""
    layout, slots = model.layout, _slots(model.layout, len(model.moves))
    counts, fired = ([variable(slot) for slot in slots[name]] for name in ("counts", "fired"))
    start = dict(enumerate(map(variable, slots["start"])))
    levels = substitute(quantities, start | dict(enumerate(counts, layout.shares)))

    gains = (
        weights[:, [m.target for m in model.moves]] - weights[:, [m.source for m in model.moves]]
    )
    highest = [levels[row] + _dot(np.maximum(gain, 0), fired) for row, gain in enumerate(gains)]
    floors, ceilings = counts.copy(), counts.copy()
    for move, events in zip(model.moves, fired, strict=True):
        floors[move.source] -= ZERO if move.is_arrival else events
        ceilings[move.target] += events
    box = dict(enumerate([apply("max", floor, 0.0) for floor in floors], layout.shares))
    box |= dict(enumerate(ceilings, slots["highs"][layout.shares]))
    curved = quantities[len(weights) :]
    return levels + highest + substitute(bounds_of(model, curved, signed=True)[len(curved) :], box)


def new_pending(law: Law, outcomes: LeapOutcomes, log: Floats) -> Pending:
    leaps, width = log.shape
    capacity = PENDING_NUMBERS // width + leaps + _DEEPEST if outcomes.extremes.size else 0
    slots = _slots(law.timeline.layout, len(law.sources))
    inputs = np.zeros(slots.size)
    return Pending(
        np.empty((capacity, width)),
        np.zeros(2, dtype=np.int64),
        inputs,
        inputs[slots.at("start")],
        inputs[slots["counts"].start :],
        np.zeros(2 * outcomes.until.shape[1]),
    )


@inline
def record_leaps(
    plan: Observables, observed: Observed, replica: int, log: Floats, leaps: int
) -> None:
    """Leaps stop at every recording time, so the start of each holds what is to be recorded."""
    counts, tally, marks = observed.counts, observed.tally, observed.marks
    for leap in range(leaps):
        while marks[0] < len(plan.times) and plan.times[marks[0]] <= log[leap, START]:
            for state in range(len(counts)):
                counts[state] = np.int64(log[leap, COUNTS + state])
            record(observed, replica)
        if len(tally) > 1:
            for move in range(len(plan.columns) - 1):
                sure = np.int64(log[leap, COUNTS + len(counts) + move])
                tally[plan.columns[move]] += sure + (move == log[leap, LAST])


@jit_routine
def integrate(
    law: Law, outcomes: LeapOutcomes, pending: Pending, figures: Floats, log: Floats, leaps: int
) -> None:
    """Add to the integrals by the midpoint rule, in each cell of the timeline that a leap meets."""
    timeline, inputs, states = law.timeline, pending.inputs, len(law.bystanders)
    for leap in range(leaps):
        row = log[leap]
        cell, start = int(row[FIRST_CELL]), row[START]
        while start < row[END]:
            cell = cell_at(timeline, cell, start)
            end = min(row[END], timeline.edges[cell + 1])
            through = ((start - row[START]) + (end - start) / 2) / (row[END] - row[START])
            counts = inputs[timeline.layout.shares :]
            for state in range(states):
                counts[state] = row[COUNTS + state]
            for move in range(len(law.sources)):
                shift(law, move, through * row[COUNTS + states + move], counts)
            for place in range(LIST, LIST + 2 * int(row[TIMED]), 2):
                early = lead(row, row[place], start, end) / (end - start)
                shift(law, int(row[place + 1]), early, counts)
            set_time(timeline, cell, (start + end) / 2, inputs)
            call(outcomes.integrands, inputs, pending.outputs)
            for quantity in range(len(figures)):
                if start < outcomes.until[1, quantity]:
                    figures[quantity, AREA] += (end - start) * pending.outputs[quantity]
            start = end


@jit_routine
def follow_extremes(
    law: Law,
    outcomes: LeapOutcomes,
    pending: Pending,
    figures: Floats,
    log: Floats,
    leaps: int,
    finish: bool,
) -> int:
    """Take in the first `leaps` of the log, and return how many pieces were looked at.

    With `finish`, or once the stack is nearly full, it is emptied. That may take several calls,
    which must bring no more leaps.
    """
    rows, size, pieces = pending.rows, pending.marks[SIZE], 0
    crowded = size + leaps + len(log) + _DEEPEST > len(rows)
    emptying = finish or crowded or pending.marks[EMPTYING] > 0
    while leaps or (size and emptying and pieces < _PIECES_A_CALL):
        pieces += 1
        # The latest comes first, since during growth it rules out all the others.
        fresh = leaps > 0
        leaps, size = leaps - fresh, size - (not fresh)
        row = log[leaps] if fresh else rows[size]
        if _may_hold_extreme(law.timeline, outcomes, pending, figures, row):
            if fresh:
                _put_aside(row, rows[size])
                size += 1
            elif size + 1 < len(rows):
                size += _halve(law, row, rows[size + 1])
    pending.marks[SIZE], pending.marks[EMPTYING] = size, emptying and size > 0
    return pieces


@inline
def _may_hold_extreme(
    timeline: Timeline, outcomes: LeapOutcomes, pending: Pending, figures: Floats, row: Floats
) -> bool:
    """Note each quantity at the row's start, and say whether more of the row has to be seen."""
    inputs, outputs, start = pending.inputs, pending.outputs, row[START]
    if outcomes.timed:
        cell = cell_at(timeline, int(row[FIRST_CELL]), start)
        set_span(timeline, cell, start, row[END], inputs)
        set_time(timeline, cell, start, pending.at_start)
        pending.at_start[timeline.layout.time] = inputs[timeline.layout.time]  # after any jump
    for column in range(len(pending.of_leap)):
        pending.of_leap[column] = row[COUNTS + column]
    call(outcomes.extremes, inputs, outputs)
    wanted = False
    for quantity in range(len(figures)):
        if start < outcomes.until[0, quantity]:
            level, highest = outputs[quantity], outputs[len(figures) + quantity]
            most, when = figures[quantity, MOST], figures[quantity, WHEN]
            if level > most or (level == most and start < when):
                most, when = level, start
            elif np.isnan(level):
                most = when = np.nan
            figures[quantity, MOST], figures[quantity, WHEN] = most, when
            beaten = highest < most or (highest == most and start >= when) or np.isnan(most)
            wanted = wanted or not beaten
    return wanted


@inline
def _put_aside(row: Floats, copy: Floats) -> None:
    """The copy has all its timed events at the front of its list."""
    front, back = LIST + 2 * int(row[TIMED]), 2 * int(row[SEEN])
    for column in range(front):
        copy[column] = row[column]
    for column in range(back):
        copy[front + column] = row[COUNTS - back + column]
    for column in range(COUNTS, len(row)):
        copy[column] = row[column]
    copy[TIMED], copy[SEEN] = row[TIMED] + row[SEEN], 0.0


@inline
def _halve(law: Law, later: Floats, earlier: Floats) -> int:
    """Cut the row `later` in two, at its event if it has only one. Returns how many rows result."""
    first, timed, events = len(later) - len(law.sources), int(later[TIMED]), 0.0
    fired, early, rng = later[first:], earlier[first:], keyed(later[KEY])
    _put_aside(later, earlier)
    for move in range(len(fired)):
        events += fired[move]
    if events == 0:
        return 0
    rng, earlier[KEY] = uniform(rng)
    rng, later[KEY] = uniform(rng)
    rng, through = uniform(rng)
    middle = later[START] + (through if events == 1 else 0.5) * (later[END] - later[START])
    middle = later[LIST] if events == timed == 1 else middle
    for place in range(LIST + 1, LIST + 2 * timed, 2):
        fired[int(later[place])] -= 1
    for move in range(len(fired)):
        rng, early[move] = binomial(rng, fired[move], 0.5)
        fired[move] -= early[move]
    earlier[TIMED] = later[TIMED] = 0.0
    apart = later[START] < middle < later[END]  # if not, rounding has given them all one time
    for place in range(LIST, LIST + 2 * timed, 2):
        time, mover = later[place], later[place + 1]
        half = earlier if (time < middle if apart else place < LIST + timed) else later
        free = LIST + 2 * int(half[TIMED])
        half[free], half[free + 1] = time, mover
        half[TIMED] += 1
        half[first + int(mover)] += 1
    for move in range(len(fired)):
        if events == 1:  # it comes between the two
            shift(law, move, early[move] + fired[move], later[COUNTS:])
            early[move] = fired[move] = earlier[TIMED] = later[TIMED] = 0.0
        shift(law, move, early[move], later[COUNTS:])
    earlier[END] = later[START] = middle
    return 2
