"""Find the next event among agents who each have their own rates, exactly, by thinning.

Interval arithmetic bounds the rate of each edge over a stretch of time and over all the controls
that agents now hold. A candidate picks an edge by those bounds and an agent of its source at
random, and is accepted with the ratio of that agent's own rate to the bound. As in stepper.py the
wait is carried across pauses, so pausing changes nothing.
"""

import numpy as np

from abm.law.individuals.agents import NUMBER, PLAIN, TIERS
from abm.law.individuals.kernels import EXCESS, PLAYING
from abm.law.individuals.updates import (
    CHANGED,
    EDGE,
    LOGGED,
    NOBODY,
    PERIOD,
    TARGET,
    Replica,
    settled_copy,
)
from abm.law.rates import ROUNDING
from abm.law.stepper import AGENT, BAD_MOVE, CELL, LUMP, NOW, STEPS, WAIT, next_candidate, pick
from abm.law.streams import load, store, uniform
from abm.law.timeline import cell_at, set_span, set_time
from meanfield.arrays import Floats, Ints
from meanfield.symbolic.columns import ColumnKernel, run_along
from meanfield.symbolic.jit import inline, jit_in_place
from meanfield.symbolic.native import call, evaluate
from meanfield.symbolic.pinned import Pinned, contents
from meanfield.symbolic.routines import invoke

_STEPS_A_CALL = 16_384
_GAUSS = 0.5 / 3**0.5  # how far each of Gauss's two points is from the middle
_SHORT = 1 / 16  # of a cell: over less, the middle alone is as good as those two points


@jit_in_place
def next_event(pinned: Pinned[Replica], until: float, tell_signals: bool) -> int:
    """Go on to the next event and return its edge, or −1 if the clock stopped without one.

    The agent and its lump are noted in the clock. A move is not carried out: the caller changes
    the counts, and notes the change in the marks. A signal is, and is returned only on request.
    A replica that has a log carries out its moves too, and stops when the log is full.

    Any change in the marks is taken in first, even if `until` is the present.
    """
    run = contents(pinned)
    law, clock, reviews, marks = run.rules.law, run.clock, run.rules.reviews, run.clock.marks
    rng, wait, told = load(clock.rng), clock.readings[WAIT], -1
    last_step, end, cell = marks[STEPS] + _STEPS_A_CALL, -1.0, marks[CELL]
    guided = False
    while told < 0:
        if run.marks[CHANGED] != NOBODY:
            invoke(run.routines.take_in, (run, _period(run)))
        start = clock.readings[NOW]
        if run.marks[PERIOD] + 1 < len(reviews) and start == reviews[run.marks[PERIOD] + 1]:
            _next_period(run)
        log_is_full = 0 < run.marks[LOGGED] == len(run.log.times)
        if start >= until or marks[STEPS] >= last_step or log_is_full:
            break
        marks[STEPS] += 1
        if start >= end:  # a new stretch, which lies in one cell and one period
            cell = marks[CELL] = cell_at(law.timeline, marks[CELL], start)
            end = min(law.timeline.edges[cell + 1], reviews[run.marks[PERIOD] + 1])
            began = max(law.timeline.edges[cell], reviews[run.marks[PERIOD]])
            set_span(law.timeline, cell, began, end, clock.box)
            guided = _load_guide(run, cell)
        faced = run.scratch.guided if guided else clock.inputs
        bound = _bound(run, faced)
        if marks[BAD_MOVE] >= 0:
            break
        rng, time, wait = next_candidate(rng, wait, bound, start, min(end, until))
        _pass_time(run, cell, time)
        if not wait < 0:
            continue
        rng, draw = uniform(rng)
        edge = pick(law, clock.counts, clock.outputs, draw * bound)
        if edge < 0:
            continue
        rng, draw = uniform(rng)
        source, found = np.int64(law.sources[edge]), run.scratch.outputs
        place = run.agents.starts[TIERS * source] + int(draw * clock.counts[source])
        place = min(
            place, len(run.agents.places) - 1
        )  # for a stock or an arrival, one who has left
        if guided:
            set_time(law.timeline, cell, time, faced)
        run_along(run.rules.kernels.rates, edge, faced, run.agents.table, place, place + 1, found)
        if not -ROUNDING <= found[0] < np.inf:
            marks[BAD_MOVE], clock.outputs[edge] = edge, found[0]
            break
        rng, draw = uniform(rng)
        if draw * clock.outputs[edge] < found[0]:
            marks[AGENT], clock.readings[LUMP] = run.agents.tags[place, NUMBER], found[1]
            told = edge if _happen(run, edge, place, tell_signals) else -1
    store(rng, clock.rng)
    clock.readings[WAIT] = wait
    return told


@jit_in_place
def look_at(pinned: Pinned[Replica], place: int) -> None:
    """Put a copy of the agent, as it is at present, into the spare place. Changes nothing else."""
    run = contents(pinned)
    settled_copy(run, place, _period(run))


def pay_terminal_rewards(run: Replica) -> None:
    agents, clock, rules = run.agents, run.clock, run.rules
    _add_terminal_excess(rules.kernels.terminal, clock.inputs, agents.table, agents.starts)
    occupied = clock.counts > 0
    clock.earned[occupied] += evaluate(rules.law.terminal, clock.inputs)[occupied]


