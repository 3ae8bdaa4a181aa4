"""What an agent with a belief of its own earns along one realised path of the others.

Every deviation is a table of controls by time and belief, so it uses the agent's own signals and
cannot use its hidden state. Its payoff comes from the backward equation on a grid of beliefs. The
others are known by their means over each period, and within a period they move as the forecast
does. The agent that reacts takes them to be as far off the forecast as in the period before. The
clairvoyant knows their whole path.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from meanfield.arrays import Floats
from meanfield.beliefs.cohorts import cohorts_of
from meanfield.beliefs.population import BeliefPopulation, equations_from, terms_of
from meanfield.beliefs.transport import CHOOSE, CHOOSE_BY_GIVEN_VALUES, KEEP
from meanfield.dynamics.policy import Policy
from meanfield.game import Game, model_of
from meanfield.game.individual import for_an_outsider
from meanfield.game.model import Model
from meanfield.symbolic.graph import ZERO
from validation.deviations.focal import BEST_RESPONSE

REACTS = "reacts to the pressure"
_SCALED = {"scaled by 0.95": 0.95, "scaled by 1.05": 1.05}
_TRAPEZIA = np.array([1, 2, 1]) / 4


class Outlook(NamedTuple):
    """What the agent knows beforehand, and the grid on which it is scored."""

    game: Game  # that it lives in
    known: Game  # that its filter takes it to be in
    realised: bool  # whether the filter is fed the others' path, or else the forecast
    reviews: Floats
    forecast: Floats  # by period, sample and slot of the engines' inputs
    edges: Floats
    resolution: int


class Plans(NamedTuple):
    """Tables by cell, sample, node and decision. The deviation that reacts has none."""

    policy: Floats
    deviations: dict[str, Floats | None]
    values: Floats  # of the best response along the forecast


def deviation_names(horizon: float) -> tuple[str, ...]:
    return (BEST_RESPONSE, "myopic", *_SCALED, *_delays(horizon), REACTS)


def _delays(horizon: float) -> dict[str, float]:
    delay = horizon / 100
    return {f"earlier by {delay:g}": delay, f"later by {delay:g}": -delay}


class SpreadValues:
    """Scores plans, one path at a time. The path is the forecast until it has met another."""

    def __init__(self, outlook: Outlook) -> None:
        model, known = model_of(outlook.game), model_of(outlook.known)
        world = for_an_outsider(model)
        same = outlook.known == outlook.game
        supposed = world if same else for_an_outsider(known, len(world.features))
        layout, moments = model.layout, supposed.size - model.layout.size
        equations = equations_from(
            model, world._replace(features=[ZERO] * moments, owners=[0] * moments)
        )
        self.agent = BeliefPopulation(model, outlook.edges, outlook.resolution, equations=equations)
        # The filter has the world's edges, at the rates that the agent takes them to have.
        rates = dict(zip(_edges(known), supposed.rates, strict=True))
        self._filter = terms_of(model, world, [rates.get(edge, ZERO) for edge in _edges(model)])
        self._realised, self._priors = outlook.realised, np.eye(layout.states)
        for cohort in cohorts_of(model):  # an agent does not know which of these it starts in
            self._priors[np.ix_(cohort.states, cohort.states)] = cohort.prior

        mesh, reviews, size = self.agent.mesh, outlook.reviews, outlook.forecast.shape[2]
        shares = np.arange(layout.shares, layout.values)
        self._slots = np.r_[shares, size - moments : size]  # in the engines' inputs
        self._places = np.r_[shares, equations.moments + np.arange(moments)]  # in the agent's
        self._periods = periods = np.searchsorted(reviews, mesh.times[:, 1]) - 1
        through = (mesh.times - reviews[periods, None]) / np.diff(reviews)[periods, None]
        weights = np.maximum(1 - np.abs(2 * through[..., None] - np.arange(3)), 0)
        foreseen = weights @ outlook.forecast[periods]
        mesh.crowd[:] = foreseen[..., layout.crowd : layout.own]
        mesh.rows[..., self._places] = foreseen[..., self._slots]
        self._forecast, self._lagging = mesh.rows.copy(), mesh.rows.copy()
        samples = outlook.forecast[..., self._slots]
        self._means = _TRAPEZIA @ samples
        # As factors, which leave an empty state empty. What changes sign is held at its mean.
        one_sign = (self._means != 0) & (samples.min(axis=1) * samples.max(axis=1) >= 0)
        shapes = foreseen[..., self._slots] / np.where(one_sign, self._means, 1.0)[periods, None]
        self._shapes = np.where(one_sign[periods, None], shapes, 1.0)

    def plans(self, policy: Policy) -> Plans:
        """The policy and every deviation from it, before any path has been met."""
        agent, mesh = self.agent, self.agent.mesh
        agent.play(policy)
        usual, tables = agent.table.copy(), {}
        for name, foresight in (("myopic", 0.0), (BEST_RESPONSE, 1.0)):
            mesh.rows[..., agent.model.layout.foresight] = foresight
            agent.run_backward(CHOOSE)
            tables[name] = agent.table.copy()
        tables |= {name: factor * usual for name, factor in _SCALED.items()}
        for name, delay in _delays(agent.model.horizon).items():
            tables[name] = usual[mesh.cells_of(mesh.times[:, 1] + delay)]
        clipped = {name: np.clip(table, agent.low, agent.high) for name, table in tables.items()}
        return Plans(usual, {**clipped, REACTS: None}, agent.values.copy())

    def meet(self, worlds: Floats, seat: Floats) -> None:
        """Face others with these mean inputs by period, in which the agent has the share `seat`."""
        means, states = worlds[:, self._slots], len(seat)
        means[:, :states] = np.maximum(means[:, :states] - seat, 0.0)
        expected = self._means.copy()
        expected[1:] += (means - self._means)[:-1]
        expected = np.where(expected * self._means > 0, expected, 0.0)
        for rows, levels in ((self.agent.mesh.rows, means), (self._lagging, expected)):
            rows[..., self._places] = self._shapes * levels[self._periods, None]

    def earned(self, plans: Plans, names: Sequence[str]) -> Floats:
        """By starting state: the payoff of the policy, of those deviations and of a clairvoyant."""
        fed = (self._filter, self.agent.mesh.rows.copy() if self._realised else self._forecast)
        seeing = (self.agent.equations.terms, self._lagging)
        earned = [self._payoff(plans.policy, KEEP, fed)]
        for table in map(plans.deviations.get, names):
            if table is None:
                mode = CHOOSE_BY_GIVEN_VALUES
                earned.append(self._payoff(plans.policy, mode, seeing, plans.values))
            else:
                earned.append(self._payoff(table, KEEP, fed))
        return np.column_stack([*earned, self._payoff(plans.policy, CHOOSE)])

    def _payoff(self, table: Floats, *arguments: Any) -> Floats:
        self.agent.table[:] = table
        return self._priors @ self.agent.run_backward(*arguments)


def _edges(model: Model) -> list[tuple[str, int, int]]:
    return [(edge.key, edge.source, edge.target) for edge in model.moves + model.signals]
