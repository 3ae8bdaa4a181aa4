"""Well-mixed agents who cannot tell some states apart, and act on a belief."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from abm.compiled.cost import seconds_with_own_filters
from abm.compiled.hidden_states import FilterEngine
from abm.compiled.individuals import IndividualsEngine
from abm.compiled.well_mixed import WellMixedEngine
from abm.law.filters import BeliefPolicy, feedback_law
from abm.law.individuals.guide import Spans
from abm.law.individuals.rules import Rules, choosing_as, rules_of
from abm.law.rates import Law
from abm.law.records import Engine, Records
from abm.law.setup import Setup
from abm.law.streams import Streams
from abm.populations.well_mixed import WellMixed
from meanfield.arrays import Floats
from meanfield.beliefs.cohorts import chances_in, cohorts_of, required_cohorts
from meanfield.beliefs.feedback import review_times
from meanfield.beliefs.population import best_replies
from meanfield.dynamics.flow import trace
from meanfield.dynamics.policy import Policy, through_samples
from meanfield.errors import InputError, one_of
from meanfield.game import Game, model_of
from meanfield.game.model import Model
from meanfield.results.equilibrium import Equilibrium

FEEDS = ("forecast", "realised")
MOST_AGENTS_WITH_OWN_FILTERS = 10**7  # about 1.4 GB, and a minute a replica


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
        Whether to keep extras. Where beliefs differ they are those of `individuals.replica`.
        Otherwise "realised" keeps `beliefs`, by replica, review and state, and `shifts` of the
        controls from the policy, by replica, period and decision.
    calibrates
        Whether those extras include the sums by which agents' own beliefs are calibrated.
    guided_in
        The spans of time in which agents whose beliefs differ face the mean field, not each other.
    """

    known: Game
    feed: str
    myopic: bool = False
    record: bool = False
    calibrates: bool = False
    guided_in: Spans = ()

    @property
    def notes(self) -> tuple[str, ...]:
        source = "mean-field forecast of the" if self.feed == "forecast" else "realised"
        return (f"Agents act on their beliefs, which follow the {source} infection pressure.",)

    def own_filters(self, world: Model, policy: Policy) -> bool:
        """Whether every agent needs its own filter, as their beliefs come to differ."""
        games = (world, model_of(self.known))
        return policy.reads_beliefs or any(one.beliefs_differ for one in games)

    def compiled_engine(self, setup: Setup, streams: Streams, records: Records) -> Engine:
        if self.own_filters(setup.model, setup.policy):
            if setup.n > MOST_AGENTS_WITH_OWN_FILTERS:
                raise InputError(
                    "Where beliefs differ, each agent is kept apart, and the limit is "
                    f"{MOST_AGENTS_WITH_OWN_FILTERS:,} agents. Reduce N."
                )
            rules, keeps = setup.planned(self.rules), (self.record, self.calibrates)
            return IndividualsEngine(setup, streams, records, rules, self._priors, *keeps)
        if self.feed == "forecast":  # beliefs keep to their forecast, so the policy stands
            return WellMixedEngine(setup, streams, records)
        return FilterEngine(setup, streams, records, *setup.planned(self._law), self.record)

    def mesa_sampler(self, model: Any) -> Any:
        from abm.agents.hidden_states import FilterSampler, HiddenStateSampler, OwnFiltersSampler

        setup = model.setup
        if self.own_filters(setup.model, setup.policy):
            return OwnFiltersSampler(model, self, self._priors, self.record, self.calibrates)
        if self.feed == "forecast":
            return HiddenStateSampler(model, self)
        law, policy = setup.planned(self._law)
        return FilterSampler(model, self, law, policy, self.record)

    def seconds(self, setup: Setup) -> float:
        if self.own_filters(setup.model, setup.policy):
            seconds = setup.planned(seconds_with_own_filters)
            return float(f"{seconds:.2g}")  # the last digits may differ between machines
        reviews = 500 * (self.feed == "realised")
        return WellMixed().seconds(setup) + reviews * (4e-5 if setup.engine == "mesa" else 1e-6)

    def _law(self, setup: Setup) -> tuple[Law, BeliefPolicy]:
        return feedback_law(setup, model_of(self.known), self.myopic)

    @property
    def _priors(self) -> Floats:
        model = model_of(self.known)
        return chances_in(model, model.initial)

    def rules(self, setup: Setup) -> Rules:
        return rules_of(setup, model_of(self.known), self.feed == "realised", self.guided_in)

    def rules_with_replies(self, setup: Setup) -> Rules:
        rules = setup.planned(self.rules)
        times = np.union1d(rules.reviews, (rules.reviews[:-1] + rules.reviews[1:]) / 2)
        return choosing_as(rules, best_replies(model_of(self.known), setup.policy, times))

    def forecast(self, setup: Setup) -> Policy:
        """The chance of each state within its cohort, as a parabola in each cell."""
        model = model_of(self.known)
        mesh = trace(model, setup.policy, review_times(model, setup.policy))
        chances = chances_in(model, mesh.shares)
        return through_samples(model.space.names, mesh.edges, chances, 0.0, 1.0)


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
