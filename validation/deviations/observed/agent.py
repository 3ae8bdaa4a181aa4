"""Run the others, and score the focal agent's deviations along each of their paths."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from abm.law.deviator import Strategy, View
from abm.law.setup import Batch, Setup
from meanfield.arrays import Floats
from meanfield.dynamics.equations import chooser_for
from meanfield.game import Game, model_of
from meanfield.game.model import Model
from meanfield.results.equilibrium import Equilibrium
from validation.deviations.exactness import caveat
from validation.deviations.focal import BEST_RESPONSE, FocalAgent, Trial, others_of
from validation.deviations.observed.family import Family, family_for
from validation.deviations.observed.values import follow, value_equation
from validation.deviations.strategies import (
    CHOICE_SECONDS,
    by_the_clock,
    cell_at,
    first_stretch,
    steps_for,
)

_PARTS = 16  # a real agent who reacts plans for the horizon over this
_GLOBAL_SEARCH = 4  # costs about so many times a local one


class ObservedAgent(FocalAgent):
    """It lives in `game`, among others who may be of a `custom` class."""

    def __init__(
        self, equilibrium: Equilibrium, game: Game, custom: bool, family: Family | None = None
    ) -> None:
        self._game, self._custom, self._family = game, custom, family or family_for(equilibrium)
        self.deviations = (*self._family.plans, *self._family.reactions)

    def trials(self, setup: Setup, starts: Sequence[int], deviations: Sequence[str]) -> list[Trial]:
        score = _Score(self._game, self._family, setup.n, tuple(starts), tuple(deviations))
        return [Trial(others_of(setup, self._family.times), score)]

    def caveat(self, start: int) -> str:
        return caveat(model_of(self._game), start, custom_agents=self._custom)

    def notes(self, start: int) -> list[str]:
        if start != model_of(self._game).space.source:
            return []
        return [
            "The figures for the newcomers are means over all who arrive before the horizon, each "
            "as seen on arriving and weighted by the discount until then."
        ]

    def strategies(self, setup: Setup) -> dict[str, Strategy]:
        family, steps = self._family, steps_for(*self._family.plans.values())
        return by_the_clock(family.times[::2], family.plans) | {
            name: _Reaction(self._game, family, setup.n, name, steps) for name in family.reactions
        }


def _as_seen(model: Model, counts: np.ndarray, n: int) -> Floats:
    """The other people count over N − 1, and what is not a person over N."""
    return counts / (n - (np.arange(len(model.space)) < model.space.people))


@dataclass(frozen=True, eq=False)
class _Score:
    game: Game
    family: Family
    n: int
    starts: tuple[int, ...]
    deviations: tuple[str, ...]

    def __call__(self, batch: Batch) -> dict[str, np.ndarray]:
        model, family = model_of(self.game), self.family
        equation = value_equation(model)
        schedule, guess, starts = family.schedule, family.plans[BEST_RESPONSE], list(self.starts)
        rows = []
        for counts in batch.counts:
            shares = _as_seen(model, counts, self.n)
            plans = [
                family.plans[name]
                if name in family.plans
                else family.reaction(name, equation, shares, self.n)
                for name in self.deviations
            ]
            values, clairvoyant = follow(
                equation, schedule, shares, [schedule.crowd, *plans], guess
            )
            rows.append(
                family.newcomers.each(np.vstack([values, clairvoyant[0]]), clairvoyant[-1]).T[
                    starts
                ]
            )
        return {"earned": np.array(rows)}


@dataclass(frozen=True, eq=False)
class _Reaction:
    """A reaction as a real agent plays it: it plans as if the counts would stay as they are."""

    game: Game
    family: Family
    n: int
    name: str
    steps: Floats

    reacts: ClassVar[bool] = True

    def choose(self, view: View) -> tuple[Floats, float]:
        edges = self.family.times[::2]
        first, last = (cell_at(edges, view.time + ahead) for ahead in (0, edges[-1] / _PARTS))
        part = self.family.within(first, last + 1)
        model = model_of(self.game)
        shares = np.tile(_as_seen(model, view.others, self.n), (len(part.times), 1))
        plan = part.reaction(self.name, value_equation(model), shares, self.n)
        return first_stretch(edges[first:], plan[..., view.decisions], self.steps[view.decisions])

    def seconds(self, events: float) -> float:
        searches = 1 if chooser_for(model_of(self.game)).concave else _GLOBAL_SEARCH
        return (2 * _PARTS + events) * searches * CHOICE_SECONDS
