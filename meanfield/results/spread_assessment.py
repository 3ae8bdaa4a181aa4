"""Turn a policy into an `Equilibrium`, in a game whose agents come to hold different beliefs."""

import numpy as np
import pandas as pd

from meanfield.arrays import Bools, Floats
from meanfield.beliefs.population import BeliefPopulation, followed, individual_formulas
from meanfield.beliefs.transport import CHOOSE
from meanfield.certificate.spread_beliefs import certify_spread
from meanfield.dynamics.flow import BASE_CELLS
from meanfield.dynamics.outcomes import outcomes_of
from meanfield.dynamics.policy import Policy
from meanfield.errors import InputError
from meanfield.game import Game, model_of
from meanfield.game.model import Model
from meanfield.results.equilibrium import Equilibrium, certified
from meanfield.results.tabulation import averaging_notes, tabulated_policy
from meanfield.symbolic.graph import Node
from meanfield.symbolic.native import evaluate


def assess_spread(game: Game, policy: Policy, concept: str) -> Equilibrium:
    model = model_of(game)
    times = np.linspace(0, model.horizon, 2 * BASE_CELLS + 1)
    crowd = followed(model, policy, times)
    mesh, starts = crowd.mesh, crowd.run_backward()
    if not np.isfinite(crowd.values).all():
        raise InputError(
            "rewards: A value is not a finite number. Look for a division by zero, or a root or "
            "log of a number that is not positive."
        )
    mesh.values[0, 0] = starts
    marks = np.searchsorted(mesh.times[:, 1], times)
    weights = _weights(crowd, crowd.masses[marks])
    values = (weights * crowd.values[marks]).sum(axis=1)
    rows = np.repeat(mesh.at_edges(mesh.rows, times)[:, None], weights.shape[1], axis=1)
    rows[..., model.layout.own : model.layout.size] = mesh.at_edges(crowd.table, times)
    played = evaluate(model.kernel(_played), rows) * weights[..., [s for _, s in model.controls]]
    controls = played.sum(axis=1)
    averaged = _average_fast_switches(model, policy, times, controls)
    gains = certify_spread(crowd, policy)
    index, states = pd.Index(times, name="time"), pd.Index(model.space.names, name="state")
    return Equilibrium(
        game=game,
        concept=concept,
        policy=policy,
        shares=pd.DataFrame(mesh.at_edges(mesh.shares, times), index, states),
        values=pd.DataFrame(values, index, states),
        controls=pd.DataFrame(controls, index, pd.Index(list(model.played), name="control")),
        outcomes=outcomes_of(model, mesh, _quantities),
        **certified(model, gains),
        residual=_distance_to_reply(crowd, marks[:-1], weights[:-1]),
        iterations=0,
        notes=averaging_notes(list(model.played), times, averaged),
    )


def _average_fast_switches(model: Model, policy: Policy, times: Floats, controls: Floats) -> Bools:
    """Put a decision's mean into `controls` where it switches between `times`, and say where."""
    table, averaged = tabulated_policy(policy, times), np.zeros(controls.shape, dtype=bool)
    for column, entry in enumerate(model.controls.values()):
        if isinstance(entry, int):
            fast = averaged[:, column] = table.averaged[:, entry]
            controls[fast, column] = table.levels[fast, entry]
    return averaged


def _weights(crowd: BeliefPopulation, masses: Floats) -> Floats:
    """How those in each state are spread over the nodes. An empty state is spread as its class."""
    classes = crowd.equations.seen.classes
    masses = masses + 1e-12 * masses @ np.equal.outer(classes, classes) + 1e-100 * crowd.priors
    return masses / masses.sum(axis=1, keepdims=True)


def _distance_to_reply(crowd: BeliefPopulation, cells: np.ndarray, weights: Floats) -> float:
    """The most, at any time, that those in one state are from their best reply on average."""
    table = crowd.table.copy()
    crowd.run_backward(CHOOSE)
    distance = (np.abs(crowd.table - table) / np.maximum(crowd.high - crowd.low, 1e-300))[cells, 1]
    deciding = [crowd.states_of(decision)[0] for decision in range(table.shape[3])]
    return float((distance * weights[..., deciding]).sum(axis=1).max(initial=0.0))


def _played(model: Model) -> list[Node]:
    return individual_formulas(model).played


def _quantities(model: Model) -> list[Node]:
    return individual_formulas(model).measures
