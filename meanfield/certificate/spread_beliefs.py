"""What a lone agent could gain where beliefs differ from agent to agent. Apart from the solver.

The solver follows a value for each true state, with stencils of high order. Here the belief itself
is the state of a Markov decision process on a finer grid, whose chances are never negative, so it
cannot be misled as such stencils can. Over a short step h the belief b either drifts to b + h·f or
jumps by Bayes' rule, and

    φₙ(b) = max over controls of  h·b·r + φₙ₊₁(b + h f) + h Σ (rate of each observation)
                                  × (φₙ₊₁(belief after it) − φₙ₊₁(b)) − h ρ φₙ₊₁(b).

The policy's own value is found on the same grid, so the grid's errors cancel in the gain, to first
order. The controls tried are the policy's and steps away from it, one decision after another.
"""

from typing import NamedTuple

import numpy as np

from meanfield.arrays import Floats, Ints
from meanfield.beliefs.cohorts import cohorts_of, linear_decisions
from meanfield.beliefs.grid import Grid, Stencil, interpolate, new_stencil, weights_at
from meanfield.beliefs.observations import Observations, class_size, filter_drifts, posterior
from meanfield.beliefs.population import BeliefPopulation, population_under
from meanfield.beliefs.transport import Equations
from meanfield.certificate.gains import Gains, summed_up
from meanfield.dynamics.equations import turns
from meanfield.dynamics.policy import Policy
from meanfield.symbolic.jit import inline, jit_in_place
from meanfield.symbolic.native import call, evaluate

RESOLUTIONS = {2: 200, 3: 36}  # by the number of states that look alike
_STEPS = np.array([1, 1 / 2, 1 / 4, 1 / 8, 1 / 16, 1 / 32, 1 / 64, 1 / 256])
# Of the best step so far. Its neighbours are half and twice as long, and each pair halves that gap.
_REFINEMENTS = tuple(2 ** (sign / 2**level) for level in range(1, 6) for sign in (1, -1))
_SHORT = 0.05  # a step, in units of the fastest mean waiting time
_CELLS_AT_ONCE = 100
_COARSER = 4  # than the certificate's grid is that which says who holds which belief


class _Work(NamedTuple):
    stencil: Stencil
    inputs: Floats
    terms: Floats
    drifts: Floats
    found: Floats  # by class
    best: Floats
    kept: Floats  # by decision


