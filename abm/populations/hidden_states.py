"""Well-mixed agents who cannot tell some states apart, and act on a belief."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from abm.compiled.hidden_states import FilterEngine
from abm.compiled.well_mixed import WellMixedEngine
from abm.law.filters import BeliefPolicy, feedback_law
from abm.law.rates import Law
from abm.law.records import Engine, Records
from abm.law.setup import Setup
from abm.law.streams import Streams
from abm.populations.well_mixed import WellMixed
from meanfield.beliefs.cohorts import beliefs_in, cohorts_of, required_cohorts
from meanfield.beliefs.feedback import review_times
from meanfield.dynamics.flow import trace
from meanfield.dynamics.policy import Policy, through_samples
from meanfield.errors import InputError, one_of
from meanfield.game import Game, model_of
from meanfield.results.equilibrium import Equilibrium

FEEDS = ("forecast", "realised")


@dataclass(frozen=True, eq=False)
class HiddenStates:
    """What such agents know, and what their belief filters are fed.

    Attributes
    ----------
    known
        The game that agents take themselves to be in. Their filters use its rates and priors.
    feed
        "forecast" or "realised": the infection pressure that the filters are given.
    record
        Whether a batch's extras hold `beliefs`, by replica, review and cohort, and `shifts` of the
        controls from the policy, by replica, period and decision. Only "realised" has them.
    """

    known: Game
    feed: str
    myopic: bool = False
    record: bool = False

    @property
    def notes(self) -> tuple[str, ...]:
        source = "mean-field forecast of the" if self.feed == "forecast" else "realised"
        return (f"Agents act on their beliefs, which follow the {source} infection pressure.",)

    def compiled_engine(self, setup: Setup, streams: Streams, records: Records) -> Engine:
        if self.feed == "forecast":  # beliefs keep to their forecast, so the policy stands
            return WellMixedEngine(setup, streams, records)
        return FilterEngine(setup, streams, records, *setup.planned(self._law), self.record)

    def mesa_sampler(self, model: Any) -> Any:
        from abm.agents.hidden_states import FilterSampler, HiddenStateSampler

        setup = model.setup
        if self.feed == "forecast":
            return HiddenStateSampler(model, setup.planned(self._forecast))
        law, policy = setup.planned(self._law)
        return FilterSampler(model, law, policy, self.record)

    def seconds(self, setup: Setup) -> float:
        reviews = 500 * (self.feed == "realised")
        return WellMixed().seconds(setup) + reviews * (4e-5 if setup.engine == "mesa" else 1e-6)

    def _law(self, setup: Setup) -> tuple[Law, BeliefPolicy]:
        return feedback_law(setup, model_of(self.known), self.myopic)

    def _forecast(self, setup: Setup) -> Policy:
        """Each cohort's belief in the mean field, as a parabola in each cell."""
        model = model_of(self.known)
        mesh = trace(model, setup.policy, review_times(model, setup.policy))
        names = [cohort.name for cohort in cohorts_of(model)]
        return through_samples(names, mesh.edges, beliefs_in(model, mesh.shares), 0.0, 1.0)


def hidden_states_of(
    equilibrium: Equilibrium, game: Game, filter: str | None
) -> HiddenStates | None:
    """The kind of population of agents who live in `game`; None if they know their state."""
    known = equilibrium.game
    if filter is None and not known.hidden:
        return None
    cohorts = required_cohorts(model_of(known))
    feed = "realised" if filter == "realized" else "forecast" if filter is None else filter
    if [c.states for c in cohorts_of(model_of(game))] != [c.states for c in cohorts]:
        raise InputError(
            "The agents' game must hide the same states as the equilibrium's. "
            "Make it with equilibrium.game.with_parameters(...)."
        )
    return HiddenStates(known, one_of("filter", feed, FEEDS), equilibrium.concept == "myopic")
