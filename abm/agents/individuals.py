"""The arrays behind Mesa agents who have their own beliefs or controls."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from abm.law.individuals import events
from abm.law.individuals.agents import (
    APART,
    CHOOSES,
    EXCESS,
    FILTERS,
    SINCE,
    Replica,
    load_present,
)
from abm.law.individuals.events import CHANGED, EDGE, NOBODY, TARGET
from abm.law.individuals.replica import outcome_kernels
from abm.law.individuals.rules import Rules
from abm.law.rates import set_shares
from abm.law.setup import Setup
from abm.law.stepper import NOW
from abm.law.timeline import cell_at, set_time
from meanfield.arrays import Floats
from meanfield.beliefs.grid import new_stencil
from meanfield.dynamics.equations import bounds
from meanfield.errors import InputError, one_of, quoted
from meanfield.game.individual import among_agents
from meanfield.game.model import Model
from meanfield.symbolic.graph import Node
from meanfield.symbolic.jit import direct
from meanfield.symbolic.layout import pack
from meanfield.symbolic.native import evaluate

_NO_EDGE = -1


class Individuals:
    """One replica's arrays, in which agents go by their number.

    A move is only noted, and taken in by the next call that needs it. That spares a call an event.
    """

    def __init__(self, setup: Setup, run: Replica) -> None:
        setup.planned(outcome_kernels)  # refuses an outcome that cannot be followed
        self.setup, self.run, self.began = setup, run, float(run.clock.readings[NOW])
        self._link()

    def _link(self) -> None:
        self._marks = self.run.marks.data
        self.next_event, self._take_in, self._look_at = self.setup.planned(_MachineCode).of(
            self.run
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in ("setup", "run", "began")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._link()

    def catch_up(self) -> None:
        if self._marks[CHANGED] != NOBODY:
            self._take_in(self.run)

    def note_move(self, agent: int, target: int, move: int) -> None:
        marks = self._marks
        if marks[CHANGED] != NOBODY:
            self._take_in(self.run)
        marks[CHANGED], marks[TARGET], marks[EDGE] = agent, target, move

    def excess_of(self, agent: int) -> float:
        """What the agent has earned beyond one who always played as the others in its state."""
        self.catch_up()
        agents = self.run.agents
        if (
            agents.flags[agent] & APART
            and agents.accounts[agent, SINCE] < self.run.clock.readings[NOW]
        ):
            return self._look_at(self.run, agent)
        return float(agents.accounts[agent, EXCESS])

    def filters(self, agent: int) -> bool:
        return bool(self.run.agents.flags[agent] & FILTERS)

    def chances_of(self, agent: int) -> Floats:
        """By state. Only those that look like the agent's own mean anything."""
        self.catch_up()
        self._look_at(self.run, agent)
        return self.run.scratch.belief

    def believe(self, agent: int, chances: Floats, *, chooses: bool) -> None:
        """Let the agent's own filter go on from `chances`, which are by place in its class."""
        self._choose_anew(agent)
        self.run.agents.beliefs[agent, : len(chances)] = chances
        self.run.agents.flags[agent] |= FILTERS | (CHOOSES if chooses else 0)
        self._choose_anew(agent)

    def use_choices(self, rules: Rules) -> None:
        """Take the grid and the choices of other rules."""
        run = self.run
        scratch = run.scratch._replace(stencil=new_stencil(rules.filter.grid))
        self.run = run._replace(rules=run.rules._replace(filter=rules.filter), scratch=scratch)

    def hold(self, agent: int, held: Floats) -> None:
        """`held` is by control, with NaN for those that are not held."""
        self.catch_up()
        self.run.agents.held[agent] = held
        self._choose_anew(agent)

    def controls_of(self, agent: int) -> Floats:
        """For each entry of the model's controls. Only those of the agent's state mean anything."""
        self.catch_up()
        run, timeline = self.run, self.run.rules.law.timeline
        now, inputs = run.clock.readings[NOW], run.scratch.inputs
        load_present(run, agent)
        set_shares(run.rules.law, run.clock.counts, inputs)
        cell = int(np.searchsorted(timeline.edges[1:-1], now, "right"))
        set_time(timeline, cell_at(timeline, cell, now), now, inputs)
        return evaluate(self.setup.model.kernel(_played), inputs)

    def _choose_anew(self, agent: int) -> None:
        self.catch_up()
        self.note_move(agent, int(self.run.agents.states[agent]), _NO_EDGE)
        self.catch_up()


class _MachineCode:
    """Found once for a setup, as that takes longer than a small replica does."""

    def __init__(self, setup: Setup) -> None:
        self._found: tuple[Callable[..., Any], ...] = ()

    def of(self, run: Replica) -> tuple[Callable[..., Any], ...]:
        self._found = self._found or (
            direct(events.next_event, run, 0.0, True),
            direct(events.take_in, run),
            direct(events.look_at, run, 0),
        )
        return self._found


def checked_controls(model: Model, state: int, now: float, given: object) -> dict[int, float]:
    """By the number of each control that is given: its value, or NaN to let go of it."""
    names = list(model.game.controls)
    if given is None:
        return dict.fromkeys(range(len(names)), math.nan)
    if not isinstance(given, Mapping):
        example = f'{{"{names[0] if names else "c"}": 1.0}}'
        raise InputError(f"Set controls to a dict such as {example}, or None, not {quoted(given)}.")
    low, high = np.split(evaluate(model.kernel(bounds), pack(model.layout, now)), 2)
    checked = {}
    for name, value in given.items():
        number = names.index(one_of("control", name, names))
        checked[number] = math.nan
        if value is None:
            continue
        if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
            raise InputError(f"The control {name} must be a finite number, not {quoted(value)}.")
        # Where the control is not chosen, it must lie within what can be chosen elsewhere.
        chosen = {s: d for (c, s), d in model.controls.items() if c == name and isinstance(d, int)}
        decisions = [chosen[state]] if state in chosen else list(chosen.values())
        checked[number] = float(value)
        if decisions and not low[decisions].min() <= checked[number] <= high[decisions].max():
            raise InputError(
                f"The control {name} is {checked[number]:g}. In {model.space.names[state]} at "
                f"t = {now:g} it must be between {low[decisions].min():g} and "
                f"{high[decisions].max():g}."
            )
    return checked


def _played(model: Model) -> list[Node]:
    return among_agents(model).played
