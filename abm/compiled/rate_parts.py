"""Split a move's total rate over a window into parts that are cheap to sample.

Let x be the counts, x⁰ those at the window's start, and n the count of the move's source. By the
mean value theorem the total rate n·r(x, t) is

    low  +  Σₛ wₛ·(xₛ − floorₛ, or ceilingₛ − xₛ)  +  n⁰·(r(x⁰, t) − its least)  +  a rest,

where no part is negative, and the weights wₛ are the middles of interval bounds on its slopes. The
rest is of second order in the window's length, and zero for a constant rate. Where the slopes are
not to be had, as at a threshold, all that they would explain is left in the rest.
"""

import math
from typing import NamedTuple

import numpy as np

from abm.compiled.search import new_thresholds
from abm.law.rates import Indices, Law, bounds_of, new_inputs, rates, shares_read
from abm.law.setup import Setup
from meanfield.arrays import Floats, Ints
from meanfield.game.model import Model
from meanfield.symbolic.calculus import gradient
from meanfield.symbolic.graph import (
    ZERO,
    Node,
    apply,
    ordered,
    slots_read,
    substitute,
    total,
    variable,
)
from meanfield.symbolic.intervals import Interval
from meanfield.symbolic.jit import inline
from meanfield.symbolic.layout import Blocks, Layout
from meanfield.symbolic.native import Kernel, compile_kernel

# A move's parts, in order. A constant rate has the first two, and any other has all, with a slope
# for each state that it reads.
REST, SOURCE, TIME, SLOPES = range(4)

_SLOPES_A_MOVE, _FREE_SLOPES = 4, 100  # beyond these, bounding the slopes costs more than it saves


class Parts(NamedTuple):
    """What is the same in every window."""

    firsts: Indices  # by move: its first part
    moves: Indices  # by part
    states: Indices  # by part: the count that it is linear in
    bounds: Kernel  # from `Split.box` to the low and the high of each part's rate or slope


class Split(NamedTuple):
    """The parts in the window under way."""

    box: Floats  # with all the `box_slots`, of which the next three are views
    at_start: Floats  # a kernel's input, with the shares at the window's start
    floors: Floats  # of the counts
    ceilings: Floats
    bounds: Floats
    weights: Floats  # by part. One that is negative goes with the room under the ceiling.
    starts: Floats  # where each part's share of the candidates' rate begins


def parts_of(setup: Setup, needed: bool) -> Parts:
    model = setup.model
    sloped = _sloped(model) if needed else {}
    states = [
        [move.source] * 2 + ([move.source, *sloped[number]] if number in sloped else [])
        for number, move in enumerate(model.moves)
    ]
    sizes = np.array(list(map(len, states)), dtype=np.int64)
    # Agents with filters shift their controls, perhaps below 0.
    signed = setup.population is not None or bool((setup.policy.points < 0).any())
    return Parts(
        np.append(0, sizes.cumsum()).astype(np.uint32),
        np.repeat(np.arange(len(sizes), dtype=np.uint32), sizes),
        np.array([state for some in states for state in some], dtype=np.uint32),
        model.kernel(_signed_bounds if signed else _bounds) if needed else compile_kernel([]),
    )


def new_split(law: Law, parts: Parts) -> Split:
    slots, size = box_slots(law.timeline.layout), len(parts.moves)
    box = np.pad(new_inputs(law, 3), (0, slots.size - slots["at_start"].stop))
    at_start, floors, ceilings = (box[slots.at(x)] for x in ("at_start", "floors", "ceilings"))
    by_part = np.zeros(2 * size), np.zeros(size), new_thresholds(size)
    return Split(box, at_start, floors, ceilings, *by_part)


def box_slots(layout: Layout) -> Blocks:
    """What follows the low ends of a window's box."""
    size, states = layout.size, layout.states
    return layout.blocks(highs=size, at_start=size, floors=states, ceilings=states)


def _sloped(model: Model) -> dict[int, list[int]]:
    """The moves whose rates change, each with the states that it reads."""
    changing = {move: rate for move, rate in enumerate(rates(model)) if not rate.is_constant}
    read = {move: shares_read(model, [rate]) for move, rate in changing.items()}
    if sum(map(len, read.values())) <= _SLOPES_A_MOVE * len(model.moves) + _FREE_SLOPES:
        return read
    return {move: states for move, states in read.items() if len(states) <= _SLOPES_A_MOVE}


def _bounds(model: Model, signed: bool = False) -> list[Node]:
    layout, sloped, nodes = model.layout, _sloped(model), list[Node]()
    slots = box_slots(layout)
    shares = range(layout.shares, layout.values)
    frozen = {s: variable(slots["at_start"][s]) for s in shares}
    formulas = rates(model)
    for move, rate in enumerate(formulas):
        nodes += [ZERO] * 2
        if move in sloped:
            slopes = gradient(rate, [shares[state] for state in sloped[move]])
            nodes += substitute([rate], frozen)
            nodes += [slope * variable(layout.agent_weight) for slope in slopes]
    found = bounds_of(model, nodes, signed)
    lows, highs, first = found[: len(nodes)], found[len(nodes) :], 0
    for move, rate in enumerate(formulas):
        if move in sloped:  # the theorem does not hold across a jump
            highs[first + TIME] += apply("select", may_jump(model, [rate]), math.inf, 0.0)
        first += SLOPES + len(sloped[move]) if move in sloped else TIME
    return [end for ends in zip(lows, highs, strict=True) for end in ends]


def _signed_bounds(model: Model) -> list[Node]:
    return _bounds(model, signed=True)


def may_jump(model: Model, nodes: list[Node]) -> Node:
    """From a box to 0, if no change of the counts in it makes any node jump.

    A node may read the counts themselves, from the slots of their `floors`.
    """
    layout, slots = model.layout, box_slots(model.layout)
    ends = zip(slots["floors"], slots["ceilings"], strict=True)
    counts = {low: Interval(variable(low), variable(high), True) for low, high in ends}
    moving = {*range(layout.shares, layout.values), *counts}
    steps = [
        apply("lt", 0.0, node.args[0] ** 2) if node.op == "select" else node
        for node in ordered(nodes)
        if node.op in ("lt", "le", "floor", "select", "interpolate")
    ]
    steps = [s for s in steps if moving & slots_read([s])]
    bounds = bounds_of(model, steps, signed=True, more=counts)
    return total(bounds[len(steps) :]) - total(bounds[: len(steps)])


@inline
def weigh_slopes(
    parts: Parts, split: Split, move: int, counts: Ints, floors: Ints, ceilings: Ints
) -> tuple[float, float]:
    """Set the weights of the move's slopes.

    Returns the least of n⁰·r that they give, and how far the truth may lie to either side of that.
    """
    first, bounds = np.int64(parts.firsts[move]), split.bounds
    agents = counts[parts.states[first]]
    least, error = agents * bounds[2 * (first + TIME)], 0.0
    for part in range(first + SLOPES, parts.firsts[move + 1]):
        state, low, high = parts.states[part], bounds[2 * part], bounds[2 * part + 1]
        below, above = counts[state] - floors[state], ceilings[state] - counts[state]
        split.weights[part] = weight = agents * (low + high) / 2
        least -= max(weight * below, -weight * above)
        error += agents * (high - low) / 2 * max(below, above)
    split.weights[first + TIME] = agents
    return least, error if bounds[2 * (first + TIME) + 1] < np.inf else np.inf