def certify_spread(crowd: BeliefPopulation, policy: Policy) -> Gains:
    """What an agent gains against a `crowd` that has been run under `policy`.

    After the start, the gain in a class of states is the mean over the beliefs held in it.
    """
    model, seen = crowd.model, crowd.equations.seen
    n = RESOLUTIONS[max(len(cohort.states) for cohort in cohorts_of(model))]
    parts = np.ceil(np.maximum(crowd.speeds()[0] * crowd.mesh.widths / _SHORT, 2))
    mesh = crowd.mesh.split(parts.astype(np.int64), model.layout.shares)
    steps = _STEPS[:1] if linear_decisions(model).all() else _STEPS
    shifts = np.append(steps, -steps)
    values = np.empty(0)
    holders = population_under(model, policy, n // _COARSER, crowd.mesh.edges, monotone=True)
    gains = np.zeros((len(mesh) + 1, len(seen.classes)))
    for last in range(len(mesh), 0, -_CELLS_AT_ONCE):
        first = max(last - _CELLS_AT_ONCE, 0)
        part = BeliefPopulation(model, mesh.edges[first : last + 1], n, monotone=True)
        part.play(policy)
        grid, inside = part.grid, np.equal.outer(seen.classes, range(len(part.grid.sizes)))
        if not values.size:
            terminal = evaluate(crowd.equations.terminal, crowd.mesh.rows[-1, 2])
            values = np.array([grid.beliefs * terminal @ inside] * 2)
        sizes = (mesh.rows.shape[2], crowd.equations.terms.size, len(seen.classes))
        work = _Work(
            new_stencil(grid),
            *map(np.zeros, (*sizes, *[len(grid.sizes)] * 2, len(model.decisions))),
        )
        ranges = np.concatenate([part.low[:, 1], part.high[:, 1]], axis=1)
        worlds, widths = mesh.rows[first:last, 1].copy(), mesh.widths[first:last]
        table, history = part.table[:, 1].copy(), np.empty((last - first, *values.shape[1:]))
        _sweep_back(
            crowd.equations,
            grid,
            work,
            worlds,
            widths,
            table,
            ranges,
            turns(model),
            shifts,
            values,
            values.copy(),
            history,
        )
        gains[first:last] = _mean_gains(holders, grid, mesh.edges[first:last], history)
    gains[0] = (part.priors * (values[1] - values[0])[:, seen.classes]).sum(axis=0)
    return summed_up(model, mesh, gains, crowd.equations.terms)


def _mean_gains(holders: BeliefPopulation, grid: Grid, times: Floats, gains: Floats) -> Floats:
    """By time and state, the mean in its class of `gains`, which are by time, node and class."""
    classes = holders.equations.seen.classes
    masses = holders.masses[np.searchsorted(holders.mesh.times[:, 1], times)]
    masses = np.maximum(masses, 0.0) + 1e-100 * holders.priors  # an empty class has its prior
    means = gains[:, 0].copy()  # a state that is seen has one node
    for states in (list(cohort.states) for cohort in cohorts_of(holders.model)):
        held = masses[..., states].sum(axis=2) @ weights_at(grid, holders.grid.beliefs[:, states])
        group = classes[states[0]]
        means[:, group] = (held * gains[..., group]).sum(axis=1) / held.sum(axis=1)
    return means[:, classes]


@jit_in_place
def _sweep_back(
    equations: Equations,
    grid: Grid,
    work: _Work,
    worlds: Floats,
    widths: Floats,
    table: Floats,
    ranges: Floats,
    turn: Ints,
    shifts: Floats,
    values: Floats,
    later: Floats,
    history: Floats,
) -> None:
    """Carry back `values`: those of the policy and of the best reply, by node and class.

    Their difference at the start of each cell goes into `history`.
    """
    own, inputs, classes = equations.layout.own, work.inputs, len(grid.sizes)
    for cell in range(len(widths) - 1, -1, -1):
        for slot in range(len(inputs)):
            inputs[slot] = worlds[cell, slot]
        for node in range(len(grid.beliefs)):
            for group in range(classes):
                later[0, node, group] = values[0, node, group]
                later[1, node, group] = values[1, node, group]
        for node in range(len(grid.beliefs)):
            for d in range(len(turn)):
                inputs[own + d] = work.kept[d] = table[cell, node, d]
            _step(equations, grid, work, node, widths[cell], later[0], values[0, node])
            _step(equations, grid, work, node, widths[cell], later[1], values[1, node])
            for now in range(equations.chooser.turns):
                for trial in range(len(shifts) + len(_REFINEMENTS)):
                    is_new = departs = False
                    for d, group in enumerate(equations.deciders):
                        low, high = ranges[cell, 0, d], ranges[cell, 1, d]
                        tried, step = table[cell, node, d], work.kept[d] - table[cell, node, d]
                        if trial < len(shifts):
                            tried += shifts[trial] * (high - low)
                        else:
                            tried += _REFINEMENTS[trial - len(shifts)] * step
                        tried = min(max(tried, low), high) if turn[d] == now else work.kept[d]
                        if node < grid.sizes[group]:
                            is_new |= tried != inputs[own + d]
                            departs |= tried != work.kept[d]
                        inputs[own + d] = tried
                    if not (is_new and departs):  # as where a bound cuts two steps to one
                        continue
                    _step(equations, grid, work, node, widths[cell], later[1], work.found)
                    for d, group in enumerate(equations.deciders):
                        if work.found[group] > values[1, node, group]:
                            work.kept[d] = inputs[own + d]
                    for group in range(classes):
                        if work.found[group] > values[1, node, group]:
                            values[1, node, group] = work.found[group]
            for group in range(classes):
                history[cell, node, group] = values[1, node, group] - values[0, node, group]


@inline
def _step(
    equations: Equations,
    grid: Grid,
    work: _Work,
    node: int,
    width: float,
    later: Floats,
    found: Floats,
) -> None:
    """The value at this node of each class, under the controls in the inputs."""
    seen, belief, terms = equations.seen, grid.beliefs[node], work.terms
    call(equations.terms, work.inputs, terms)
    filter_drifts(seen, belief, terms, work.drifts)
    for group in range(len(found)):
        found[group] = 0.0
        if node < grid.sizes[group]:
            income = -equations.discount * later[node, group]
            for place in range(class_size(seen, group)):
                state = seen.members[seen.firsts[group] + place]
                income += belief[state] * terms[2 * len(seen.sources) + state]
                work.stencil.point[place] = belief[state] + width * work.drifts[state]
            found[group] = width * income + _value(seen, grid, work.stencil, later, group)
    for observation in range(len(seen.starts) - 1):
        group, rate = seen.classes[seen.sources[seen.edges[seen.starts[observation]]]], 0.0
        if node < grid.sizes[group]:
            for number in range(seen.starts[observation], seen.starts[observation + 1]):
                rate += belief[seen.sources[seen.edges[number]]] * terms[seen.edges[number]]
            after = posterior(seen, observation, belief, terms, work.stencil.point)
            jump = _value(seen, grid, work.stencil, later, after) - later[node, group]
            found[group] += width * rate * jump


@inline
def _value(seen: Observations, grid: Grid, stencil: Stencil, values: Floats, group: int) -> float:
    value = 0.0
    for entry in range(interpolate(grid, class_size(seen, group), stencil)):
        value += stencil.weights[entry] * values[stencil.nodes[entry], group]
    return value
