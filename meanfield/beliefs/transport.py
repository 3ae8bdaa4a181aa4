"""The forward and backward equations on a grid of beliefs.

Let αₛ(t, b) be the value to an agent who believes b and really is in s, so that b·α is the value of
the belief. With the filter's drift f, the rates q of the edges and the income r,

    −∂αₛ/∂t = rₛ + Σ q (α at the edge's target and the belief after it − αₛ) + f·∇αₛ − ρ αₛ.

The masses μₛ(t, b) of the population obey the transposed equation, so that on any grid the shares
add up to 1. At the best policy b·∇α = 0, as nobody could gain by holding another belief. The best
control therefore maximises b·(r + Σ q (…)), and no slope in the belief is needed to find it.

Both equations take classical Runge–Kutta steps, with every class visited at once at each node.
"""

from math import inf
from typing import NamedTuple

from meanfield.arrays import Floats, Ints
from meanfield.beliefs.grid import Grid, Stencil, differentiate, interpolate
from meanfield.beliefs.observations import (
    UNSEEN,
    Observations,
    class_size,
    filter_drifts,
    posterior,
)
from meanfield.numerics.argmax import Chooser, choose, improve
from meanfield.numerics.runge_kutta import STAGES, offset_of, weight_of
from meanfield.symbolic.jit import inline, jit_in_place
from meanfield.symbolic.layout import Layout
from meanfield.symbolic.native import Kernel, call

# How the backward equation treats the table of controls.
KEEP, CHOOSE, CHOOSE_BY_GIVEN_VALUES = range(3)

_HALFWAY = (5 / 24, 1 / 6, 1 / 6, -1 / 24)  # each stage's weight in half a step


class Equations(NamedTuple):
    """One game's formulas. A *world* is a row of their inputs, with the moments at its end."""

    layout: Layout
    seen: Observations
    discount: float
    terms: Kernel  # each edge's rate, each edge's likelihood, and each state's income
    terminal: Kernel
    features: Kernel
    owners: Ints  # of the moments
    deciders: Ints  # the class that makes each decision
    chooser: Chooser
    # The first slot of each block that follows the layout:
    moments: int
    belief: int
    landings: int


class Work(NamedTuple):
    stencil: Stencil
    inputs: Floats
    actual: Floats  # the terms
    believed: Floats
    likelihoods: Floats
    drifts: Floats
    features: Floats
    extremes: Floats  # the least and the most of each feature
    choosing: Floats
    # By node and state:
    point: Floats
    slopes: Floats
    change: Floats
    halfway: Floats


@jit_in_place
def forward(
    equations: Equations,
    grid: Grid,
    work: Work,
    worlds: Floats,
    widths: Floats,
    table: Floats,
    masses: Floats,
) -> None:
    """Carry `masses[0]` to each later edge, and write the `worlds` that the table brings about.

    `worlds` is indexed by cell, sample and slot, and `table` by cell, sample, node and decision.
    """
    for cell in range(len(widths)):
        for stage in range(STAGES):
            sample = (stage + 1) // 2
            world, controls = worlds[cell, sample], table[cell, sample]
            _shift(masses[cell], work.slopes, offset_of(stage) * widths[cell], work.point)
            _sum_up(equations, grid, work, work.point, controls, world)
            work.slopes.fill(0.0)
            for node in range(len(grid.beliefs)):
                _evaluate(equations, work, world, controls[node], work.actual)
                _scatter(equations, grid, work, node)
            _add_stage(work, stage, widths[cell])
        _shift(masses[cell], work.change, 1.0, masses[cell + 1])
        _shift(masses[cell], work.halfway, 1.0, work.point)
        _sum_up(equations, grid, work, work.point, table[cell, 1], worlds[cell, 1])
        _sum_up(equations, grid, work, masses[cell + 1], table[cell, 2], worlds[cell, 2])


@jit_in_place
def backward(
    equations: Equations,
    believed_terms: Kernel,
    grid: Grid,
    work: Work,
    worlds: Floats,
    believed: Floats,
    widths: Floats,
    table: Floats,
    values: Floats,
    given: Floats,
    mode: int,
) -> None:
    """Carry `values[-1]` to each earlier edge, for an agent who lives in `worlds`.

    Its filter takes it to be in the worlds `believed`, with the rates `believed_terms`. By `mode`
    it keeps to the table or writes its choices there, which it may make in the believed worlds by
    the values `given` at the edges.
    """
    edges = len(equations.seen.sources)
    same = believed.ctypes.data == worlds.ctypes.data
    for cell in range(len(widths) - 1, -1, -1):
        for stage in range(STAGES):
            sample = 2 - (stage + 1) // 2
            _shift(values[cell + 1], work.slopes, offset_of(stage) * widths[cell], work.point)
            if mode == CHOOSE_BY_GIVEN_VALUES:
                _mix(given[cell], given[cell + 1], sample / 2, work.halfway)
            for node in range(len(grid.beliefs)):
                controls, supposed = table[cell, sample, node], believed[cell, sample]
                _load(equations, work, supposed, controls)
                call(believed_terms, work.inputs, work.believed)
                for edge in range(edges):
                    work.likelihoods[edge] = work.believed[edges + edge]
                if mode == CHOOSE_BY_GIVEN_VALUES:
                    _land(equations, grid, work, node, work.halfway)
                    _choose(equations, grid, work, node, work.halfway, controls, stage)
                _land(equations, grid, work, node, work.point)
                if mode == CHOOSE:
                    _choose(equations, grid, work, node, work.point, controls, stage)
                if mode != KEEP:
                    call(believed_terms, work.inputs, work.believed)
                if not same:
                    for slot in range(worlds.shape[2]):
                        if not equations.layout.own <= slot < equations.layout.size:
                            work.inputs[slot] = worlds[cell, sample, slot]
                    call(equations.terms, work.inputs, work.actual)
                _gather(equations, grid, work, node, work.believed if same else work.actual)
            _add_stage(work, stage, widths[cell])
        _shift(values[cell + 1], work.change, 1.0, values[cell])


