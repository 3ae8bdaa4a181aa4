"""What a lone agent can gain against a crowd that plays a given policy.

The agent cannot move the shares, so its problem is a Markov decision process with the equation

    −dV_s/dt = max_c H_s(c) − ρ V_s.

That is solved by policy iteration, on a mesh and with a scan of the controls that are both finer
than the solver's. Nothing here depends on how the policy was found.
"""

import numpy as np

from meanfield.arrays import Floats
from meanfield.certificate.gains import Gains, summed_up
from meanfield.certificate.hidden_states import certify
from meanfield.certificate.kinks import check_off_creases
from meanfield.dynamics.equations import chooser_for
from meanfield.dynamics.flow import (
    bounds_on,
    flow_of,
    parts_for_accuracy,
    payoff_scale,
    policy_of,
    split,
    stabilised,
    trace,
)
from meanfield.dynamics.net import baseline, net_model
from meanfield.dynamics.policy import Policy
from meanfield.errors import ConvergenceError
from meanfield.game import Game, model_of
from meanfield.game.model import Model
from meanfield.numerics.argmax import choose_all, scan_points
from meanfield.numerics.mesh import Mesh, parts_needed

_SCAN = scan_points(65)
_MOST_IMPROVEMENTS = 100
_MOST_REFINEMENTS = 30
_MOST_CELLS_FOR_JUMPS = 10_000


def best_response(game: Game, policy: Policy, *, foresight: float = 1.0) -> Policy:
    """A lone agent's best policy against a crowd that plays `policy`.

    With `foresight` 0 the agent is myopic: it weighs the running reward alone.
    """
    model = net_model(model_of(game))
    if game.hidden and foresight == 1:
        return certify(model, policy).response
    mesh = trace(model, policy, tolerance=1e-7)
    mesh.rows[..., model.layout.foresight] = foresight
    most = len(mesh) + _MOST_CELLS_FOR_JUMPS
    for _ in range(_MOST_REFINEMENTS):
        mesh = _respond(model, mesh)[0]
        # Narrow the cells in which the response jumps, where a parabola cannot follow it.
        low, high = bounds_on(model, mesh)
        bend = np.abs(np.diff(mesh.own, 2, axis=1) / np.maximum(high - low, 1e-300)[:, :1])
        excess = bend.max(axis=(1, 2), initial=0.0) * mesh.widths / (1e-6 * model.horizon)
        parts = parts_needed(mesh, excess, 2)
        # Where the agent is indifferent, rounding makes it jump in every cell, however narrow.
        if parts.max() == 1 or parts.sum() > most:
            break
        mesh = stabilised(model, flow_of(model), split(model, mesh, parts))
    return policy_of(model, mesh, mesh.own)


def gains_against(model: Model, mesh: Mesh, tolerance: float) -> tuple[Gains, float]:
    """What a best response gains, and how far it is from the policy."""
    if (net := net_model(model)) is not model:  # gains are differences, which a baseline blurs
        model, mesh = net, mesh.copy()
        mesh.values -= baseline(model, mesh.times)
    flow = flow_of(model)
    for _ in range(_MOST_REFINEMENTS):
        best, gains = _respond(model, mesh.copy())
        finest = best
        # The policy's own values are accurate, so values that stay this close to them are too.
        if np.abs(best.values - mesh.values).max() <= 0.1 * tolerance * payoff_scale(mesh):
            break
        halved = split(model, best, 2)
        flow.run(halved)
        finest, gains = _respond(model, halved)
        parts = parts_for_accuracy(flow, best, finest, tolerance)
        if parts.max() == 1:
            break
        mesh = stabilised(model, flow, split(model, mesh, parts))
    else:
        raise ConvergenceError("The best response to this policy could not be found accurately.")
    check_off_creases(model, best)
    low, high = bounds_on(model, best)
    distance = np.abs(best.own - best.crowd) / np.maximum(high - low, 1e-300)
    # At the instant of a jump both controls are equally good, so its two sides are left out.
    farthest = float(distance[best.widths > 1e-6 * model.horizon, 1].max(initial=0.0))
    return summed_up(model, finest, gains), farthest


def _respond(model: Model, mesh: Mesh) -> tuple[Mesh, Floats]:
    """Put the best response and its values on `mesh`. Also return the gains at its edges."""
    flow, chooser = flow_of(model), chooser_for(model)._replace(scan=_SCAN)
    for _ in range(_MOST_IMPROVEMENTS):
        before = mesh.values.copy()
        choose_all(chooser, mesh.rows)
        mesh.backward(flow.slope, flow.terminal)
        if not np.abs(mesh.values).max() < 1e6 * (1 + np.abs(before).max()):
            mesh = stabilised(model, flow, mesh)  # the response is faster than the crowd
        elif np.abs(mesh.values - before).max() <= 1e-10 * payoff_scale(mesh):
            conforming = mesh.copy()
            conforming.play(mesh.crowd)
            conforming.backward(flow.slope, flow.terminal)
            return mesh, mesh.at_edges(mesh.values - conforming.values, mesh.edges)
    raise ConvergenceError("The best response to this policy did not settle.")
