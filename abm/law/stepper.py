"""Find the next event among agents whose counts may be changed at any moment.

Until the next event the counts stand still and only time moves the rates. Candidates arrive at a
rate that bounds their sum over a stretch of time, and each is accepted with the ratio of the true
sum to that bound. The exponential wait is carried across stretches and pauses, so pausing changes
nothing. On the way, Gauss's two-point rule adds up what an agent in each state has earned.

Moves that nobody is asked or told about need no pause. They are carried out on the counts and
logged, with the agent who makes each, and the caller then moves those agents all in one go.
"""

from typing import NamedTuple

import numpy as np

from abm.law.observer import Log
from abm.law.rates import Law, first_bad_rate, new_inputs, read_rates, set_share_range, set_shares
from abm.law.streams import Rng, Words, exponential, load, store, uniform
from abm.law.timeline import cell_at, set_span, set_time
from meanfield.arrays import Bools, Floats, Ints
from meanfield.symbolic.jit import inline, jit_in_place
from meanfield.symbolic.native import call
from meanfield.symbolic.pinned import Pinned, contents

NOW, LUMP, WAIT = range(3)  # the readings of a clock
AGENT, STEPS, BAD_MOVE, CELL = range(4)  # its marks

_HALVINGS = 40
_STEPS_A_CALL = 4096
_GAUSS = (0.5 - 0.5 / 3**0.5, 0.5 + 0.5 / 3**0.5)


class Clock(NamedTuple):
    counts: Ints
    earned: Floats  # by an agent who had been in each state whenever anybody was
    rng: Words
    readings: Floats
    marks: Ints
    box: Floats
    inputs: Floats
    outputs: Floats


class Stepper(NamedTuple):
    """A clock, and where it notes the moves that it carries out itself."""

    law: Law
    clock: Clock
    pays: bool
    unwatched: Bools  # by move
    log: Log  # whose last row is left to the caller
    logged: Ints  # how many rows are in use
    places: Ints  # by row: who moves, of those in the source
    banked: Floats  # by row: the lump, and what the source has earned beyond the target


def new_clock(law: Law, counts: Ints, earned: Floats, rng: Words) -> Clock:
    outputs = np.zeros(max(len(counts), 2 * len(law.sources)))
    readings, marks = np.array([0.0, 0.0, -1.0]), np.array([0, 0, -1, 0], dtype=np.int64)
    return Clock(counts, earned, rng, readings, marks, new_inputs(law, 2), new_inputs(law), outputs)


@jit_in_place
def next_move(pinned: Pinned[Stepper], until: float) -> int:
    """Go on to the next watched event and return its move, or −1 if the clock stopped first.

    The event is not carried out. Its lump, and who of those in its source is to move, are noted.
    """
    stepper = contents(pinned)
    law, clock = stepper.law, stepper.clock
    timeline, counts, marks, outputs = law.timeline, clock.counts, clock.marks, clock.outputs
    rng, time, wait = load(clock.rng), clock.readings[NOW], clock.readings[WAIT]
    chosen, last_step = -1, marks[STEPS] + _STEPS_A_CALL
    while chosen < 0 and time < until and marks[STEPS] < last_step:
        set_shares(law, counts, clock.inputs)
        for state in range(len(counts)):
            set_share_range(law, state, counts[state], counts[state], clock.box)
        marks[STEPS] += 1
        cell = marks[CELL] = cell_at(timeline, marks[CELL], time)
        end, bound = _bound(law, clock, cell, time)
        if marks[BAD_MOVE] >= 0:
            break
        start = time
        rng, time, wait = next_candidate(rng, wait, bound, start, min(end, until))
        if stepper.pays:
            _earn(law, clock, cell, start, time)
        if wait < 0:
            _exact_rates(law, clock, cell, time)
            if marks[BAD_MOVE] >= 0:
                break
            rng, draw = uniform(rng)
            chosen = pick(law, counts, outputs, draw * bound)
        if chosen >= 0:
            rng, draw = uniform(rng)
            marks[AGENT] = int(draw * counts[law.sources[chosen]])
            call(law.lumps, clock.inputs, outputs)
            clock.readings[LUMP] = outputs[chosen]
            if stepper.unwatched[chosen] and stepper.logged[0] + 1 < len(stepper.places):
                _carry_out(stepper, chosen, time)
                chosen = -1
    store(rng, clock.rng)
    clock.readings[NOW], clock.readings[WAIT] = time, wait
    return chosen


