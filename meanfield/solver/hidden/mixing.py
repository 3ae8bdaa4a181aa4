"""Equilibria in which agents with the same belief act differently.

A plan changes what its agent will believe, so a payoff need not be concave in the plan: taking much
care and taking little may both be better than anything between. There may then be no equilibrium
in which a cohort acts as one. In a *mixed* one it splits among several plans that are equally good.

That is an ordinary equilibrium of the same game with one more dimension, `plan`, which nobody
changes and nothing reads. The plans and their shares adjust together, as in adjustment.py. Where
they rest, the certificate's best response joins them as a further plan, until it gains nothing.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from meanfield.arrays import Floats
from meanfield.beliefs.cohorts import cohorts_of
from meanfield.certificate.hidden_states import certify
from meanfield.dynamics.flow import payoff_scale
from meanfield.dynamics.net import net_model
from meanfield.dynamics.policy import Policy
from meanfield.game import Game, game_of, model_of
from meanfield.game.model import Model
from meanfield.game.rewriting import Rewrite, Rewritten
from meanfield.results.assessment import assess
from meanfield.results.equilibrium import Equilibrium
from meanfield.solver.hidden.adjustment import Crowd, adjust, step_lengths

DIMENSION = "plan"
_MOST_PLANS = 8
_LABELS = [f"{DIMENSION}_{number + 1}" for number in range(_MOST_PLANS)]
_MOST_ROUNDS = 10
_STEPS = 1500
_MOST_CELLS = 3000
_NEWCOMERS = 0.02  # the share that a new plan starts with
_LEAST_SHARE = 1e-4
_GAP = 1e-6
_NEAR = 0.005  # a plan's mean distance from another, as a share of the range


def can_mix(model: Model) -> bool:
    """Whether one more dimension leaves the game's meaning as it is, with one cohort to split."""
    cohorts, rewrite = cohorts_of(model), Rewrite(game_of(model), "Mixing")
    has_one_cohort = len(cohorts) == 1 and cohorts[0].share > 0 and model.classes is None
    is_last = not model.game.types  # whose classes would follow the plans
    return has_one_cohort and is_last and rewrite.can_split_unseen(DIMENSION, _LABELS)


def with_plans(model: Model, shares: Floats) -> Rewritten[Game]:
    """The game in which these shares of the population each have a policy of their own."""
    rewrite = Rewrite(game_of(model), "Mixing")
    rewrite.split(DIMENSION, dict(zip(_LABELS, shares.tolist(), strict=False)), _LABELS[0])
    return rewrite.finish()


