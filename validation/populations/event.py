"""Agents in a game with a public event. Each replica is held against the ODE of its own date.

A study runs thousands of replicas, and every new date costs a solve and a family of deviations. So
its replicas draw among the dates of `by_date`, which stand for all as a Gauss rule does.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from abm.law.setup import Setup
from abm.running.runner import Runner
from meanfield.arrays import Floats
from meanfield.game import Game
from meanfield.game.dating import DATE
from meanfield.solver.event.assessment import score_with_event
from meanfield.solver.event.result import EquilibriumWithEvent, mean_shares
from meanfield.solver.event.timing import game_given, timing_of
from validation.deviations.event import AgentFacingEvent
from validation.deviations.focal import FocalAgent
from validation.populations.bottlenecks import Bottlenecks
from validation.populations.interface import Population
from validation.results.chart import Chart
from validation.results.convergence import Convergence
from validation.results.evidence import Evidence
from validation.results.section import Section
from validation.sampling.by_date import by_date
from validation.sampling.draw import Draw

_RARE = 0.01  # the chance of dates whose troughs do not set the sizes of a study


class WithEvent(Population):
    limit_name = "the ODE of each replica's date"
    has_real_deviator = False

    def __init__(
        self, equilibrium: EquilibriumWithEvent, game: Game | None, agent: type | None
    ) -> None:
        super().__init__(equilibrium, game, agent)
        self._solved = self._played = equilibrium
        if self.game != equilibrium.game:  # whose event may have other dates
            self._played = score_with_event(self.game, equilibrium.policy, hold=False)
        self._chances, self._given = self._played.by_date["chance"], dict[float, Population]()
        (name,), dates = self.game.events, np.count_nonzero(self._chances.index < np.inf)
        if timing_of(self.game).hazard is not None:
            self.scope = f"Each replica drew the date of {name} from {dates} that stand for all."
        if not _same_law(self.game, equilibrium.game):
            self.scope += (
                f" Among the agents, {name} comes at other times than the policy expects. "
                "Convergence is judged given the date, so only the deviation test can notice that."
            )
            self.scope = self.scope.lstrip()

    def on(self, date: float) -> Population:
        """The ordinary population in which the event comes at `date`."""
        if date not in self._given:
            self._given[date] = _OnDate(self, self._solved, date)
        return self._given[date]

    def parts(self, draw: Draw) -> list[tuple[Population, Draw]]:
        return [(self.on(date), part) for date, part in by_date(draw, self._chances).items()]

    def setup(self, n: int, engine: str, cases: int | None = None) -> Setup:
        """That of the likeliest date, which shows what a replica costs."""
        return self.on(float(self._chances.idxmax())).setup(n, engine, cases)

    def limit(self, n: int | None = None) -> Floats:
        """The mean over the date. No replica approaches it, but pictures are drawn around it."""
        return self._mean_path

    @cached_property
    def _mean_path(self) -> Floats:
        return mean_shares(self._solved, self.times)

    @cached_property
    def _bottlenecks(self) -> Bottlenecks:
        each = np.array([self.on(date)._bottlenecks for date in self._chances.index.tolist()])
        order = each.argsort(axis=0)
        places = (self._chances.to_numpy()[order].cumsum(axis=0) > _RARE).argmax(axis=0)
        return Bottlenecks(*np.sort(each, axis=0)[places, range(each.shape[1])].tolist())

    @cached_property
    def certified(self) -> EquilibriumWithEvent | None:
        return self._played if self.agent is None else None

    @cached_property
    def focal_agent(self) -> FocalAgent:
        def setup_on(setup: Setup, date: float) -> Setup:
            return self.on(date).setup(setup.n, setup.engine)

        return AgentFacingEvent(self._played, self.game, self.agent is not None, setup_on)

    def judged(self, convergence: Convergence, draws: Sequence[Draw]) -> Convergence:
        dates = [
            date
            for draw in draws
            for date, part in by_date(draw, self._chances).items()
            for _ in range(part.replicas)
        ]
        outcomes = convergence.outcomes.assign(**{DATE: dates})
        return super().judged(replace(convergence, outcomes=outcomes), draws)

    def notes(self) -> list[str]:
        (name,) = self.game.events
        note = (
            f"Each date of {name} has an ODE of its own. The pictures show the mean of these, and "
            "around it how far each replica is from its own."
        )
        return [*super().notes(), note, "With an event, no real agent is set to deviate."]

    def sections(self, study: Evidence, runner: Runner) -> list[Section]:
        (name,), table = self.game.events, self._solved.by_date.reset_index()
        drawn = "final_size" if "final_size" in table else "value"
        comes = table[np.isfinite(table[DATE])]
        never = table.loc[table.index.difference(comes.index), drawn]
        text = (
            f"In the mean field, by_date.csv gives each outcome if {name} comes on each of "
            f"{len(comes)} dates, and the chance that the date stands for."
        )
        text += "".join(f" If it does not come, {drawn} is {figure:.4g}." for figure in never)
        chart = Chart(x=DATE, y=drawn, x_label=f"date of {name}", y_label=drawn, points=True)
        title = f"What the date of {name} changes"
        return [Section(name="by_date", title=title, text=text, table=table, chart=chart)]


def _same_law(one: Game, other: Game) -> bool:
    """Whether the event is as likely to have come in both, at every time."""
    timings = timing_of(one), timing_of(other)
    if not np.isclose(timings[0].end, timings[1].end):
        return False
    end = min(timing.end for timing in timings)
    times = np.concatenate([np.linspace(0, end, 101), *(timing.dates for timing in timings)])
    first, second = (timing.survival(times.clip(max=end)) for timing in timings)
    return np.allclose(first, second, atol=1e-9)


class _OnDate(Population):
    def __init__(self, whole: WithEvent, solved: EquilibriumWithEvent, date: float) -> None:
        super().__init__(solved.given(date), game_given(whole.game, date), whole.agent)
        self._whole = whole

    def probed_path(self) -> Floats:
        return self._whole.limit()