@inline
def _carry_out(stepper: Stepper, move: int, time: float) -> None:
    law, clock, log, row = stepper.law, stepper.clock, stepper.log, stepper.logged[0]
    source, target = law.sources[move], law.targets[move]
    clock.counts[source] -= source != law.outside
    clock.counts[target] += 1
    log.times[row], log.sources[row], log.targets[row], log.moves[row] = time, source, target, move
    stepper.places[row] = clock.marks[AGENT]
    stepper.banked[row] = clock.earned[source] + clock.readings[LUMP] - clock.earned[target]
    stepper.logged[0] = row + 1


@inline
def next_candidate(
    rng: Rng, wait: float, bound: float, start: float, end: float
) -> tuple[Rng, float, float]:
    """Use up an exponential `wait` at the rate `bound`, or draw one first if it is negative.

    Returns the time reached and what is left of the wait, which is negative at a candidate.
    """
    if wait < 0:
        rng, wait = exponential(rng)
    if wait < bound * (end - start):
        return rng, min(start + wait / bound, end), -1.0
    return rng, end, wait - bound * (end - start)


@inline
def pick(law: Law, counts: Ints, rates: Floats, draw: float) -> int:
    """The move in whose part of the total rate `draw` falls, or −1 if it lies above them all."""
    for move in range(len(law.sources)):
        if counts[law.sources[move]]:
            draw -= counts[law.sources[move]] * max(rates[move], 0.0)
            if draw < 0:
                return move
    return -1


@inline
def _exact_rates(law: Law, clock: Clock, cell: int, time: float) -> None:
    read_rates(law, cell, time, clock.counts, clock.inputs, clock.outputs)
    clock.marks[BAD_MOVE] = first_bad_rate(law, clock.counts, clock.outputs)


@inline
def _total(law: Law, counts: Ints, rates: Floats) -> float:
    total = 0.0
    for move in range(len(law.sources)):
        if counts[law.sources[move]] and not rates[move] <= 0:
            total += counts[law.sources[move]] * rates[move]
    return total


@inline
def _bound(law: Law, clock: Clock, cell: int, time: float) -> tuple[float, float]:
    """Halve the cell around `time` until its bound is close. Returns its end and that bound."""
    counts, outputs = clock.counts, clock.outputs
    start, end = law.timeline.edges[cell], law.timeline.edges[cell + 1]
    for _ in range(_HALVINGS):
        set_span(law.timeline, cell, start, end, clock.box)
        call(law.bounds, clock.box, outputs)
        low, high = _total(law, counts, outputs), _total(law, counts, outputs[len(law.sources) :])
        # A negative rate brings no candidates, so it has to be looked for.
        if first_bad_rate(law, counts, outputs) >= 0 or not high < np.inf:
            _exact_rates(law, clock, cell, time)
        if clock.marks[BAD_MOVE] >= 0 or high * (end - start) < 8 or high < 2 * low:
            return end, high
        middle = (start + end) / 2
        start, end = (start, middle) if time < middle else (middle, end)
    _exact_rates(law, clock, cell, time)
    return end, _total(law, counts, outputs)


@inline
def _earn(law: Law, clock: Clock, cell: int, start: float, end: float) -> None:
    for through in _GAUSS:
        set_time(law.timeline, cell, start + through * (end - start), clock.inputs)
        call(law.rewards, clock.inputs, clock.outputs)
        for state in range(len(clock.counts)):
            if clock.counts[state]:  # the reward of an empty state may be undefined
                clock.earned[state] += clock.outputs[state] * (end - start) / 2
