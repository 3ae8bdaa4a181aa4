"""The focal agent of a game in which beliefs differ from agent to agent.

Every deviation is a table of controls by time and belief, so it uses the agent's own signals and
cannot use its hidden state. Its payoff along a path of the others comes from the backward equation
on a coarse grid of beliefs, in which the others are steady through each period. The agent that
reacts sees them as they were in the period before. The clairvoyant knows their whole path.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from abm.law.deviator import Strategy, View
from abm.law.setup import Batch, Setup
from meanfield.arrays import Floats, Ints
from meanfield.beliefs.cohorts import all_or_nothing, cohorts_of
from meanfield.beliefs.grid import Grid, weights_at
from meanfield.beliefs.population import (
    BeliefPopulation,
    equations_from,
    population_under,
    terms_of,
)
from meanfield.beliefs.transport import CHOOSE, CHOOSE_BY_GIVEN_VALUES, KEEP
from meanfield.game import Game, model_of
from meanfield.game.individual import for_an_outsider
from meanfield.game.model import Model
from meanfield.results.equilibrium import Equilibrium
from meanfield.symbolic.graph import ZERO
from validation.deviations.focal import BEST_RESPONSE, Trial, others_of
from validation.deviations.hidden.agent import HiddenFocalAgent
from validation.deviations.strategies import CHOICE_SECONDS, cell_at

REACTS = "reacts to the pressure"
_RESOLUTIONS = {2: 8, 3: 4}  # by the states that look alike; twice that where a choice is linear
_CHOICES = 100  # over the horizon, by a real agent who plays a table
_FIXED = (BEST_RESPONSE, "myopic", "scaled by 0.95", "scaled by 1.05")


class SpreadAgent(HiddenFocalAgent):
    """It lives in `game`, among others who may be of a `custom` class."""

    seconds = 0.04

    def __init__(self, equilibrium: Equilibrium, game: Game, custom: bool) -> None:
        super().__init__(game, custom)
        self._equilibrium, self._delay = equilibrium, game.horizon / 100
        self._shifted = (f"earlier by {self._delay:g}", f"later by {self._delay:g}")
        self.deviations = (*_FIXED, *self._shifted, REACTS)

    def trials(self, setup: Setup, starts: Sequence[int], deviations: Sequence[str]) -> list[Trial]:
        kind = replace(setup.population, record=True)
        others = replace(others_of(setup, setup.times[[0, -1]]), population=kind)
        rules = others.planned(kind.rules)
        crowd = self._crowd(rules.reviews)
        times, reviews = crowd.mesh.times, rules.reviews
        periods = np.searchsorted(reviews, times[:, 1]) - 1
        through = (times - reviews[periods, None]) / np.diff(reviews)[periods, None]
        weights = np.maximum(1 - np.abs(2 * through[..., None] - np.arange(3)), 0)
        assert others.bystanders is not None
        score = _Score(
            self._game,
            self._equilibrium.game,
            kind.feed == "realised",
            crowd.mesh.edges,
            crowd.grid.n,
            periods,
            weights @ rules.filter.forecast[periods],
            others.bystanders / (setup.n - 1),
            *self._tables(crowd, deviations),
            tuple(starts),
        )
        return [Trial(others, score)]

    def strategies(self, setup: Setup) -> dict[str, Strategy]:
        crowd = self._crowd(setup.planned(setup.population.rules).reviews)
        tables = zip(self.deviations, self._tables(crowd, self.deviations)[1], strict=True)
        return {
            name: _ByBelief(crowd.mesh.edges, crowd.grid, table[:, 1].copy())
            for name, table in tables
            if table is not None
        }

    def _crowd(self, reviews: Floats) -> BeliefPopulation:
        known, policy = model_of(self._equilibrium.game), self._equilibrium.policy
        n = _RESOLUTIONS[max(map(len, known.alike))] * (1 + all_or_nothing(known))
        # Twice the grid gives steps that stay short enough where a replica outruns the forecast.
        edges = population_under(known, policy, 2 * n, reviews).mesh.edges
        return population_under(known, policy, n, edges)

    def _tables(
        self, crowd: BeliefPopulation, names: Sequence[str]
    ) -> tuple[Floats, tuple[Floats | None, ...], Floats]:
        """The policy, each deviation (None for the one that reacts), and the reply's values."""
        policy, mesh = crowd.table.copy(), crowd.mesh
        tables = {"scaled by 0.95": 0.95 * policy, "scaled by 1.05": 1.05 * policy}
        for name, sign in zip(self._shifted, (1, -1), strict=True):
            tables[name] = policy[mesh.cells_of(mesh.times[:, 1] + sign * self._delay)]
        for name, foresight in (("myopic", 0.0), (BEST_RESPONSE, 1.0)):
            mesh.rows[..., crowd.model.layout.foresight] = foresight
            crowd.run_backward(CHOOSE)
            tables[name] = crowd.table.copy()
        tables = {name: np.clip(table, crowd.low, crowd.high) for name, table in tables.items()}
        return policy, tuple(map(tables.get, names)), crowd.values


