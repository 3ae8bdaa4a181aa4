"""The agent of the Mesa engine, and the hooks by which a subclass changes it."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import ClassVar, NamedTuple

import mesa

from meanfield.beliefs.policy import checked_belief
from meanfield.errors import InputError, quoted


class Event(NamedTuple):
    """One agent's change of state by the transition called `name`, or a signal of that name.

    A signal leaves the state as it is, so its `source` and `target` are the same. An arrival
    comes from "newcomers", and a departure leads to "departed".
    """

    time: float
    name: str
    source: str
    target: str


class Person(mesa.Agent):
    """An agent who moves between the game's states, and collects its rewards.

    A subclass may override `accepts`, `on_transition`, `on_signal` and `step`, and call `move_to`
    from the last three. If it needs attributes, it takes `model` and `state` and passes them on.

    Attributes
    ----------
    step_length
        The time between two calls of `step`, which is called only if it is overridden.
    """

    step_length: ClassVar[float] = 1.0

    def __init__(self, model: mesa.Model, state: str) -> None:
        # What is banked is the payoff, less what the model has accrued for the present state.
        self._number, self._state, self._banked = model.enrol(state)
        self._start = self._state
        self._place = -1  # among those in the same state
        super().__init__(model)

    @property
    def state(self) -> str:
        """All this agent's labels, such as "S.optimiser"."""
        return self.model.state_names[self._state]

    @property
    def labels(self) -> dict[str, str]:
        """This agent's label in each dimension of the game's states."""
        space = self.model.space
        return dict(zip(space.dimensions, space.labels[self._state], strict=True))

    @property
    def health(self) -> str:
        """The label in the first dimension."""
        return self.model.space.labels[self._state][0]

    @property
    def behaviour(self) -> str | None:
        """The label in the dimension of that name, if the game has one."""
        labels = self.labels
        return labels.get("behaviour", labels.get("behavior"))

    @property
    def belief(self) -> float:
        """The chance that this agent is infected, given what it has seen: 0 or 1 if it knows.

        Setting it scales the chances of the infected states, and those of the others, to fit.
        """
        infected = self.model.setup.model.infected
        return float(sum(p for s, p in self.model.sampler.beliefs_of(self).items() if infected[s]))

    @belief.setter
    def belief(self, chance: float) -> None:
        if isinstance(chance, bool) or not isinstance(chance, Real) or not 0 <= float(chance) <= 1:
            raise InputError(f"A belief is a chance between 0 and 1, not {quoted(chance)}.")
        names, infected = self.model.space.names, self.model.setup.model.infected
        chances, scaled = self.model.sampler.beliefs_of(self), {}
        for kind, wanted in ((True, chance), (False, 1 - chance)):
            part = {names[s]: p + 1e-300 for s, p in chances.items() if infected[s] == kind}
            if wanted and not part:
                raise InputError(
                    f"An agent in {self.state} knows that it is{' not' * kind} infected, so its "
                    f"belief is {int(not kind)}. Set the belief only of agents who are in doubt."
                )
            scaled |= {name: p / sum(part.values()) * wanted for name, p in part.items()}
        self.beliefs = scaled

    @property
    def beliefs(self) -> dict[str, float]:
        """The chance of each state that this agent may be in, as it sees it.

        Once it is set, the agent's filter goes on from there, and it chooses by that belief.
        """
        names = self.model.space.names
        return {names[s]: p for s, p in sorted(self.model.sampler.beliefs_of(self).items())}

    @beliefs.setter
    def beliefs(self, chances: Mapping[str, float]) -> None:
        names = tuple(self.model.space.names[s] for s in self.model.sampler.beliefs_of(self))
        self.model.sampler.believe(self, checked_belief(chances, names))

    @property
    def controls(self) -> dict[str, float]:
        """What this agent plays now: what it holds, or else the policy or its rule.

        Set it to a dict such as {"c": 3.0} to hold those controls, and to None to let go of all.
        In a later state or at a later time with narrower bounds, the nearest bound is played.
        """
        return {} if self._state == self.model.gone else self.model.sampler.controls_of(self)

    @controls.setter
    def controls(self, controls: Mapping[str, float | None] | None) -> None:
        if self._state != self.model.gone:  # its number may be a newcomer's by now
            self.model.sampler.hold(self, controls)

    @property
    def payoff(self) -> float:
        """The rewards collected so far, discounted to time 0. Add to it to pay a reward."""
        return self._banked + self.model.accrued(self)

    @payoff.setter
    def payoff(self, payoff: float) -> None:
        self._banked = payoff - self.model.accrued(self)

    @property
    def history(self) -> list[Event]:
        """This agent's moves and signals so far, in a model that was asked to keep them."""
        return list(self.model.histories().get(self.unique_id, ()))

    def accepts(self, event: Event) -> bool:
        """Whether to go through with `event`. Accepting with chance p multiplies its rate by p."""
        return True

    def on_transition(self, event: Event) -> None:
        """Called just after this agent has changed state, arrived or left."""

    def on_signal(self, event: Event) -> None:
        """Called just after this agent has seen a signal, and updated its belief."""

    def move_to(self, labels: str) -> None:
        """Take on `labels` now, such as "R" or "I.reckless", and keep the rest. No lump is paid."""
        self.model.force(self, labels)

    def remove(self) -> None:
        """Leave an open population now, which ends this agent's payoff. No lump is paid."""
        if self._state == self.model.gone:
            return
        if self.model.running:
            self.model.dismiss(self)
        else:
            super().remove()

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.unique_id} in {self.state}>"
