"""Run the others, and score the focal agent's deviations along each of their paths."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from abm.law.setup import Batch, Setup
from meanfield.arrays import Floats
from meanfield.game import Game, model_of
from meanfield.results.equilibrium import Equilibrium
from validation.deviations.exactness import caveat
from validation.deviations.focal import BEST_RESPONSE, FocalAgent, Trial, others_of
from validation.deviations.observed.family import Family, family_for
from validation.deviations.observed.values import follow, react, value_equation


class ObservedAgent(FocalAgent):
    """It lives in `game`, among others who may be of a `custom` class."""

    def __init__(self, equilibrium: Equilibrium, game: Game, custom: bool) -> None:
        self._game, self._custom, self._family = game, custom, family_for(equilibrium)
        self.deviations = (*self._family.plans, *self._family.reactions)

    def trials(self, setup: Setup, starts: Sequence[int], deviations: Sequence[str]) -> list[Trial]:
        score = _Score(self._game, self._family, setup.n, tuple(starts), tuple(deviations))
        return [Trial(others_of(setup, self._family.times), score)]

    def caveat(self, start: int) -> str:
        return caveat(model_of(self._game), start, custom_agents=self._custom)


@dataclass(frozen=True, eq=False)
class _Score:
    game: Game
    family: Family
    n: int
    starts: tuple[int, ...]
    deviations: tuple[str, ...]

    def __call__(self, batch: Batch) -> dict[str, np.ndarray]:
        equation, family = value_equation(model_of(self.game)), self.family
        schedule, guess, starts = family.schedule, family.plans[BEST_RESPONSE], list(self.starts)
        rows = []
        for counts in batch.counts:
            shares = counts / (self.n - 1)
            plans = [
                family.plans[name]
                if name in family.plans
                else react(equation, schedule, shares, self._values(name, shares), guess)
                for name in self.deviations
            ]
            values, clairvoyant = follow(
                equation, schedule, shares, [schedule.crowd, *plans], guess
            )
            rows.append(np.vstack([values, clairvoyant[0]]).T[starts])
        return {"earned": np.array(rows)}

    def _values(self, reaction: str, shares: Floats) -> Floats:
        family, weight = self.family, self.family.reactions[reaction]
        if family.sensitivities is None:
            return family.values
        # Twice the cases put an outbreak ahead by as much as half of them put it behind.
        expected, realised = (np.maximum(x, 0) + 0.5 / self.n for x in (family.shares, shares))
        displacement = expected * np.log(realised / expected)
        change = np.einsum("tvs,ts->tv", family.sensitivities, displacement)
        return family.values + weight * change