@dataclass(frozen=True, eq=False)
class _Score:
    game: Game
    known: Game
    realised: bool
    edges: Floats
    resolution: int
    periods: Ints  # of each cell
    forecast: Floats  # by cell, sample and slot of the engines' inputs
    seat: Floats  # the share that the focal agent has in the others' eyes
    policy: Floats
    deviations: tuple[Floats | None, ...]
    values: Floats  # of the best response in the mean field
    starts: tuple[int, ...]

    def __call__(self, batch: Batch) -> dict[str, np.ndarray]:
        model, known = model_of(self.game), model_of(self.known)
        world = for_an_outsider(model)
        supposed = world if self.known == self.game else for_an_outsider(known, len(world.features))
        layout, moments = model.layout, supposed.size - model.layout.size
        equations = equations_from(
            model, world._replace(features=[ZERO] * moments, owners=[0] * moments)
        )
        agent = BeliefPopulation(model, self.edges, self.resolution, equations=equations)
        # The filter has the world's edges, at the rates that the agent takes them to have.
        rates = dict(zip(_edges(known), supposed.rates, strict=True))
        filter_terms = terms_of(model, world, [rates.get(edge, ZERO) for edge in _edges(model)])
        slots = np.r_[
            layout.shares : layout.own, self.forecast.shape[2] - moments : self.forecast.shape[2]
        ]
        places = np.r_[layout.shares : layout.own, layout.size : layout.size + moments]
        rows, forecast, lagging = agent.mesh.rows, agent.mesh.rows.copy(), agent.mesh.rows.copy()
        forecast[..., places] = self.forecast[..., slots]
        weights = np.eye(layout.states)
        for cohort in cohorts_of(model):  # an agent does not know which of these it starts in
            weights[np.ix_(cohort.states, cohort.states)] = cohort.prior

        def payoff(table: Floats, *arguments: Any) -> Floats:
            agent.table[:] = table
            return (weights @ agent.run_backward(*arguments))[list(self.starts)]

        found = []
        for worlds in batch.extras["worlds"]:
            rows[..., places] = worlds[self.periods][:, None, slots]
            agent.mesh.shares[:] = np.maximum(agent.mesh.shares - self.seat, 0.0)
            before = np.searchsorted(self.periods, self.periods) - 1
            lagging[..., places] = np.where(before[:, None, None] < 0, forecast, rows[before])[
                ..., places
            ]
            fed = (filter_terms, rows.copy() if self.realised else forecast)
            earned = [payoff(self.policy, KEEP, fed)]
            for table in self.deviations:
                if table is None:
                    seeing = (equations.terms, lagging)
                    earned.append(payoff(self.policy, CHOOSE_BY_GIVEN_VALUES, seeing, self.values))
                else:
                    earned.append(payoff(table, KEEP, fed))
            # A clairvoyant could follow any of these plans too.
            found.append(
                np.column_stack([*earned, np.max([payoff(self.policy, CHOOSE), *earned], axis=0)])
            )
        return {"earned": np.array(found)}


@dataclass(frozen=True, eq=False)
class _ByBelief:
    """A table by cell, node and decision, which a real agent reads at its belief now and then."""

    edges: Floats
    grid: Grid
    table: Floats

    reacts: ClassVar[bool] = False

    def choose(self, view: View) -> tuple[Floats, float]:
        span, belief = self.edges[-1] / _CHOICES, [p for _, p in sorted(view.beliefs.items())]
        table = self.table[cell_at(self.edges, view.time + span / 2)][:, view.decisions]
        return weights_at(self.grid, np.array([belief]))[0] @ table, view.time + span

    def seconds(self, events: float) -> float:
        return _CHOICES * CHOICE_SECONDS


def _edges(model: Model) -> list[tuple[str, int, int]]:
    return [(edge.key, edge.source, edge.target) for edge in model.moves + model.signals]
