"""What an agent holds through each period, by its belief at the start of that period."""

import numpy as np

from meanfield.arrays import Floats
from meanfield.beliefs.grid import Grid, Stencil, interpolate, new_stencil
from meanfield.beliefs.observations import class_size, filter_drifts
from meanfield.beliefs.population import BeliefPopulation
from meanfield.beliefs.transport import Equations
from meanfield.symbolic.jit import inline, jit
from meanfield.symbolic.native import call


def held_choices(crowd: BeliefPopulation, reviews: Floats) -> Floats:
    """By period, decision and node. The middle of each period must be an edge of the crowd's."""
    mesh, middles = crowd.mesh, (reviews[:-1] + reviews[1:]) / 2
    worlds, table = (mesh.at_edges(part, middles) for part in (mesh.rows, crowd.table))
    grid = crowd.grid
    found = _look_ahead(crowd.equations, grid, new_stencil(grid), worlds, np.diff(reviews), table)
    return np.ascontiguousarray(found.swapaxes(1, 2))


@inline
def read_choices(
    choices: Floats,
    grid: Grid,
    stencil: Stencil,
    beliefs: Floats,
    first: int,
    limits: tuple[float, float],
    playing: Floats,
) -> None:
    """Fill `playing` from one decision's `choices` by node, for the agents from `first` on.

    `beliefs` is indexed by the states of their class and by agent.
    """
    low, high = limits
    if len(beliefs) == 2:  # the parabola of `interpolate`, in a tenth of the time
        chances = beliefs[1, first : first + len(playing)]
        for agent in range(len(playing)):
            position = grid.n * chances[agent]
            node = min(max(int(position + 0.5), 1), grid.n - 1)
            left, middle, right = choices[node - 1], choices[node], choices[node + 1]
            u = position - node
            choice = middle + u / 2 * (right - left + u * (right + left - 2 * middle))
            playing[agent] = min(max(choice, low), high)
        return
    for agent in range(len(playing)):
        for place in range(len(beliefs)):
            stencil.point[place] = beliefs[place, first + agent]
        choice = 0.0
        for corner in range(interpolate(grid, len(beliefs), stencil)):
            choice += stencil.weights[corner] * choices[stencil.nodes[corner]]
        playing[agent] = min(max(choice, low), high)


@jit
def _look_ahead(
    equations: Equations,
    grid: Grid,
    stencil: Stencil,
    worlds: Floats,
    widths: Floats,
    table: Floats,
) -> Floats:
    """The table, read at where each belief drifts to in half a period."""
    seen, choices = equations.seen, np.zeros(table.shape)
    terms, drifts = np.empty(equations.terms.size), np.empty(len(seen.classes))
    for period in range(len(widths)):
        for node in range(len(grid.beliefs)):
            for decision in range(table.shape[2]):
                worlds[period, equations.layout.own + decision] = table[period, node, decision]
            call(equations.terms, worlds[period], terms)
            filter_drifts(seen, grid.beliefs[node], terms, drifts)
            for decision, group in enumerate(equations.deciders):
                for place in range(class_size(seen, group)):
                    state = seen.members[seen.firsts[group] + place]
                    ahead = widths[period] / 2 * drifts[state]
                    stencil.point[place] = grid.beliefs[node, state] + ahead
                for entry in range(interpolate(grid, class_size(seen, group), stencil)):
                    found = table[period, stencil.nodes[entry], decision]
                    choices[period, node, decision] += stencil.weights[entry] * found
    return choices
