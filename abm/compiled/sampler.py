"""Draw the events of a well-mixed population exactly, by thinning.

A window is a span of time and a box of counts. Interval arithmetic bounds the rate of each move
over it, lowₘ ≤ rₘ ≤ highₘ. Candidates then arrive at the constant rate Σ ceilingₘ·highₘ, and one
for move m is accepted with probability countₘ·rₘ / (ceilingₘ·highₘ). The bounds settle most
candidates without rₘ being worked out: this is rejection-based simulation, with time in the box.
A window ends when a count leaves the box or the time is up. Its size changes the cost, not the law.
"""

import math
from typing import NamedTuple

import numpy as np

from abm.compiled.search import last_passed, new_thresholds
from abm.law.observer import Log
from abm.law.rates import (
    ROUNDING,
    Law,
    first_bad_rate,
    new_inputs,
    rates,
    read_rates,
    set_share_range,
)
from abm.law.setup import Setup
from abm.law.streams import Words, exponential, load, store, uniform
from abm.law.timeline import cell_at, gridded_policy, set_span, set_times, timeline_of
from meanfield.arrays import Bools, Floats, Ints
from meanfield.game.breakpoints import of_time_alone
from meanfield.symbolic.graph import Node, ordered, slots_read, substitute, variable
from meanfield.symbolic.jit import inline, jit_routine
from meanfield.symbolic.native import call, compile_kernel, evaluate

CELL, SHRINK, STEPS, BAD_MOVE = range(4)  # the marks of a chain

_REACH = 1.0  # how far a count may move in a window, as a multiple of its square root
_SHRUNK_SPAN = 1 / 200  # of the horizon: a window that has been halved once lasts half of this
_SMALLEST = 40  # halvings of a window, after which nothing changes within it
_PATIENCE = 64  # rejections beyond four an event, after which a window is too loose
_STEPS_A_CALL = 1 << 16


class Windows(NamedTuple):
    """How large windows are, unless their bounds turn out loose."""

    ends: Floats  # when a window that opens in each cell ends
    hulls: Floats  # the least and the greatest of each control until then


class Chain(NamedTuple):
    """A replica under way."""

    counts: Ints
    fired: Ints
    rng: Words
    clock: Floats
    marks: Ints
    floors: Ints
    ceilings: Ints
    starts: Floats  # where each move's part of the candidates' rate begins
    box: Floats
    bounds: Floats
    inputs: Floats
    rates: Floats


def windows_of(setup: Setup) -> Windows:
    """Cells share a window while all that varies with time moves by less than the counts may.

    The ranges of the controls depend on the policy alone, and where a window opens depends on the
    past alone. That keeps two runs of one seed together until their games differ.
    """
    model, (edges, _, layout) = setup.model, setup.planned(timeline_of)
    policy, formulas = setup.planned(gridded_policy), rates(model)
    slots = slots_read(formulas)
    read = [layout.crowd + decision in slots for decision in range(layout.decisions)]
    firsts = np.flatnonzero(_openings(policy.points[:, :, read], setup.n))
    least = np.minimum.reduceat(policy.points.min(axis=1), firsts)
    greatest = np.maximum.reduceat(policy.points.max(axis=1), firsts)
    inside = edges[:-1, None] + np.diff(edges)[:, None] * [1e-6, 0.5, 1 - 1e-6]
    block = np.searchsorted(policy.times[firsts], inside[:, 1], side="right") - 1

    opens = (np.diff(block, prepend=-1) > 0) | np.isin(edges[:-1], model.breakpoints)
    if layout.time in slots:
        terms = evaluate(compile_kernel(_terms_in_time(formulas, layout.time)), inside[..., None])
        opens |= _openings(np.where(np.isfinite(terms), terms, 0.0), setup.n)
    ends = np.append(edges[:-1][opens], edges[-1])[np.cumsum(opens)]
    return Windows(ends, np.stack([least, greatest], axis=1)[block].copy())


def _openings(path: Floats, n: int) -> Bools:
    """The cells that start a window, given some functions of time at three points of each."""
    before = np.concatenate([path[:1, :1], path[:-1, 2:]])
    size = np.maximum(np.maximum.accumulate(np.abs(path).max(axis=1)), 1e-300)
    change = (np.ptp(np.concatenate([before, path], axis=1), axis=1) / size).max(axis=1, initial=0)
    opens = np.diff(np.floor(np.cumsum(change) * math.sqrt(n + 400) / 2), prepend=-1) > 0
    opens[1:] |= (change[1:] > 0) & (change[:-1] == 0)
    return opens


def _terms_in_time(formulas: list[Node], time: int) -> list[Node]:
    """The largest parts of `formulas` that read nothing but the time, as functions of slot 0."""
    alone = set(of_time_alone(formulas, time))
    parts = [arg for node in ordered(formulas) if node not in alone for arg in node.args]
    terms = [node for node in dict.fromkeys(formulas + parts) if node in alone]
    return substitute([node for node in terms if not node.is_constant], {time: variable(0)})


