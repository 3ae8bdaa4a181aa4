"""Turn a policy into an `Equilibrium`: its path, its outcomes and its exploitability."""

import numpy as np
import pandas as pd

from meanfield.certificate.best_response import gains_against
from meanfield.certificate.hidden_states import gains_on_beliefs
from meanfield.dynamics.carriers import unlisted_notes
from meanfield.dynamics.constraints import breach_notes
from meanfield.dynamics.flow import BASE_CELLS, trace
from meanfield.dynamics.outcomes import fitted_to_outcomes, outcomes_of
from meanfield.dynamics.policy import Policy
from meanfield.game import Game, model_of
from meanfield.results.equilibrium import Equilibrium, certified
from meanfield.results.recording import played_controls, tables_at
from meanfield.results.spread_assessment import assess_spread
from meanfield.results.tabulation import averaging_notes, tabulated
from meanfield.symbolic.native import evaluate


def assess(game: Game, policy: Policy, concept: str, tolerance: float = 1e-7) -> Equilibrium:
    """Everything about `policy` that does not depend on how it was found."""
    model = model_of(game)
    if policy.reads_beliefs or model.beliefs_differ:
        return assess_spread(game, policy, concept)
    times = np.linspace(0, model.horizon, 2 * BASE_CELLS + 1)
    mesh = trace(model, policy, tolerance=tolerance)
    if np.abs(mesh.at_edges(mesh.times, times) - times).max() > 1e-11 * model.horizon:
        mesh = trace(model, policy, times, tolerance=tolerance)
    gains, residual = (
        gains_on_beliefs(model, policy) if game.hidden else gains_against(model, mesh, tolerance)
    )
    shares, values, controls = tables_at(model, mesh, times)
    played = tabulated(mesh.edges, evaluate(model.kernel(played_controls), mesh.rows), times)
    return Equilibrium(
        game=game,
        concept=concept,
        policy=policy,
        shares=shares,
        values=values,
        controls=pd.DataFrame(played.levels, *controls.axes),
        outcomes=outcomes_of(model, fitted_to_outcomes(model, mesh)),
        **certified(model, gains),
        residual=residual,
        iterations=0,
        notes=(
            *breach_notes(model, mesh),
            *unlisted_notes(model),
            *averaging_notes(list(model.played), times, played.averaged),
        ),
    )
