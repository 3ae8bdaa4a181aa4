"""The focal agent of a game in which beliefs differ from agent to agent.

Each path of the others is scored on a coarse grid of beliefs. That grid's error is nearly the same
on every path, and could take up much of the tolerance. So it is measured once, along the forecast
and against a finer grid, and taken off every payoff.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from abm.law.deviator import Strategy, View
from abm.law.individuals.rules import reviews_of
from abm.law.setup import Batch, Setup
from meanfield.arrays import Floats
from meanfield.beliefs.cohorts import all_or_nothing
from meanfield.beliefs.grid import Grid, node_count, weights_at
from meanfield.beliefs.population import population_under, resolution_of
from meanfield.game import Game, model_of
from meanfield.results.equilibrium import Equilibrium
from validation.deviations.focal import Trial, others_of
from validation.deviations.hidden.agent import HiddenFocalAgent
from validation.deviations.hidden.spread_values import Outlook, Plans, SpreadValues, deviation_names
from validation.deviations.strategies import CHOICE_SECONDS, cell_at

_RESOLUTIONS = {2: 8, 3: 4}  # by the states that look alike; twice that where a choice is linear
_CHOICES = 100  # over the horizon, by a real agent who plays a table
_A_NODE, _AN_EDGE = 3e-6, 6e-7  # seconds to score a path, for each cell and belief


class _Prepared(NamedTuple):
    outlook: Outlook
    grid: Grid
    plans: Plans
    errors: Floats  # of the coarse grid, by starting state and plan


class SpreadAgent(HiddenFocalAgent):
    """It lives in `game`, among others who may be of a `custom` class."""

    def __init__(self, equilibrium: Equilibrium, game: Game, custom: bool) -> None:
        super().__init__(game, custom)
        model, self._policy = self._model, equilibrium.policy
        self.deviations = deviation_names(game.horizon)
        alike = max(map(len, model.alike))
        self._resolution = n = _RESOLUTIONS[alike] * (1 + all_or_nothing(model))
        self._prepared: dict[tuple[Game, str], _Prepared] = {}
        known = model_of(equilibrium.game)
        cells = len(self._edges(equilibrium.game, reviews_of(model, known, self._policy), 2 * n))
        a_node = _A_NODE + _AN_EDGE * len(model.moves + model.signals)
        self.seconds = float(f"{cells * node_count(alike, n) * a_node:.2g}")

    def trials(self, setup: Setup, starts: Sequence[int], deviations: Sequence[str]) -> list[Trial]:
        kind = replace(setup.population, record=True)
        others = replace(others_of(setup, setup.times[[0, -1]]), population=kind)
        outlook, _, plans, errors = self._prepare(others)
        assert others.bystanders is not None
        tried = plans._replace(deviations={name: plans.deviations[name] for name in deviations})
        columns = [0, *(1 + self.deviations.index(name) for name in deviations), -1]
        seat = others.bystanders / (setup.n - 1)
        return [Trial(others, _Score(outlook, tried, errors[:, columns], seat, tuple(starts)))]

    def strategies(self, setup: Setup) -> dict[str, Strategy]:
        outlook, grid, plans, _ = self._prepare(setup)
        return {
            name: _ByBelief(outlook.edges, grid, table[:, 1].copy())
            for name in self.deviations
            if (table := plans.deviations[name]) is not None
        }

    def _prepare(self, setup: Setup) -> _Prepared:
        """All that is the same at every N."""
        kind, n = setup.population, self._resolution
        if (key := (kind.known, kind.feed)) in self._prepared:
            return self._prepared[key]
        rules = setup.planned(kind.rules)
        # Twice the grid gives steps that stay short enough where a replica outruns the forecast.
        edges = self._edges(kind.known, rules.reviews, 2 * n)
        knows = (self._game, kind.known, kind.feed == "realised")
        outlook = Outlook(*knows, rules.reviews, rules.filter.forecast, edges, n)
        finer = min(max(resolution_of(self._policy), 2 * n), 4 * n)
        edges = self._edges(kind.known, rules.reviews, finer)
        coarse, fine = map(SpreadValues, (outlook, outlook._replace(edges=edges, resolution=finer)))
        plans, names = coarse.plans(self._policy), self.deviations
        errors = coarse.earned(plans, names) - fine.earned(fine.plans(self._policy), names)
        self._prepared[key] = _Prepared(outlook, coarse.agent.grid, plans, errors)
        return self._prepared[key]

    def _edges(self, known: Game, reviews: Floats, resolution: int) -> Floats:
        return population_under(model_of(known), self._policy, resolution, reviews).mesh.edges


@dataclass(frozen=True, eq=False)
class _Score:
    outlook: Outlook
    plans: Plans
    errors: Floats
    seat: Floats  # the share that the focal agent has in the others' eyes
    starts: tuple[int, ...]

    def __call__(self, batch: Batch) -> dict[str, np.ndarray]:
        values, found = SpreadValues(self.outlook), []
        for worlds in batch.extras["worlds"]:
            values.meet(worlds, self.seat)
            earned = values.earned(self.plans, list(self.plans.deviations)) - self.errors
            earned[:, -1] = earned.max(axis=1)  # a clairvoyant could follow any of these plans too
            found.append(earned[list(self.starts)])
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
