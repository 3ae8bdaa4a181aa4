"""The agent of the Mesa engine, and the hooks by which a subclass changes it."""

from __future__ import annotations

from typing import ClassVar, NamedTuple

import mesa

from meanfield.errors import InputError


class Event(NamedTuple):
    """One agent's change of state, by the transition called `name`."""

    time: float
    name: str
    source: str
    target: str


class Person(mesa.Agent):
    """An agent who moves between the game's states, and collects its rewards.

    A subclass may override `accepts`, `on_transition` and `step`, and call `move_to` from the
    last two. If it needs attributes, it takes `model` and `state` and passes them on.

    Attributes
    ----------
    step_length
        The time between two calls of `step`, which is called only if it is overridden.
    """

    step_length: ClassVar[float] = 1.0

    def __init__(self, model: mesa.Model, state: str) -> None:
        self._state = self._start = model.state_number(state)
        self._place = -1  # among those in the same state
        self._banked = 0.0  # the payoff, less what the model has accrued for the present state
        super().__init__(model)

    @property
    def state(self) -> str:
        """All this agent's labels, such as "S.optimiser"."""
        return self.model.space.names[self._state]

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
        """The chance that this agent is infected, given what it has seen: 0 or 1 if it knows."""
        return self.model.sampler.belief_of(self)

    @property
    def controls(self) -> dict[str, float]:
        """What this agent plays now, by the policy or by its rule."""
        return self.model.sampler.controls_of(self)

    @property
    def payoff(self) -> float:
        """The rewards collected so far, discounted to time 0. Add to it to pay a reward."""
        return self._banked + self.model.accrued(self)

    @payoff.setter
    def payoff(self, payoff: float) -> None:
        self._banked = payoff - self.model.accrued(self)

    @property
    def history(self) -> list[Event]:
        """This agent's events so far, in a model that was asked to keep them."""
        return list(self.model.histories().get(self.unique_id, ()))

    def accepts(self, event: Event) -> bool:
        """Whether to go through with `event`. Accepting with chance p multiplies its rate by p."""
        return True

    def on_transition(self, event: Event) -> None:
        """Called just after this agent has changed state."""

    def move_to(self, labels: str) -> None:
        """Take on `labels` now, such as "R" or "I.reckless", and keep the rest. No lump is paid."""
        self.model.force(self, labels)

    def remove(self) -> None:
        if self.model.running:
            raise InputError(
                "The population is fixed, so an agent cannot be removed. "
                "Move it to a state of its own with move_to."
            )
        super().remove()

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.unique_id} in {self.state}>"
