"""The Mesa model of a replica in which one agent really deviates.

That agent sets its `controls` as any user's agent may, so the others feel what it does. It chooses
anew after each move or signal that it sees, and whenever its strategy asks to.
"""

from typing import Any

import numpy as np

from abm.agents.held_controls import bounds_now
from abm.agents.model import AgentModel
from abm.agents.person import Person
from abm.law.deviator import PAYOFF, View


class DeviatorModel(AgentModel):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        deviator = self.setup.deviator
        assert deviator is not None
        self._person = person = self.members[deviator.start][0]
        self._strategy, self._alike = deviator.strategy, self.setup.model.alike
        self._held: dict[str, float | None] = {}
        self._until, self.tells_signals = 0.0, True
        alike = self._alike[deviator.start]
        person.move_to(self.space.names[self.rng.choice(alike, p=deviator.prior)])
        # Once an agent has held a control, events are drawn agent by agent. A run in which this
        # one conforms must draw them so too, or the two runs would share no luck.
        person.controls = person.controls
        person.controls = None

    def play(self, until: float) -> None:
        if self.now >= self._until:
            self._until = self._choose()
        super().play(min(until, self._until))

    def relocate(self, person: Person, target: int, move: int, lump: float = 0.0) -> None:
        seen = target not in self._alike[person._state]
        super().relocate(person, target, move, lump)
        if seen and self._strategy and (person is self._person or self._strategy.reacts):
            self._until = self.due = self.now

    def carry_out(self, move: int, lump: float) -> None:
        super().carry_out(move, lump)
        if self._strategy and self._strategy.reacts:
            self._until = self.due = self.now

    def show_signal(self, person: Person, signal: int) -> None:
        super().show_signal(person, signal)
        if self._strategy and person is self._person:
            self._until = self.due = self.now

    def record(self) -> None:
        super().record()
        self._records.keep(self._row, {PAYOFF: np.array(self._person.payoff)})

    def _choose(self) -> float:
        """Set the agent's controls, and return until when they hold."""
        if self._strategy is None or self._person._state == self.gone:
            return self.horizon
        model, person, until = self.setup.model, self._person, self.horizon
        chosen = {
            name: decision
            for name in model.game.controls
            if isinstance(decision := model.controls.get((name, person._state)), int)
        }
        controls: dict[str, float | None] = dict.fromkeys(model.game.controls)
        if chosen:
            others, decisions = self.state_counts.copy(), list(chosen.values())
            others[person._state] -= 1
            view = View(self.now, others, self.sampler.beliefs_of(person), decisions)
            values, until = self._strategy.choose(view)
            low, high = bounds_now(model, self.now)
            for (name, decision), value in zip(chosen.items(), values.tolist(), strict=True):
                controls[name] = min(max(value, low[decision]), high[decision])
        if controls != self._held:
            person.controls = self._held = controls
        return until
