"""What a certificate finds: the gain from each start, and the largest at any time.

The exploitability is a gain as seen at t = 0, so it hardly feels a mistake that is made late, or in
a state that few ever reach. The largest gain is V_best(t) − V_policy(t) as seen at t, for an agent
who has kept to the policy until then.
"""

from typing import NamedTuple

import numpy as np

from meanfield.arrays import Bools, Floats
from meanfield.beliefs.cohorts import cohorts_of
from meanfield.dynamics.arrivals import arrivals_ahead
from meanfield.dynamics.equations import rates
from meanfield.dynamics.flow import bounds_on
from meanfield.game.model import Model
from meanfield.numerics.mesh import Mesh
from meanfield.symbolic.native import Kernel, evaluate

_NOBODY = 1e-6  # of all arrivals: too few to divide a gain by, which has its rounding


class Gains(NamedTuple):
    at_start: Floats  # by state
    largest: float
    state: str | None  # or the name of a cohort; None, at no time, if nothing is gained
    time: float


def summed_up(model: Model, mesh: Mesh, gains: Floats, moves: Kernel | None = None) -> Gains:
    """From `gains` by edge of `mesh` and state. `moves` starts with the rate of each move."""
    gains = np.maximum(gains, 0.0)  # keeping to the policy gains nothing, so less is rounding
    if (source := model.space.source) is not None:  # the gain of one newcomer, not of all
        ahead = arrivals_ahead(model, mesh)
        gains[:, source] /= np.where(ahead > _NOBODY * ahead.max(), ahead, np.inf)
    possible = _possible_moves(model, mesh, moves or model.kernel(rates))
    met = np.arange(len(gains))[:, None] >= _first_cells(model, possible)
    edge, state = np.unravel_index(np.argmax(np.where(met, gains, -1.0)), gains.shape)
    if gains[edge, state] == 0:
        return Gains(gains[0], 0.0, None, np.nan)
    names = {state: cohort.name for cohort in cohorts_of(model) for state in cohort.states}
    name = names.get(int(state), model.space.names[state])
    return Gains(gains[0], float(gains[edge, state]), name, float(mesh.edges[edge]))


def _possible_moves(model: Model, mesh: Mesh, moves: Kernel) -> Bools:
    """By cell and move, whether a lone agent can make it, as the crowd plays or at a bound."""
    rows, possible = mesh.rows[:, 1].copy(), np.zeros((len(mesh), len(model.moves)), dtype=bool)
    for controls in (mesh.own, mesh.crowd, *bounds_on(model, mesh)):
        rows[:, model.layout.own : model.layout.size] = controls[:, 1]
        possible |= evaluate(moves, rows)[:, : len(model.moves)] > 0
    return possible


def _first_cells(model: Model, possible: Bools) -> Floats:
    """For each state, the first cell in which anybody can be there. Infinite if there is none."""
    first = np.where(model.initial > 0, 0.0, np.inf)
    leaving: dict[int, list[int]] = {}
    for number, move in enumerate(model.moves):
        leaving.setdefault(move.source, []).append(number)
    frontier = np.flatnonzero(model.initial > 0).tolist()
    while frontier:
        since = int(first[state := frontier.pop()])
        for number in leaving.get(state, []):
            later, target = possible[since:, number], model.moves[number].target
            if later.any() and since + later.argmax() < first[target]:
                first[target] = since + later.argmax()
                frontier.append(target)
    return first
