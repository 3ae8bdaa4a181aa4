"""The arrays behind Mesa agents who have their own beliefs or controls."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from abm.law.individuals.agents import CHOOSES, FILTERS, FLAGS, HAS_HELD, PLAIN, SEGMENT, TIERS
from abm.law.individuals.kernels import EXCESS, PLAYING
from abm.law.individuals.linking import linked
from abm.law.individuals.replica import outcome_kernels, with_more_places
from abm.law.individuals.rules import Rules
from abm.law.individuals.updates import CHANGED, EDGE, NO_EDGE, NOBODY, PERIOD, TARGET, Replica
from abm.law.setup import Setup
from abm.law.stepper import NOW
from abm.law.timeline import set_time
from meanfield.arrays import Floats
from meanfield.beliefs.grid import new_stencil
from meanfield.game.individual import among_agents
from meanfield.game.model import Model
from meanfield.symbolic.graph import Node
from meanfield.symbolic.native import evaluate


class Individuals:
    """One replica's arrays, in which agents go by their number.

    A move is only noted, and taken in by the next call that needs it. That spares a call an event.
    In an open game, the places of those who have left are kept for newcomers. There is always at
    least one, which also stands in for the agent of a move that nobody makes.
    """

    def __init__(self, setup: Setup, run: Replica) -> None:
        setup.planned(outcome_kernels)  # refuses an outcome that cannot be followed
        self.setup, self.run, self.began = setup, run, float(run.clock.readings[NOW])
        self._link()
        self.next_event(self.pinned, 0.0, False)  # those who have priors make their first choice

    def _link(self) -> None:
        # Python reads and writes a memoryview several times faster than an array.
        agents = self.run.agents
        self._marks, self._places = self.run.marks.data, agents.places.data
        self._table, self._tags, self._held = agents.table.data, agents.tags.data, agents.held.data
        self._periods = len(self.run.worlds)
        self.pinned, self.next_event, self._look_at = linked(self.run)

    def __getstate__(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in ("setup", "run", "began")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._link()

    def catch_up(self) -> None:
        if self._marks[CHANGED] != NOBODY:
            self.next_event(self.pinned, 0.0, False)

    def note_move(self, agent: int, target: int, move: int) -> None:
        marks = self._marks
        marks[CHANGED], marks[TARGET], marks[EDGE] = self._place_of(agent), target, move

    def counted(self, newcomer: int | None, source: int, target: int) -> None:
        """Take in a move that no agent made, after the counts have changed."""
        self.catch_up()
        law, clock, space = self.run.rules.law, self.run.clock, self.setup.model.space
        for stock in (state for state in (source, target) if state in space.stocks):
            amount = clock.counts[stock] + law.bystanders[stock]
            clock.inputs[law.timeline.layout.shares + stock] = amount * law.agent_weight
        if newcomer is None:
            return
        if newcomer + 1 == len(self._places):
            self.run = self.run._replace(agents=with_more_places(self.run.agents))
            self._link()
        agents, place = self.run.agents, self._places[newcomer]
        agents.table[EXCESS, place], agents.tags[place, FLAGS], agents.held[newcomer] = 0, 0, np.nan
        self.note_move(newcomer, target, NO_EDGE)

    def excess_of(self, agent: int) -> float:
        """What the agent has earned beyond one who always played as the others in its state."""
        place = self._place_of(agent)
        # The review at the horizon has settled everybody.
        if self._tags[place, SEGMENT] % TIERS != PLAIN and self._marks[PERIOD] < self._periods:
            self._look_at(self.pinned, place)
            place = -1
        return self._table[EXCESS, place]

    def filters(self, agent: int) -> bool:
        return bool(self._tags[self._places[agent], FLAGS] & FILTERS)

    def chances_of(self, agent: int) -> list[float]:
        """By place in its class. Any further numbers mean nothing."""
        self._look_at(self.pinned, self._place_of(agent))
        return self.run.agents.table[self.run.rules.filter.first_belief :, -1].tolist()

    def believe(self, agent: int, chances: Floats, *, chooses: bool) -> None:
        """Let the agent's own filter go on from `chances`, which are by place in its class."""
        self._choose_anew(agent)
        place, first = self._place_of(agent), self.run.rules.filter.first_belief
        self.run.agents.table[first : first + len(chances), place] = chances
        self._tags[place, FLAGS] |= FILTERS | (CHOOSES if chooses else 0)
        self._choose_anew(agent)

    def use_choices(self, rules: Rules) -> None:
        """Take the grid and the choices of other rules."""
        run = self.run
        scratch = run.scratch._replace(stencil=new_stencil(rules.filter.grid))
        self.run = run._replace(rules=run.rules._replace(filter=rules.filter), scratch=scratch)
        self._link()

    def has_held(self, agent: int) -> bool:
        return bool(self._tags[self._places[agent], FLAGS] & HAS_HELD)

    def hold(self, agent: int, changes: Mapping[int, float]) -> None:
        """`changes` are by the number of the control, with NaN to let go of it."""
        place = self._place_of(agent)
        for control, value in changes.items():
            self._held[agent, control] = value  # type: ignore[call-overload]
            if not math.isnan(value):
                self._tags[place, FLAGS] |= HAS_HELD
        self._choose_anew(agent)

    def controls_of(self, agent: int) -> Floats:
        """For each entry of the model's controls. Only those of the agent's state mean anything."""
        place, run = self._place_of(agent), self.run
        controls, timeline = run.rules.controls, run.rules.law.timeline
        now, inputs = run.clock.readings[NOW], run.clock.inputs.copy()
        set_time(timeline, int(np.searchsorted(timeline.edges[1:-1], now, "right")), now, inputs)
        for control, entry in enumerate(controls.entries[self._tags[place, SEGMENT] // TIERS]):
            if entry >= 0 and not math.isnan(value := self._table[PLAYING + control, place]):
                slot = controls.first_slot + 2 * entry
                inputs[slot : slot + 2] = 1.0, value
        return evaluate(self.setup.model.kernel(_played), inputs)

    def _place_of(self, agent: int) -> int:
        if self._marks[CHANGED] != NOBODY:
            self.next_event(self.pinned, 0.0, False)
        return self._places[agent]

    def _choose_anew(self, agent: int) -> None:
        self.note_move(agent, self._tags[self._place_of(agent), SEGMENT] // TIERS, NO_EDGE)


def _played(model: Model) -> list[Node]:
    return among_agents(model).played