class _MixedCrowd(Crowd):
    """In a further row of its fractions, each plan takes a part of what earlier ones leave."""

    def __init__(self, plain: Model, plans: int, edges: Floats) -> None:
        mixed = with_plans(plain, np.full(plans, 1 / plans))
        super().__init__(net_model(model_of(mixed.game)), edges)
        self._plain, self._plans = plain, plans
        self._duration = float(self.weights.sum())
        self.weights = np.append(self.weights, self._duration)
        # The decisions of the plain game, by plan.
        self.columns = np.zeros((plans, len(plain.decisions)), dtype=np.int64)
        for (control, state), decision in self.model.controls.items():
            plain_decision = plain.controls[control, state // plans]
            if isinstance(plain_decision, int):
                self.columns[state % plans, plain_decision] = decision

    def shares(self, fractions: Floats) -> Floats:
        parts = np.append(fractions[-1, : self._plans - 1].clip(1e-9, 1 - 1e-9), 1.0)
        return parts * np.cumprod(np.append(1.0, 1 - parts[:-1]))

    def slopes(self, fractions: Floats) -> Floats:
        shares, row = self.shares(fractions), np.zeros(fractions.shape[1])
        self.flow = self.flow._replace(start=np.outer(self._plain.initial, shares).ravel())
        slopes = super().slopes(fractions[:-1])
        values = cohorts_of(self._plain)[0].expected(
            self.mesh.values[0, 0].reshape(-1, len(shares)).T
        )
        for plan in range(self._plans - 1):
            later = np.average(values[plan + 1 :], weights=shares[plan + 1 :])
            row[plan] = (values[plan] - later) / self._duration
        return np.vstack([slopes, row])

    def point(self, plans: Floats, shares: Floats) -> Floats:
        """The fractions for `plans`, which are by plan, cell and decision of the plain game."""
        fractions = np.zeros((len(self.weights), self.columns.size))
        fractions[:-1, self.columns] = plans.swapaxes(0, 1)
        fractions[-1, : self._plans - 1] = (shares / np.cumsum(shares[::-1])[::-1])[:-1]
        return fractions

    def plans(self, fractions: Floats) -> Floats:
        return fractions[:, self.columns].swapaxes(0, 1)


def _distances(crowd: Crowd, plans: Floats, other: Floats) -> Floats:
    return np.abs(plans - other).max(axis=2) @ crowd.weights / crowd.weights.sum()


def _distinct(crowd: Crowd, plans: Floats, shares: Floats) -> tuple[Floats, Floats]:
    """Merge each plan into the first that it has come to equal."""
    firsts = [int(np.argmax(_distances(crowd, plans, plan) < _NEAR / 5)) for plan in plans]
    kept = np.unique(firsts)
    return plans[kept], np.bincount(firsts, shares)[kept].astype(float)


def solve_mixed(model: Model, policy: Policy, edges: Floats, tolerance: float) -> Equilibrium:
    """The best mixture reached from `policy`, on cells between `edges`."""
    alone = Crowd(model, edges)
    plans = np.array([alone.fractions_of(one) for one in (policy, certify(model, policy).response)])
    lengths, scale = step_lengths(alone.slopes(plans[0])), payoff_scale(alone.mesh)
    shares, sweeps = np.array([1 - _NEWCOMERS, _NEWCOMERS]), 0
    attempts: list[tuple[float, Game, Policy]] = []
    for _ in range(_MOST_ROUNDS):
        crowd = _MixedCrowd(model, len(plans), edges)
        steps = np.zeros(crowd.columns.size)
        steps[crowd.columns] = lengths
        fractions = adjust(crowd, crowd.point(plans, shares), steps, _GAP * scale, _STEPS)
        plans, shares = crowd.plans(fractions[:-1]), crowd.shares(fractions)
        game, policy = with_plans(model, shares).game, crowd.policy(fractions[:-1])
        gains, _, response = certify(net_model(model_of(game)), policy, rungs=96)
        by_plan = gains.reshape(-1, len(shares))[model.initial > 0].max(axis=0)
        sweeps, kept = sweeps + crowd.effort.sweeps, shares > _LEAST_SHARE
        attempts.append((by_plan.max() / scale, game, policy))
        distinct = len(_distinct(alone, plans, shares)[0]) == len(plans)
        if by_plan.max() <= 0.9 * tolerance * scale and distinct:
            break
        better = crowd.plans(crowd.fractions_of(response))[by_plan.argmax()]
        plans, shares = _distinct(alone, plans[kept], shares[kept])
        distances = _distances(alone, plans, better)
        if distances.min() < _NEAR and len(plans) > 1:  # what is left to gain is the cells' width
            if len(edges) > _MOST_CELLS:
                break
            edges = alone.mesh.split(2, model.layout.size).edges
            alone, plans = Crowd(model, edges), np.repeat(plans, 2, axis=1)
        else:
            kept = np.sort(np.argsort(-shares)[: _MOST_PLANS - 1])
            plans, shares = (
                np.append(plans[kept], [better], axis=0),
                np.append(shares[kept], _NEWCOMERS),
            )
        shares = shares / shares.sum()
    _, game, policy = min(reversed(attempts), key=lambda attempt: max(attempt[0], 0.9 * tolerance))
    return replace(assess(game, policy, "nash"), iterations=sweeps)
