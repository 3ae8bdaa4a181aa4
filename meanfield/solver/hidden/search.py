"""The search for an equilibrium of a game in which a shared decision enters linearly.

Everybody first adjusts a little at a time (adjustment.py). Where that does not come to rest, or a
distant plan is still better, Newton's method takes over (arcs.py). The certificate judges each
attempt, and the best is kept.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from meanfield.arrays import Bools, Floats
from meanfield.beliefs.cohorts import shared_decisions
from meanfield.certificate.hidden_states import certify, choose_where_observed, fastest_rates
from meanfield.dynamics.flow import bounds_on, payoff_scale, policy_of, split, trace
from meanfield.dynamics.policy import Policy
from meanfield.errors import ConvergenceError
from meanfield.game import game_of
from meanfield.game.model import Model
from meanfield.numerics.mesh import Mesh
from meanfield.numerics.times import merged
from meanfield.results.assessment import assess
from meanfield.results.equilibrium import Equilibrium
from meanfield.solver.hidden.adjustment import Crowd, adjust, step_lengths
from meanfield.solver.hidden.arcs import guesses, polished, sloping

# Of the largest stake: the first-order gap and the exploitability that are aimed for, and an
# exploitability that finer cells may yet remove.
_GAP, _AIM, _HOPEFUL = 1e-7, 1e-5, 1e-3
_CELLS, _MOST_CELLS = 200, 12_800
# By round and attempt, of the cells in which the policy is busy. Coarse attempts cost little.
_PARTS = ((4, 8, 8, 8), (4, 4, 4, 4), (4, 4, 8, 16))
_PATIENCE = 1e8  # sweeps × cells × states (some seconds), after which the accepted will do
_MOST_PATIENCE = 10  # times that, after which the search ends
_STEPS = 1200
_AT_REST = 1e-3  # of a control's range: a step that leaves a policy as it is
_WILL_DO_SOON, _WILL_DO = 0.5, 0.9  # of the tolerance, with room for the finer certificate to come
_RUNGS = 96  # of the certificate's grid, which is coarser for judging an attempt
_HELPS = 0.8  # of the gain before: what finer cells must bring it below
_CHANGE, _BUSY_MARGIN = 1e-3, 3  # of a control's range; cells around the changes that are busy too


class _Attempt(NamedTuple):
    gain: float  # as a share of the largest stake
    residual: float  # how far one more step would move the policy
    policy: Policy
    by_newton: bool


class _Search:
    """The attempts at an equilibrium of a game in which a shared decision enters linearly."""

    def __init__(self, model: Model, policy: Policy, tolerance: float) -> None:
        self.model, self.policy, self.tolerance = model, policy, tolerance
        self.base = Mesh(model.layout, short_cells(model, trace(model, policy, tolerance=1e-4)))
        self.scout = scout = Crowd(model, split(model, self.base, 2).edges)
        self.lengths = step_lengths(scout.slopes(fractions := scout.fractions_of(policy)))
        self.width, scale = float(self.base.widths.max()), payoff_scale(scout.mesh)
        scouted = adjust(scout, fractions, self.lengths, _GAP * scale, _STEPS // 4)
        self.busy = busy_cells(self.base, scout.mesh, scouted) | busy_cells(
            self.base, scout.mesh, fractions
        )
        self.attempts: list[_Attempt] = []

    @property
    def best(self) -> _Attempt:
        return min(self.attempts, key=lambda attempt: attempt.gain)

    def is_over(self, patience: float) -> bool:
        work = self.scout.effort.work
        # The longer the search lasts, the nearer to the tolerance a gain may be.
        aims = (_AIM, _WILL_DO_SOON * self.tolerance, _WILL_DO * self.tolerance)
        enough = aims[min(int(work / _PATIENCE), len(aims) - 1)]
        return self.best.gain <= enough or work > patience * _PATIENCE

    def adjust(self, parts: int) -> None:
        """Where the steps rest, a distant plan may still be better. The next go on from that."""
        crowd = self.scout.on(split(self.model, self.base, np.where(self.busy, parts, 1)).edges)
        crowd.slopes(fractions := crowd.fractions_of(self.policy))
        fractions = adjust(crowd, fractions, self.lengths, _GAP * payoff_scale(crowd.mesh), _STEPS)
        self.policy = self._judge(crowd, fractions, crowd.policy(fractions), by_newton=False)
        self.busy |= busy_cells(self.base, crowd.mesh, fractions)

    def level_pulses(self) -> None:
        """Newton's method, from guesses that have arcs where the best attempt has pulses."""
        policy = self.best.policy
        start = self.scout.on(policy.times)
        for guess in guesses(start, start.fractions_of(policy), self.width):
            self.polish(start, guess)
            if self.is_over(_MOST_PATIENCE):
                return

    def go_on_from(self, policy: Policy) -> None:
        """Keep `policy` if it will do at all times, as Newton's method may drift to a neighbour."""
        times = policy.times[policy.times <= self.model.horizon]
        crowd = self.scout.on(merged(times, self.base.edges))
        self._judge(crowd, fractions := crowd.fractions_of(policy), policy, by_newton=True)
        if not (self.is_over(_MOST_PATIENCE) and self.best.residual < _AT_REST):
            self.attempts.clear()
            self.polish(crowd, fractions)

    def polish(self, start: Crowd, guess: Floats) -> None:
        """Newton's method on ever finer cells, for as long as that helps."""
        before = np.inf
        for crowd, fractions in polished(start, guess, self.lengths, self.width):
            self._judge(crowd, fractions, sloping(crowd, fractions), by_newton=True)
            gain = self.attempts[-1].gain
            if self.is_over(_MOST_PATIENCE) or not gain < min(_HELPS * before, _HOPEFUL):
                return
            before = gain

    def _judge(self, crowd: Crowd, fractions: Floats, policy: Policy, *, by_newton: bool) -> Policy:
        """Record an attempt, and return the best response to it."""
        moved = np.clip(fractions + self.lengths * crowd.slopes(fractions), 0, 1) - fractions
        gains, _, response = certify(self.model, policy, rungs=_RUNGS)
        gain = gains[self.model.initial > 0].max() / payoff_scale(crowd.mesh)
        self.attempts.append(_Attempt(gain, float(np.abs(moved).max()), policy, by_newton))
        return response


