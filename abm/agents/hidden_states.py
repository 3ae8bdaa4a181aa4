"""The events of Mesa agents with a hidden state, who act on a belief until symptoms tell them.

An agent's filter is worked out when it is asked for, and once for all with the same prior, as they
have seen the same. So an event costs as much as among agents who know their state.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from abm.agents.model import AgentModel
from abm.agents.person import Person
from abm.agents.well_mixed import WellMixedSampler
from abm.law import filters
from abm.law.filters import BeliefPolicy
from abm.law.observer import Log, new_log
from abm.law.rates import Law
from abm.law.timeline import set_time
from meanfield.arrays import Floats
from meanfield.beliefs.cohorts import cohorts_of
from meanfield.errors import InputError
from meanfield.symbolic.jit import direct


class HiddenStateSampler(WellMixedSampler):
    """Agents whose cohorts hold the `beliefs` of each time, and who play the policy as it is."""

    def __init__(
        self, model: AgentModel, beliefs: Callable[[float], Floats], law: Law | None = None
    ) -> None:
        super().__init__(model, law)
        cohorts = cohorts_of(self.setup.model)
        self._cohorts = {s: number for number, c in enumerate(cohorts) for s in c.states}
        self._pairs = [cohort.states for cohort in cohorts]
        self._beliefs, self._read_at, self._read = beliefs, -1.0, [0.0]

    def belief_of(self, person: Person) -> float:
        cohort, now = self._cohorts.get(person._state), self.model.now
        if cohort is None:
            return super().belief_of(person)
        if self._read_at != now:
            self._read_at, self._read = now, self._beliefs(now).tolist()
        first, second = self.setup.model.infected[list(self._pairs[cohort])].tolist()
        return float(first + self._read[cohort] * (second - first))

    def check_forced(self, person: Person, target: int) -> None:
        if self._cohorts.get(target) not in (None, self._cohorts.get(person._state)):
            raise InputError(
                f"An agent cannot move from {person.state} into the hidden state "
                f"{self.model.space.names[target]}, as its belief would not be its new cohort's. "
                "Move it to a state that it can see."
            )


class FilterSampler(HiddenStateSampler):
    """Agents whose filters follow the realised pressure. With `record`, the filters are kept."""

    def __init__(self, model: AgentModel, law: Law, policy: BeliefPolicy, record: bool) -> None:
        super().__init__(model, self._filtered, filters.private(law))
        self._policy, self._record = policy, record
        self._filters = filters.new_filters(law, policy)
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
                if model.logged:
                    model.flush()
                self._review(self.law, self._policy, self._filters)

    def read_log(self, log: Log, events: int) -> None:
        self._absorb(self._policy.feedback.reviews, self._filters, log, events)

    def extras(self) -> dict[str, np.ndarray]:
        kept = {"beliefs": self._filters.beliefs, "shifts": self._filters.shifts}
        return kept if self._record else {}

    def _filtered(self, now: float) -> Floats:
        self.model.flush()
        beliefs = np.empty(len(self._pairs))
        filters.believe(self.law, self._policy, self._filters, now, beliefs)
        return beliefs

    def _inputs(self) -> Floats:
        inputs, layout, now = super()._inputs(), self.setup.model.layout, self.model.now
        cell = int(np.searchsorted(self.timeline.edges[1:-1], now, "right"))
        set_time(self.timeline, cell, now, inputs)
        inputs[layout.own :] = inputs[layout.crowd : layout.own]
        return inputs