@inline
def _shift(start: Floats, slopes: Floats, length: float, point: Floats) -> None:
    for node in range(start.shape[0]):
        for state in range(start.shape[1]):
            point[node, state] = start[node, state] + (
                length * slopes[node, state] if length else 0
            )


@inline
def _mix(first: Floats, last: Floats, through: float, point: Floats) -> None:
    for node in range(first.shape[0]):
        for state in range(first.shape[1]):
            point[node, state] = (1 - through) * first[node, state] + through * last[node, state]


@inline
def _add_stage(work: Work, stage: int, width: float) -> None:
    for node in range(work.slopes.shape[0]):
        for state in range(work.slopes.shape[1]):
            step, at = width * work.slopes[node, state], (node, state)
            work.change[at] = (work.change[at] if stage else 0.0) + weight_of(stage) * step
            work.halfway[at] = (work.halfway[at] if stage else 0.0) + _HALFWAY[stage] * step


@inline
def _load(equations: Equations, work: Work, world: Floats, controls: Floats) -> None:
    for slot in range(len(world)):
        work.inputs[slot] = world[slot]
    for decision in range(len(controls)):
        work.inputs[equations.layout.own + decision] = controls[decision]


@inline
def _evaluate(
    equations: Equations, work: Work, world: Floats, controls: Floats, terms: Floats
) -> None:
    _load(equations, work, world, controls)
    call(equations.terms, work.inputs, terms)
    for edge in range(len(work.likelihoods)):
        work.likelihoods[edge] = terms[len(work.likelihoods) + edge]


@inline
def _sum_up(
    equations: Equations, grid: Grid, work: Work, masses: Floats, controls: Floats, world: Floats
) -> None:
    """Write the shares, the moments and each decision's mean into a world.

    Some masses are negative, and on a coarse grid they can carry a mean outside the range of what
    is averaged, so that a rate turns negative. No population has such a mean, so it is cut back.
    """
    layout, seen, lows, highs = equations.layout, equations.seen, work.extremes[0], work.extremes[1]
    for state in range(layout.states):
        share = 0.0
        for node in range(grid.sizes[seen.classes[state]]):
            share += masses[node, state]
        world[layout.shares + state] = max(share, 0.0)
    for moment in range(len(equations.owners)):
        world[equations.moments + moment], lows[moment], highs[moment] = 0.0, inf, -inf
    for node in range(len(masses)):
        for decision in range(layout.decisions):
            work.inputs[layout.own + decision] = controls[node, decision]
        call(equations.features, work.inputs, work.features)
        for moment, state in enumerate(equations.owners):
            feature = work.features[moment]
            if masses[node, state]:
                world[equations.moments + moment] += masses[node, state] * feature
            if node < grid.sizes[seen.classes[state]]:
                lows[moment] = min(lows[moment], feature)
                highs[moment] = max(highs[moment], feature)
    for moment, state in enumerate(equations.owners):
        share, summed = world[layout.shares + state], world[equations.moments + moment]
        summed = min(max(summed, share * lows[moment]), share * highs[moment])
        world[equations.moments + moment] = summed if share else 0.0
    for decision, group in enumerate(equations.deciders):
        least = most = controls[0, decision]
        weight, summed = 1e-200, 1e-200 * least
        for node in range(grid.sizes[group]):
            least, most = min(least, controls[node, decision]), max(most, controls[node, decision])
            for member in range(seen.firsts[group], seen.firsts[group + 1]):
                weight += masses[node, seen.members[member]]
                summed += masses[node, seen.members[member]] * controls[node, decision]
        mean = min(max(summed / weight, least), most)
        world[layout.crowd + decision] = world[layout.own + decision] = mean


@inline
def _along_drift(seen: Observations, grid: Grid, work: Work, node: int, group: int) -> int:
    for place in range(class_size(seen, group)):
        state = seen.members[seen.firsts[group] + place]
        work.stencil.point[place] = work.drifts[state]
        work.stencil.counts[place] = int(grid.n * grid.beliefs[node, state] + 0.5)
    return differentiate(grid, class_size(seen, group), work.stencil)