def search_from(
    model: Model, start: Policy | None, earlier: Policy | None, tolerance: float
) -> tuple[Equilibrium, bool]:
    """The best policy found, and whether that took Newton's method.

    `earlier` is the solution for a shorter horizon, and the equilibrium near it is meant.
    """
    search = _Search(model, start or _opening(model), tolerance)
    if earlier is not None:
        search.go_on_from(earlier)
    for round_of_parts in _PARTS:
        if search.attempts and (
            search.is_over(_MOST_PATIENCE) or search.best.gain <= _WILL_DO * tolerance
        ):
            break
        for parts in round_of_parts:
            search.adjust(parts)
            if search.is_over(1):
                break
        if not search.is_over(_MOST_PATIENCE):
            search.level_pulses()
    best, sweeps = search.best, search.scout.effort.sweeps
    found = assess(game_of(model), best.policy, "nash")
    return replace(found, residual=best.residual, iterations=sweeps), best.by_newton


def busy_cells(base: Mesh, mesh: Mesh, fractions: Floats) -> Bools:
    """The cells of `base` from the policy's first change to its last, and a few more."""
    changes = mesh.edges[1:-1][(np.abs(np.diff(fractions, axis=0)) > _CHANGE).any(axis=1)]
    margin, middles = _BUSY_MARGIN * base.widths.max(), base.times[:, 1]
    first, last = changes.min(initial=np.inf), changes.max(initial=-np.inf)
    return (first - margin < middles) & (middles < last + margin)


def _opening(model: Model) -> Policy:
    """Shared decisions at the top of their ranges; others as they answer a middling crowd."""
    mesh = Mesh(model.layout, merged(model.breakpoints, np.linspace(0, model.horizon, 201)))
    low, high = bounds_on(model, mesh)
    mesh = trace(model, policy_of(model, mesh, (low + high) / 2), tolerance=1e-4)
    choose_where_observed(model, mesh)
    controls = np.where(shared_decisions(model), bounds_on(model, mesh)[1], mesh.own)
    return policy_of(model, mesh, controls)


def short_cells(model: Model, mesh: Mesh) -> Floats:
    """Cells in which nobody is expected to move more than once."""
    moves = float(fastest_rates(model, mesh).max()) * model.horizon
    if moves > _MOST_CELLS:
        raise ConvergenceError(
            f"Some rate × the horizon is {moves:.3g}, and beliefs can be followed only up to "
            f"{_MOST_CELLS:,}. Shorten the horizon or lower the rate."
        )
    cells = _CELLS * max(1, int(np.ceil(moves / _CELLS)))
    return merged(model.breakpoints, np.linspace(0, model.horizon, cells + 1))
