"""The focal agent in a game with a public event, whose date it must not foresee.

Each replica has a date, and is scored as any other is, in the game with that date at no advantage
(`meanfield.solver.event.payoffs`). A clairvoyant there knows the date but pays for the surprise, so
its gain is still a bound from above, and yet vanishes as N grows. The deviations that give the
bound from below use nothing of the date before it has come.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from abm.law.setup import Setup
from meanfield.arrays import Floats
from meanfield.game import Game, model_of
from meanfield.results.assessment import assess
from meanfield.solver.event.payoffs import at_no_advantage
from meanfield.solver.event.policy import policy_given
from meanfield.solver.event.result import EquilibriumWithEvent, dates_of
from meanfield.solver.event.timing import game_given
from validation.deviations.exactness import caveat
from validation.deviations.focal import FocalAgent, Trial
from validation.deviations.observed.agent import ObservedAgent
from validation.deviations.observed.family import Family, family_for
from validation.sampling.by_date import by_date
from validation.sampling.draw import Draw


class _Dated(NamedTuple):
    agent: ObservedAgent
    offset: Floats  # by state, what its payoffs leave out


class AgentFacingEvent(FocalAgent):
    """It lives in `game`. `setup_on` gives the population of another setup on some date."""

    def __init__(
        self,
        equilibrium: EquilibriumWithEvent,
        game: Game,
        custom: bool,
        setup_on: Callable[[Setup, float], Setup],
    ) -> None:
        self._equilibrium, self._game, self._custom = equilibrium, game, custom
        self._chances, self._setup_on = equilibrium.by_date["chance"], setup_on
        self.deviations = self._any.deviations

    @property
    def _any(self) -> ObservedAgent:
        return next(iter(self._dated.values())).agent

    @cached_property
    def _dated(self) -> dict[float, _Dated]:
        found, (dates, surprises) = self._equilibrium, dates_of(self._equilibrium)
        families, games, offsets = {}, {}, {}
        for date in self._chances.index.tolist():
            games[date], offsets[date] = at_no_advantage(self._game, dates, surprises, date)
            policy = policy_given(found.policy, games[date], date)
            families[date] = family_for(assess(games[date], policy, "given"))
        # One newcomer's gain is that of all over their expected number, whatever the date.
        count = self._chances @ [family.newcomers.arrivals for family in families.values()]
        dated = {}
        for date, family in families.items():
            newcomers = family.newcomers._replace(arrivals=count)
            family = family._replace(
                plans={k: plan for k, plan in family.plans.items() if not k.startswith("earlier")},
                sensitivities=self._unforeseen(date, families),
                newcomers=newcomers,
            )
            agent = ObservedAgent(found, games[date], self._custom, family)
            dated[date] = _Dated(agent, newcomers.each(offsets[date], np.zeros_like(offsets[date])))
        return dated

    def _unforeseen(self, date: float, families: dict[float, Family]) -> Floats | None:
        """Before the event, the mean of the sensitivities over the dates that are still to come."""
        own = families[date]
        if own.sensitivities is None:
            return None
        times = own.times[own.times < date]
        total, weights = np.zeros_like(own.sensitivities[: len(times)]), np.zeros(len(times))
        for other, family in families.items():
            assert family.sensitivities is not None
            rows = np.searchsorted(family.times, times, side="right") - 1
            weight = self._chances[other] * (times < other)
            total += weight[:, None, None] * family.sensitivities[rows]
            weights += weight
        return np.concatenate([total / weights[:, None, None], own.sensitivities[len(times) :]])

    def trials(self, setup: Setup, starts: Sequence[int], deviations: Sequence[str]) -> list[Trial]:
        """Those of one date, which show what a replica costs."""
        date = float(self._chances.idxmax())
        return self._dated[date].agent.trials(self._setup_on(setup, date), starts, deviations)

    def earned(
        self, setup: Setup, draw: Draw, starts: Sequence[int], deviations: Sequence[str]
    ) -> Floats:
        parts = []
        for date, part in by_date(draw, self._chances).items():
            agent, offset = self._dated[date]
            earned = agent.earned(self._setup_on(setup, date), part, starts, deviations)
            parts.append(earned + offset[list(starts), None])
        return np.concatenate(parts)

    def caveat(self, start: int) -> str:
        # A game with the event halfway has all that is ever faced, before it or after.
        model = model_of(game_given(self._game, self._game.horizon / 2))
        return caveat(model, start, custom_agents=self._custom)

    def notes(self, start: int) -> list[str]:
        (name,) = self._game.events
        note = (
            f"No deviation foresees {name}. The clairvoyant knows its date, but is charged what "
            "the surprise is worth, which costs nothing on average to one who does not know."
        )
        return [*self._any.notes(start), note]