@inline
def _after(seen: Observations, grid: Grid, work: Work, node: int, observation: int) -> int:
    """Write the stencil of the belief after an observation. 0 if its class has no such node."""
    if node >= grid.sizes[seen.classes[seen.sources[seen.edges[seen.starts[observation]]]]]:
        return 0
    group = posterior(seen, observation, grid.beliefs[node], work.likelihoods, work.stencil.point)
    return interpolate(grid, class_size(seen, group), work.stencil)


@inline
def _scatter(equations: Equations, grid: Grid, work: Work, node: int) -> None:
    """Add what leaves this node, and where it arrives, to the slopes of the masses."""
    seen, stencil, masses, slopes = equations.seen, work.stencil, work.point, work.slopes
    for edge in range(len(seen.sources)):
        if masses[node, seen.sources[edge]]:
            flow = masses[node, seen.sources[edge]] * work.actual[edge]
            slopes[node, seen.sources[edge]] -= flow
            if seen.seen_as[edge] == UNSEEN:
                slopes[node, seen.targets[edge]] += flow
    for observation in range(len(seen.starts) - 1):
        for entry in range(_after(seen, grid, work, node, observation)):
            for number in range(seen.starts[observation], seen.starts[observation + 1]):
                edge = seen.edges[number]
                flow = masses[node, seen.sources[edge]] * work.actual[edge]
                slopes[stencil.nodes[entry], seen.targets[edge]] += stencil.weights[entry] * flow
    filter_drifts(seen, grid.beliefs[node], work.actual, work.drifts)
    for group in range(len(grid.sizes)):
        if node < grid.sizes[group] and grid.sizes[group] > 1:
            for entry in range(_along_drift(seen, grid, work, node, group)):
                for member in range(seen.firsts[group], seen.firsts[group + 1]):
                    state = seen.members[member]
                    flow = stencil.weights[entry] * masses[node, state]
                    slopes[stencil.nodes[entry], state] += flow
                    slopes[node, state] -= flow


@inline
def _land(equations: Equations, grid: Grid, work: Work, node: int, values: Floats) -> None:
    """Write into the inputs what an agent at this node is worth just after each edge."""
    seen, stencil, first = equations.seen, work.stencil, equations.landings
    for edge in range(len(seen.sources)):
        unseen = seen.seen_as[edge] == UNSEEN
        work.inputs[first + edge] = values[node, seen.targets[edge]] if unseen else 0.0
    for observation in range(len(seen.starts) - 1):
        for entry in range(_after(seen, grid, work, node, observation)):
            for number in range(seen.starts[observation], seen.starts[observation + 1]):
                edge = seen.edges[number]
                value = values[stencil.nodes[entry], seen.targets[edge]]
                work.inputs[first + edge] += stencil.weights[entry] * value


@inline
def _choose(
    equations: Equations,
    grid: Grid,
    work: Work,
    node: int,
    values: Floats,
    controls: Floats,
    stage: int,
) -> None:
    layout, inputs = equations.layout, work.inputs
    for state in range(layout.states):
        inputs[layout.values + state] = values[node, state]
        inputs[equations.belief + state] = grid.beliefs[node, state]
    if equations.chooser.concave:
        improve(equations.chooser, inputs, work.choosing)
    else:
        choose(equations.chooser, inputs, work.choosing)
    for decision, group in enumerate(equations.deciders):
        if node < grid.sizes[group]:
            # The two stages in the middle of a cell err to opposite sides.
            chosen = inputs[layout.own + decision]
            controls[decision] = (controls[decision] + chosen) / 2 if stage == 2 else chosen


@inline
def _gather(equations: Equations, grid: Grid, work: Work, node: int, terms: Floats) -> None:
    """Write the slopes of the values at this node, against the direction of time."""
    seen, stencil, values, slopes = equations.seen, work.stencil, work.point, work.slopes
    edges, first = len(seen.sources), equations.landings
    for state in range(len(seen.classes)):
        slopes[node, state] = terms[2 * edges + state] - equations.discount * values[node, state]
    for edge, state in enumerate(seen.sources):
        slopes[node, state] += terms[edge] * (work.inputs[first + edge] - values[node, state])
    filter_drifts(seen, grid.beliefs[node], work.believed, work.drifts)
    for group in range(len(grid.sizes)):
        if node >= grid.sizes[group]:
            for member in range(seen.firsts[group], seen.firsts[group + 1]):
                slopes[node, seen.members[member]] = 0.0
        elif grid.sizes[group] > 1:
            for entry in range(_along_drift(seen, grid, work, node, group)):
                for member in range(seen.firsts[group], seen.firsts[group + 1]):
                    state = seen.members[member]
                    step = values[stencil.nodes[entry], state] - values[node, state]
                    slopes[node, state] += stencil.weights[entry] * step
