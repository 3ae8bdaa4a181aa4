"""The equilibrium of a game whose agents come to hold different beliefs.

The unknowns are the fields that agents face, such as the infection pressure over time. One sweep
runs the values backward, choosing at each belief as it goes, and then the population forward under
those choices. Anderson's method accelerates the sweeps. So a choice counts by how many make it, and
a tie at a belief that nobody holds does no harm. Each solution starts the next on a grid twice as
fine, until two in a row agree.

The best choice of a linear control jumps at a threshold, which no grid can follow. A small penalty
makes that a ramp, and falls as the grid gets finer. The certificate knows nothing of the penalty.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from meanfield.arrays import Floats
from meanfield.beliefs.cohorts import cohorts_of, linear_decisions
from meanfield.beliefs.population import BeliefPopulation, individual_formulas, population_under
from meanfield.beliefs.transport import CHOOSE
from meanfield.dynamics.flow import BASE_CELLS, myopic_reply
from meanfield.dynamics.net import baseline, largest_stake
from meanfield.files.policies import PolicyLike, as_policy
from meanfield.game import game_of
from meanfield.game.model import Model
from meanfield.numerics.fixed_point import anderson
from meanfield.results.equilibrium import Equilibrium, full
from meanfield.results.spread_assessment import assess_spread
from meanfield.solver.near_miss import NearMissError
from meanfield.solver.progress import report_iteration
from meanfield.symbolic.graph import slots_read

_RESOLUTIONS = {2: (4, 8, 16, 32, 64, 128), 3: (2, 4, 8, 16, 32)}  # by the states that look alike
_AGREEMENT = 3e-4  # of the shares on two grids in a row
_ROUGH_AGREEMENT = 2e-3  # which will do on the finest
_LEEWAY = 10  # times a tolerance that the user gives, by which the shares may differ
_SETTLED = 3e-5  # of each field's size
_UNSETTLED = 20  # times the tolerance: the most that a last sweep may move the fields
_ASTRAY = 0.05  # a move of the fields after which a finer grid will not help
_LEAST_FIELD = 1e-3
_ACCEPTED = 5e-5  # exploitability, as a share of the largest stake
_DAMPINGS = (0.3, 0.1, 0.03)
_PLAIN_SWEEPS = 25
_FEW_BELIEFS = 20  # on more, only the first sweep scans each control's whole range


def solve_spread(
    model: Model, concept: str, start: PolicyLike | None, tolerance: float
) -> Equilibrium:
    policy = myopic_reply(model) if start is None else as_policy(model, start)[0]
    times = np.linspace(0, model.horizon, BASE_CELLS + 1)
    sweeps, before = _Sweeps(concept == "nash"), None
    tolerance, leeway = max(tolerance, _ACCEPTED), _LEEWAY * tolerance
    gap, allowed, found = np.inf, 0.0, None
    resolutions = _RESOLUTIONS[max(len(cohort.states) for cohort in cohorts_of(model))]
    for level, n in enumerate(resolutions):
        crowd = population_under(model, policy, n, times)
        residual = sweeps.settle(crowd, _SETTLED * (1 if level else 100))
        shares = crowd.mesh.at_edges(crowd.mesh.shares, times)
        if not np.isfinite(shares).all() or (level > 1 and residual > _ASTRAY):
            break
        policy, found = crowd.policy(), None
        gap, before = np.inf if before is None else np.abs(shares - before).max(), shares
        allowed = max(_ROUGH_AGREEMENT if n == resolutions[-1] else _AGREEMENT, leeway)
        if level < 2 or gap > allowed or residual > _UNSETTLED * tolerance:
            continue
        found = assess_spread(game_of(model), policy, concept)
        if _gain(model, found) <= tolerance:
            return replace(found, iterations=sweeps.count, notes=_notes(model, crowd, gap))
    found = found or assess_spread(game_of(model), policy, concept)
    raise NearMissError(
        f"On grids of up to {len(crowd.grid.beliefs):,} beliefs, the last sweep moved what agents "
        f"face by {residual:.2g} of its size, and the shares on the last two grids differ by "
        f"{gap:.2g}. Try another start, or costs that rise smoothly with the controls.",
        found,
        np.max([residual / _UNSETTLED, _gain(model, found), gap / _LEEWAY if gap > allowed else 0]),
    )


def _gain(model: Model, found: Equilibrium) -> float:
    """What counts against `found`, as a share of the largest stake."""
    is_nash = found.concept == "nash"
    return found.exploitability / largest_stake(model, full(found).values) if is_nash else 0.0


class _Sweeps:
    def __init__(self, foresight: bool) -> None:
        self._foresight, self.count = foresight, 0
        self._stakes: Floats | None = None

    def settle(self, crowd: BeliefPopulation, aim: float) -> float:
        """Leave the best table found in `crowd`, and return how far a sweep moves its fields."""
        worlds, slots = crowd.mesh.rows, _fields(crowd.model)
        worlds[..., crowd.model.layout.foresight] = self._foresight
        if linear_decisions(crowd.model).any():
            self._stakes = _stakes(crowd) if self._stakes is None else self._stakes
            crowd.smoothing[:] = self._stakes / (2 * crowd.grid.n) ** 2
        fields = worlds[..., slots]
        sizes = np.maximum(np.abs(fields).max(axis=(0, 1)), _LEAST_FIELD)
        lowest = np.where(fields.min(axis=(0, 1)) < -_LEAST_FIELD, -np.inf, 0.0)
        last = np.empty(0)

        def image(point: Floats) -> Floats:
            nonlocal last
            report_iteration()
            self.count, last = self.count + 1, point
            worlds[..., slots] = np.maximum(point.reshape(fields.shape) * sizes, lowest)
            crowd.run_backward(CHOOSE)
            crowd.run_forward()
            if len(crowd.grid.beliefs) > _FEW_BELIEFS:  # the fields now hardly move
                crowd.choose_nearby()
            return (worlds[..., slots] / sizes).ravel()

        point = (fields / sizes).ravel()
        best = anderson(image, point, aim, 0)
        for damping in _DAMPINGS:
            if best.residual <= aim:
                break
            # Where the answer to a policy overshoots, short plain steps lead back into reach.
            for _ in range(_PLAIN_SWEEPS):
                point = point + damping * np.nan_to_num(image(point) - point)
            attempt = anderson(image, point, aim, 0)
            best = attempt if attempt.residual < best.residual else best
        if last is not best.point:
            image(best.point)
        return best.residual


def _fields(model: Model) -> list[int]:
    """The slots through which the population bears on an agent: shares, and sums of controls."""
    found, layout = individual_formulas(model), model.layout
    formulas = found.formulas
    read = slots_read([*found.rates, *formulas.rewards, *formulas.lumps, *formulas.terminal])
    shares, crowd = range(layout.shares, layout.values), range(layout.crowd, layout.own)
    return [slot for slot in (*shares, *crowd, *range(layout.size, found.size)) if slot in read]


def _stakes(crowd: BeliefPopulation) -> Floats:
    """For each decision, a payoff per unit time that is typical of what it can change."""
    crowd.run_backward()
    net = crowd.values - baseline(crowd.model, crowd.mesh.edges)[:, None]
    return np.full(crowd.table.shape[3], np.abs(net).max() / crowd.model.horizon)


def _notes(model: Model, crowd: BeliefPopulation, gap: float) -> tuple[str, ...]:
    return (
        "Beliefs differ from agent to agent, so the policy reads the belief, and `controls` and "
        f"`values` are means over those in each state. It was solved on {len(crowd.grid.beliefs)} "
        f"beliefs, and a grid half as fine moves no share by more than {gap:.1g}.",
        "The exploitability is that of an agent who cannot tell apart "
        f"{'; '.join(model.game.hidden)}. It is found on a finer grid, and not by the solver.",
    )
