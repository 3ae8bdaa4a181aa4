"""The events of Mesa agents with a hidden state, who each act on a belief.

Where all with the same prior have seen the same, their cohort has one filter, and an agent gets its
own only once it leaves the policy or is given a belief. Where beliefs differ, everybody has one.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np

from abm.agents.individuals import Individuals
from abm.agents.model import AgentModel
from abm.agents.person import Person
from abm.agents.well_mixed import WellMixedSampler
from abm.law import filters
from abm.law.filters import BeliefPolicy
from abm.law.individuals.replica import new_replica, recorded
from abm.law.individuals.rules import Rules
from abm.law.observer import Log, new_log
from abm.law.rates import Law
from abm.law.setup import Setup
from abm.law.timeline import set_time
from meanfield.arrays import Floats
from meanfield.beliefs.cohorts import cohorts_of
from meanfield.dynamics.policy import Policy
from meanfield.game import Game, model_of
from meanfield.symbolic.jit import direct


class Knowledge(Protocol):
    """What the agents know. Each method is a plan of a setup."""

    @property
    def known(self) -> Game: ...

    def rules(self, setup: Setup) -> Rules: ...

    def rules_with_replies(self, setup: Setup) -> Rules:
        """The same, with a choice for every belief."""

    def forecast(self, setup: Setup) -> Policy:
        """The chance of each state within its cohort, in the mean field."""


class HiddenStateSampler(WellMixedSampler):
    """Agents whose cohorts hold the beliefs of the forecast, and who play the policy as it is."""

    def __init__(self, model: AgentModel, knowledge: Knowledge, law: Law | None = None) -> None:
        super().__init__(model, law)
        self._knowledge, cohorts = knowledge, cohorts_of(model_of(knowledge.known))
        self._alike = {state: cohort.states for cohort in cohorts for state in cohort.states}
        self._read_at, self._read = -1.0, np.zeros(0)

    def beliefs_of(self, person: Person) -> dict[int, float]:
        states = self._alike.get(person._state)
        if states is None:
            return super().beliefs_of(person)
        if self.individuals and self.individuals.filters(person._number):
            return dict(zip(states, self.individuals.chances_of(person._number), strict=False))
        if self._read_at != self.model.now:
            self._read_at, self._read = self.model.now, self._of_cohorts(self.model.now)
        return {state: float(self._read[state]) for state in states}

    def believe(self, person: Person, chances: Floats) -> None:
        if person._state in self._alike:
            self._with_choices().believe(person._number, chances, chooses=True)

    def hold(self, person: Person, controls: object) -> None:
        super().hold(person, controls)
        if self.individuals and self.individuals.has_held(person._number):
            self._give_own_filter(person)

    def check_forced(self, person: Person, target: int) -> None:
        """One who is put into other hidden states will not believe what those already there do."""
        if target in self._alike and self._alike[target] != self._alike.get(person._state):
            chances = np.array(list(self.beliefs_of(person).values()))
            self._with_choices().believe(person._number, chances, chooses=True)

    def _give_own_filter(self, person: Person) -> None:
        individuals = self.set_apart()
        if person._state in self._alike and not individuals.filters(person._number):
            chances = np.array(list(self.beliefs_of(person).values()))
            individuals.believe(person._number, chances, chooses=False)

    def _with_choices(self) -> Individuals:
        individuals = self.set_apart()
        if not len(individuals.run.rules.filter.choices):
            individuals.use_choices(self.setup.planned(self._knowledge.rules_with_replies))
        return individuals

    def _rules(self) -> Rules:
        return self.setup.planned(self._knowledge.rules)

    def _of_cohorts(self, now: float) -> Floats:
        return self.setup.planned(self._knowledge.forecast)(now)


class OwnFiltersSampler(HiddenStateSampler):
    """Agents who each run their own filter from `priors`. With `record`, see `recorded`."""

    def __init__(
        self,
        model: AgentModel,
        knowledge: Knowledge,
        priors: Floats,
        record: bool,
        calibrates: bool,
    ) -> None:
        super().__init__(model, knowledge)
        self._record, states = record, np.array(self.starts)
        self._adopt(new_replica(self._rules(), self.clock, states, priors, calibrates))

    def extras(self) -> dict[str, np.ndarray]:
        return recorded(self.set_apart().run) if self._record else {}


class FilterSampler(HiddenStateSampler):
    """Cohorts whose filters follow the realised pressure. With `record`, the filters are kept."""

    def __init__(
        self, model: AgentModel, knowledge: Knowledge, law: Law, policy: BeliefPolicy, record: bool
    ) -> None:
        super().__init__(model, knowledge, filters.private(law))
        self._policy, self._record = policy, record
        self._filters = filters.new_filters(law, policy)
        self._areas: Floats | float = 0.0  # of the individuals' inputs, at the last review
        filters.start(self.law, policy, self._filters, model.state_counts)

    @cached_property
    def _absorb(self) -> Callable[..., None]:
        return direct(filters.absorb, self._policy.feedback.reviews, self._filters, new_log(1), 0)

    @cached_property
    def _review(self) -> Callable[..., None]:
        return direct(filters.review, self.law, self._policy, self._filters)

    def play(self, until: float) -> None:
        model, reviews = self.model, self._policy.feedback.reviews.data
        period = self._filters.period.data
        while model.now < min(until, model.due):
            due = reviews[period[0] + 1]
            super().play(min(until, due))
            if model.now == due:
                self._bring_up_to_date()
                self._review(self.law, self._policy, self._filters)
                if self.individuals:
                    self._areas = self.individuals.run.areas.copy()

    def read_log(self, log: Log, events: int) -> None:
        self._absorb(self._policy.feedback.reviews, self._filters, log, events)

    def extras(self) -> dict[str, np.ndarray]:
        kept = {"beliefs": self._filters.beliefs, "shifts": self._filters.shifts}
        return kept if self._record else {}

    def _rules(self) -> Rules:
        """Individuals face the cohorts' shifted controls, and the cohorts feel the individuals'."""
        rules = super()._rules()
        timeline = self.timeline._replace(layout=rules.law.timeline.layout)
        beliefs = filters.belief_slots(self.setup.model, timeline.layout.size)
        inputs, usual = np.zeros(beliefs.stop), self.setup.model.layout.size
        inputs[:usual] = self._filters.inputs[:usual]
        self._filters = self._filters._replace(inputs=inputs)
        self._policy = self._policy._replace(drift=rules.filter.drift, first_belief=beliefs.start)
        return rules._replace(law=rules.law._replace(timeline=timeline))

    def _bring_up_to_date(self) -> None:
        if self.model.logged:
            self.model.flush()
        span = self.model.now - self._policy.feedback.reviews[self._filters.period[0]]
        if self.individuals and span > 0:
            run = self.individuals.run
            moments = slice(run.rules.controls.first_moment, len(run.areas))
            self._filters.inputs[moments] = (run.areas - self._areas)[moments] / span

    def _of_cohorts(self, now: float) -> Floats:
        self._bring_up_to_date()
        chances = np.empty(len(self.model.space))
        filters.believe(self.law, self._policy, self._filters, now, chances)
        return chances

    def _inputs(self) -> Floats:
        inputs, layout, now = super()._inputs(), self.setup.model.layout, self.model.now
        cell = int(np.searchsorted(self.timeline.edges[1:-1], now, "right"))
        set_time(self.timeline, cell, now, inputs)
        inputs[layout.own :] = inputs[layout.crowd : layout.own]
        return inputs