@jit_in_place
def _add_terminal_excess(kernel: ColumnKernel, inputs: Floats, table: Floats, starts: Ints) -> None:
    for state in range(len(starts) // TIERS):
        first, last = starts[TIERS * state], starts[TIERS * state + PLAIN]
        run_along(kernel, state, inputs, table, first, last, inputs[:0])


@inline
def _period(run: Replica) -> int:
    """The last one lasts through the horizon itself."""
    return min(run.marks[PERIOD], len(run.worlds) - 1)


@inline
def _happen(run: Replica, edge: int, place: int, tell_signals: bool) -> bool:
    """Carry out the edge, unless that is for the caller to do. Returns whether to tell it."""
    law, clock, log, marks = run.rules.law, run.clock, run.log, run.marks
    source, target, is_move = law.sources[edge], law.targets[edge], edge < len(run.fired)
    if is_move and not len(log.times):
        return True
    marks[CHANGED], marks[TARGET], marks[EDGE] = place, target, edge
    if is_move:
        kept = clock.earned[source] - clock.earned[target]
        run.agents.table[EXCESS, place] += kept + clock.readings[LUMP]
        clock.counts[source] -= 1
        clock.counts[target] += 1
        run.fired[edge] += 1
        row, marks[LOGGED] = marks[LOGGED], marks[LOGGED] + 1
        log.times[row], log.sources[row], log.targets[row] = clock.readings[NOW], source, target
        log.moves[row] = edge
    return tell_signals and not is_move


@inline
def _pass_time(run: Replica, cell: int, time: float) -> None:
    """Move the clock on, and add up the areas and what an agent in each state earns on the way."""
    law, clock, areas, earned = run.rules.law, run.clock, run.areas, run.clock.earned
    start, rewards = clock.readings[NOW], run.scratch.outputs
    short = time - start < _SHORT * (law.timeline.edges[cell + 1] - law.timeline.edges[cell])
    weight = time - start if short else (time - start) / 2
    for point in range(1 if short else 2):
        through = 0.5 if short else 0.5 + (2 * point - 1) * _GAUSS
        set_time(law.timeline, cell, start + through * (time - start), clock.inputs)
        for slot in run.rules.changing:
            areas[slot] += weight * clock.inputs[slot]
        if run.rules.pays:
            call(law.rewards, clock.inputs, rewards)
            for state in range(len(earned)):
                if clock.counts[state]:  # the reward of an empty state may be undefined
                    earned[state] += weight * rewards[state]
    set_time(law.timeline, cell, time, clock.inputs)
    clock.readings[NOW] = time


@inline
def _next_period(run: Replica) -> None:
    """Note the world of the period that ends, which held the areas at its start, and review."""
    ended, worlds, reviews = run.marks[PERIOD], run.worlds, run.rules.reviews
    for slot in range(len(run.areas) if ended >= 0 else 0):
        worlds[ended, 0, slot] = run.areas[slot] - worlds[ended, 0, slot]
        worlds[ended, 1, slot] = run.clock.inputs[slot]
        if ended + 1 < len(worlds):
            worlds[ended + 1, 0, slot] = run.areas[slot]
    run.marks[PERIOD] += 1
    invoke(run.routines.review, (run, max(ended, 0), _period(run)))
    if len(run.calibration):
        around = reviews[min(ended + 2, len(worlds))] - reviews[max(ended, 0)]
        invoke(run.routines.calibrate, (run, around / 2))


@inline
def _load_guide(run: Replica, cell: int) -> bool:
    """Whether agents face the mean field in this cell. If so, it is written into the scratch."""
    guide = run.rules.guide
    if not len(guide) or np.isnan(guide[cell, 0]):
        return False
    for slot in range(guide.shape[1]):
        run.scratch.guided[slot] = guide[cell, slot]
    return True


@inline
def _bound(run: Replica, faced: Floats) -> float:
    """The rate of candidates. The clock's outputs get the bound on each edge."""
    law, clock, box, size = run.rules.law, run.clock, run.clock.box, len(run.clock.inputs)
    layout, total = law.timeline.layout, 0.0
    box[layout.agent_weight] = box[size + layout.agent_weight] = faced[layout.agent_weight]
    for slot in range(layout.shares, layout.values):
        box[slot] = box[size + slot] = faced[slot]
    for slot in range(run.rules.controls.first_moment, size):
        box[slot] = box[size + slot] = faced[slot]
    call(law.bounds, box, clock.outputs)
    for edge in range(len(law.sources)):
        count = clock.counts[law.sources[edge]]
        if count:
            if not clock.outputs[edge] < np.inf:
                clock.outputs[edge] = _bound_agent_by_agent(run, edge)
            if not -ROUNDING <= clock.outputs[edge] < np.inf:
                clock.marks[BAD_MOVE] = edge
            total += count * max(clock.outputs[edge], 0.0)
    return total


@inline
def _bound_agent_by_agent(run: Replica, edge: int) -> float:
    """Among a few agents, a range of controls may put a zero under a fraction that none does."""
    controls, agents, box, size = run.rules.controls, run.agents, run.scratch.box, len(run.areas)
    for slot in range(2 * size):
        box[slot] = run.clock.box[slot]
    highest, source, bounds = 0.0, run.rules.law.sources[edge], run.scratch.outputs
    first, last = agents.starts[TIERS * source], agents.starts[TIERS * (source + 1)]
    if first == last:  # a stock or an arrival, whose bound no agent's controls can narrow
        return run.clock.outputs[edge]
    for place in range(first, last):
        for control, entry in enumerate(controls.entries[source]):
            if entry >= 0:
                slot = controls.first_slot + 2 * entry
                value = agents.table[PLAYING + control, place]
                box[slot] = box[size + slot] = 1.0 - np.isnan(value)
                box[slot + 1] = box[size + slot + 1] = value if box[slot] else 0.0
        call(run.rules.law.bounds, box, bounds)
        if not bounds[edge] < np.inf:
            return bounds[edge]
        highest = max(highest, bounds[edge])
    return highest
