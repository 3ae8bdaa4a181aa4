"""The equilibrium of a game whose agents come to hold different beliefs.

The unknown is the table of controls by time and belief. One sweep runs the population forward under
it and the values backward, choosing as it goes, and Anderson's method accelerates the sweeps. Each
solution starts the next on a grid twice as fine, until two in a row agree.

The best choice of a linear control jumps at a threshold, which no grid can follow. A small penalty
makes that a ramp, and falls as the grid gets finer. The certificate knows nothing of the penalty.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from meanfield.arrays import Floats
from meanfield.beliefs.cohorts import cohorts_of, linear_decisions
from meanfield.beliefs.population import BeliefPopulation, population_under
from meanfield.beliefs.transport import CHOOSE
from meanfield.dynamics.flow import BASE_CELLS, myopic_reply
from meanfield.errors import ConvergenceError, InputError
from meanfield.files.policies import PolicyLike, as_policy
from meanfield.game import game_of
from meanfield.game.model import Model
from meanfield.numerics.fixed_point import anderson
from meanfield.results.equilibrium import Equilibrium
from meanfield.results.spread_assessment import assess_spread

_RESOLUTIONS = {2: (4, 8, 16, 32, 64, 128), 3: (2, 4, 8, 16, 32)}  # by the states that look alike
_AGREEMENT = 3e-4  # of the shares on two grids in a row
_ROUGH_AGREEMENT = 2e-3  # which will do on the finest
_SETTLED = 1e-5  # of a control's range
_ACCEPTED = 5e-5  # exploitability, as a share of the largest value
_DAMPINGS = (0.3, 0.1, 0.03)
_PLAIN_SWEEPS = 25


def solve_spread(
    model: Model, concept: str, start: PolicyLike | None, tolerance: float
) -> Equilibrium:
    name = model.game.name
    if concept not in ("nash", "myopic"):
        raise InputError(
            f"In {name!r} beliefs differ from agent to agent, and the concept {concept} is not "
            "available for such games. Use nash or myopic, or score a policy of your own."
        )
    if model.is_endless:
        raise InputError(f"In {name!r} beliefs differ from agent to agent. Set a finite horizon.")
    policy = myopic_reply(model) if start is None else as_policy(model, start)[0]
    times = np.linspace(0, model.horizon, BASE_CELLS + 1)
    sweeps, before = _Sweeps(concept == "nash"), None
    tolerance, leeway, gap = max(tolerance, _ACCEPTED), 10 * tolerance, np.inf
    resolutions = _RESOLUTIONS[max(len(cohort.states) for cohort in cohorts_of(model))]
    for level, n in enumerate(resolutions):
        crowd = population_under(model, policy, n, times)
        residual = sweeps.settle(crowd, _SETTLED * (1 if level else 100))
        policy, shares = crowd.policy(), crowd.mesh.at_edges(crowd.mesh.shares, times)
        if not np.isfinite(shares).all() or (level > 1 and residual > 0.05):
            break
        gap, before = np.inf if before is None else np.abs(shares - before).max(), shares
        allowed = max(_ROUGH_AGREEMENT if n == resolutions[-1] else _AGREEMENT, leeway)
        if level < 2 or gap > allowed or residual > 20 * tolerance:
            continue
        found = assess_spread(game_of(model), policy, concept)
        scale = float(np.abs(found.values.to_numpy()).max()) or 1.0
        if concept == "myopic" or found.exploitability <= tolerance * scale:
            notes = _notes(model, crowd, gap)
            return replace(found, residual=residual, iterations=sweeps.count, notes=notes)
    raise ConvergenceError(
        f"No equilibrium of {name!r} was found in {sweeps.count:,} sweeps, on grids of up to "
        f"{len(crowd.grid.beliefs):,} beliefs: the last sweep moved a control by {residual:.2g} of "
        f"its range, and the shares on the last two grids differ by {gap:.2g}. Try another start, "
        "a larger tolerance, or a cost that rises smoothly with each control."
    )


class _Sweeps:
    def __init__(self, foresight: bool) -> None:
        self._foresight, self.count = foresight, 0
        self._stakes: Floats | None = None

    def settle(self, crowd: BeliefPopulation, aim: float) -> float:
        """Leave the best table found in `crowd`, and return how far a sweep moves it."""
        crowd.mesh.rows[..., crowd.model.layout.foresight] = self._foresight
        span, shape = np.maximum(crowd.high - crowd.low, 1e-300), crowd.table.shape
        if linear_decisions(crowd.model).any():
            self._stakes = _stakes(crowd) if self._stakes is None else self._stakes
            crowd.smoothing[:] = self._stakes / (2 * crowd.grid.n) ** 2

        def play(point: Floats) -> None:
            crowd.table[:] = np.clip(crowd.low + span * point.reshape(shape), crowd.low, crowd.high)
            crowd.run_forward()

        def image(point: Floats) -> Floats:
            self.count += 1
            play(point)
            crowd.run_backward(CHOOSE)
            return ((crowd.table - crowd.low) / span).ravel()

        point = ((crowd.table - crowd.low) / span).ravel()
        best = anderson(image, point, aim, len(point))
        for damping in _DAMPINGS:
            if best.residual <= aim:
                break
            # Where the answer to a policy overshoots, short plain steps lead back into reach.
            for _ in range(_PLAIN_SWEEPS):
                point = point + damping * np.nan_to_num(image(point) - point)
            attempt = anderson(image, point, aim, len(point))
            best = attempt if attempt.residual < best.residual else best
        play(best.point)
        return best.residual


def _stakes(crowd: BeliefPopulation) -> Floats:
    """For each decision, a payoff per unit time that is typical of what it can change."""
    crowd.run_backward()
    return np.full(crowd.table.shape[3], np.abs(crowd.values).max() / crowd.model.horizon)


def _notes(model: Model, crowd: BeliefPopulation, gap: float) -> tuple[str, ...]:
    return (
        "Beliefs differ from agent to agent, so the policy reads the belief, and `controls` and "
        f"`values` are means over those in each state. It was solved on {len(crowd.grid.beliefs)} "
        f"beliefs, and a grid half as fine moves no share by more than {gap:.1g}.",
        "The exploitability is that of an agent who cannot tell apart "
        f"{'; '.join(model.game.hidden)}. It is found on a finer grid, and not by the solver.",
    )
