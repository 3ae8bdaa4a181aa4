"""Run the others, and score the deviations of an agent with a hidden state along their paths."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from abm.law.deviator import Strategy
from abm.law.setup import Batch, Setup
from meanfield.beliefs.cohorts import hidden_states
from meanfield.game import Game, model_of
from meanfield.results.equilibrium import Equilibrium
from meanfield.symbolic.graph import slots_read
from validation.deviations.exactness import caveat
from validation.deviations.focal import BEST_RESPONSE, FocalAgent, Trial, others_of
from validation.deviations.hidden.values import Forecast, PathValues, forecast_for
from validation.deviations.strategies import by_the_clock


class HiddenFocalAgent(FocalAgent):
    """It lives in `game`, among others who may be of a `custom` class."""

    seconds = 0.02

    def __init__(self, game: Game, custom: bool) -> None:
        self._game, self._custom, self._model = game, custom, model_of(game)

    def notes(self, start: int) -> list[str]:
        if len(self._model.alike[start]) == 1:
            return []
        return [
            "A deviator who starts in a hidden state knows only its prior, so its value and its "
            "gain are means over the states that look alike."
        ]

    def caveat(self, start: int) -> str:
        model, hidden = self._model, hidden_states(self._model)
        felt = slots_read(model.formulas.rates)
        if hidden[start] and any(model.layout.shares + s in felt for s in model.alike[start]):
            return (
                "The focal agent can affect the others before it knows its state. That effect is "
                "left out, so the gain and its bound are approximate; it vanishes as N grows."
            )
        states = model.alike[start]
        return max(caveat(model, s, custom_agents=self._custom) for s in states)


class CohortAgent(HiddenFocalAgent):
    """One who sees nothing until it leaves its cohort, so that a deviation is a plan in time."""

    def __init__(self, equilibrium: Equilibrium, game: Game, custom: bool) -> None:
        super().__init__(game, custom)
        self._forecast = forecast_for(equilibrium, self._model)
        self.deviations = self._forecast.names

    def trials(self, setup: Setup, starts: Sequence[int], deviations: Sequence[str]) -> list[Trial]:
        edges = self._forecast.edges
        others = others_of(setup, np.union1d(edges, (edges[:-1] + edges[1:]) / 2))
        score = _Score(self._game, self._forecast, setup.n, tuple(starts), tuple(deviations))
        return [Trial(replace(others, population=replace(setup.population, record=True)), score)]

    def strategies(self, setup: Setup) -> dict[str, Strategy]:
        """A reaction reads the whole past, which is too slow to work out after every event."""
        return by_the_clock(self._forecast.edges, self._forecast.plans)


@dataclass(frozen=True, eq=False)
class _Score:
    game: Game
    forecast: Forecast
    n: int
    starts: tuple[int, ...]
    deviations: tuple[str, ...]

    def __call__(self, batch: Batch) -> dict[str, np.ndarray]:
        values = PathValues(model_of(self.game), self.forecast, self.starts, self.n)
        shifts, rows = batch.extras.get("shifts"), []
        for replica, counts in enumerate(batch.counts):
            values.meet(counts / (self.n - 1), None if shifts is None else shifts[replica])
            tried = [values.payoff(plan) for plan in values.plans(self.deviations)]
            best = values.clairvoyant(self.forecast.plans[BEST_RESPONSE])
            earned = [values.conforming(), *tried]
            # The grid's choices are few, and a clairvoyant could follow any of these plans too.
            rows.append(np.column_stack([*earned, np.max([best, *earned], axis=0)]))
        return {"earned": np.array(rows)}