def new_chain(law: Law) -> Chain:
    states, moves = len(law.bystanders), len(law.sources)
    return Chain(
        counts=np.zeros(states, dtype=np.int64),
        fired=np.zeros(moves, dtype=np.int64),
        rng=np.zeros(4, dtype=np.uint64),
        clock=np.zeros(1),
        marks=np.zeros(4, dtype=np.int64),
        floors=np.zeros(states, dtype=np.int64),
        ceilings=np.zeros(states, dtype=np.int64),
        starts=new_thresholds(moves),
        box=new_inputs(law, 2),
        bounds=np.zeros(2 * moves),
        inputs=new_inputs(law),
        rates=np.zeros(moves),
    )


@jit_routine
def sample(law: Law, windows: Windows, chain: Chain, log: Log, until: float) -> int:
    """Carry the chain on for a while, and return the events logged. A window ends at `until`."""
    counts, starts, bounds, marks = chain.counts, chain.starts, chain.bounds, chain.marks
    moves, capacity = np.uint64(len(law.sources)), len(log.times)
    rng, time = load(chain.rng), chain.clock[0]
    events = wasted = 0
    while time < until and events < capacity and wasted < _STEPS_A_CALL:
        end, total = _open_window(law, windows, chain, time)
        if marks[BAD_MOVE] >= 0:
            break
        mean_wait, patience = 1 / total, _PATIENCE - 4 * events
        wasted += 4
        while True:
            rng, wait = exponential(rng)
            time += wait * mean_wait
            if not time < end:
                time = end
                break
            rng, draw = uniform(rng)
            draw *= total
            move = last_passed(starts, draw)
            draw -= starts[move]
            source, target = law.sources[move], law.targets[move]
            agents = counts[source]
            if draw >= agents * bounds[move]:
                accepted = draw < agents * bounds[moves + move]
                if accepted:
                    exact_rates(law, chain, time)
                    if not -ROUNDING <= chain.rates[move] < np.inf:
                        marks[BAD_MOVE], wasted = move, _STEPS_A_CALL
                        break
                    accepted = draw < agents * chain.rates[move]
                if not accepted:
                    wasted += 1
                    patience -= 1
                    if patience + 4 * events < 0:
                        marks[SHRINK] = min(marks[SHRINK] + 2, _SMALLEST)
                        break
                    continue
            counts[source] = agents - (source != law.outside)
            counts[target] += 1
            chain.fired[move] += 1
            event = np.uint64(events)
            log.times[event], log.sources[event], log.targets[event] = time, source, target
            log.moves[event] = move
            events += 1
            outside = (agents <= chain.floors[source]) | (counts[target] > chain.ceilings[target])
            if outside | (events == capacity):
                break
        marks[SHRINK] = max(marks[SHRINK] - 1, 0)
    store(rng, chain.rng)
    chain.clock[0] = time
    marks[STEPS] += events + wasted
    return events


@inline
def exact_rates(law: Law, chain: Chain, time: float) -> None:
    cell = chain.marks[CELL] = cell_at(law.timeline, chain.marks[CELL], time)
    read_rates(law, cell, time, chain.counts, chain.inputs, chain.rates)


@inline
def _open_window(law: Law, windows: Windows, chain: Chain, time: float) -> tuple[float, float]:
    """Bound the rates from `time` on. Returns until when, and the rate of candidates."""
    marks, bounds, moves = chain.marks, chain.bounds, len(law.sources)
    marks[CELL] = cell_at(law.timeline, marks[CELL], time)
    while True:
        end = _draw_box(law, windows, chain, time)
        call(law.bounds, chain.box, bounds)
        if marks[SHRINK] == _SMALLEST:
            exact_rates(law, chain, time)
            for move in range(moves):
                bounds[move] = bounds[moves + move] = chain.rates[move]
        total, doubtful = 0.0, False
        for move in range(moves):
            chain.starts[move] = total
            agents, high = chain.ceilings[law.sources[move]], bounds[moves + move]
            if agents and not high <= 0:
                total += agents * high
            if not bounds[move] >= 0:
                bounds[move], doubtful = 0.0, doubtful or agents > 0
        # A negative rate brings no candidates, so it has to be looked for.
        if doubtful or not total < np.inf:
            exact_rates(law, chain, time)
            marks[BAD_MOVE] = first_bad_rate(law, chain.counts, chain.rates)
        if total < np.inf or marks[BAD_MOVE] >= 0 or marks[SHRINK] == _SMALLEST:
            return end, total
        marks[SHRINK] += 1


@inline
def _draw_box(law: Law, windows: Windows, chain: Chain, time: float) -> float:
    timeline, box, cell, shrink = law.timeline, chain.box, chain.marks[CELL], chain.marks[SHRINK]
    layout = timeline.layout
    for state in range(layout.states):
        count = chain.counts[state]
        reach = int(_REACH * math.sqrt(count + 1)) >> shrink
        floor, ceiling = max(count - reach, 0), count + reach
        chain.floors[state], chain.ceilings[state] = floor, ceiling
        set_share_range(law, state, floor, ceiling, box)
    if shrink:
        span = _SHRUNK_SPAN * timeline.edges[-1] / (1 << shrink)
        end = min(windows.ends[cell], time + span)
        set_span(timeline, cell, time, end, box)
        return end
    set_times(layout, time, windows.ends[cell], box)
    for decision in range(layout.decisions):
        box[layout.crowd + decision] = windows.hulls[cell, 0, decision]
        box[layout.size + layout.crowd + decision] = windows.hulls[cell, 1, decision]
    return windows.ends[cell]
