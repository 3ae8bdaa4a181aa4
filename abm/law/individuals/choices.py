"""What an agent holds through each period, by its belief at the start of that period."""

import numpy as np

from meanfield.arrays import Floats
from meanfield.beliefs.grid import Grid, Stencil, interpolate, new_stencil
from meanfield.beliefs.observations import class_size, filter_drifts
from meanfield.beliefs.population import BeliefPopulation
from meanfield.beliefs.transport import Equations
from meanfield.symbolic.jit import jit
from meanfield.symbolic.native import call


def held_choices(crowd: BeliefPopulation, reviews: Floats) -> Floats:
    """By period, node and decision. The middle of each period must be an edge of the crowd's."""
    mesh, middles = crowd.mesh, (reviews[:-1] + reviews[1:]) / 2
    worlds, table = (mesh.at_edges(part, middles) for part in (mesh.rows, crowd.table))
    grid = crowd.grid
    return _look_ahead(crowd.equations, grid, new_stencil(grid), worlds, np.diff(reviews), table)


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
