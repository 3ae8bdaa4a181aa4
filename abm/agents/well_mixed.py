"""The events of well-mixed Mesa agents, each of whom sees the same population, less itself."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from abm.agents.model import AgentModel
from abm.agents.person import Person
from abm.agents.stepper import AGENT, BAD_MOVE, LUMP, NOW, STEPS, Clock, new_clock, next_move
from abm.law.observer import Log
from abm.law.pace import Pace
from abm.law.rates import Law, law_of, pays
from abm.law.setup import Setup
from meanfield.arrays import Floats
from meanfield.errors import InputError
from meanfield.game.checks import bad_rate
from meanfield.game.expansion import Viewer
from meanfield.game.model import Model
from meanfield.symbolic.graph import Node
from meanfield.symbolic.jit import direct
from meanfield.symbolic.layout import pack
from meanfield.symbolic.native import evaluate

_STEPS_BETWEEN_CHECKS = 50_000


class WellMixedSampler:
    """The plain case of `Sampler`, on which the others build. `law` is by default the game's."""

    focal_weight = 1.0
    on_move: Callable[[Person, int, int], None] | None = None

    def __init__(self, model: AgentModel, law: Law | None = None) -> None:
        self.model, self.setup = model, (setup := model.setup)
        self.starts: Sequence[int] = np.repeat(np.arange(len(setup.counts)), setup.counts).tolist()
        self.law = setup.planned(law_of) if law is None else law
        self.timeline, rng = self.law.timeline, model.streams.state(model.replica)
        self.clock = new_clock(self.law, model.state_counts, model.earned, rng)
        self._pays, self._pace = setup.planned(pays), Pace(setup)
        self._next_check = _STEPS_BETWEEN_CHECKS

    @cached_property
    def _next_move(self) -> Callable[[Law, Clock, bool, float], int]:
        return self.setup.planned(_next_move)

    def __getstate__(self) -> dict[str, Any]:
        """Without the cached properties, which are machine code."""
        return {
            name: part
            for name, part in vars(self).items()
            if not isinstance(getattr(type(self), name, None), cached_property)
        }

    def play(self, until: float) -> None:
        model, law, clock, pays = self.model, self.law, self.clock, self._pays
        next_move = self._next_move
        readings, marks, sources = clock.readings.data, clock.marks.data, law.sources.tolist()
        members, offer, now = model.members, self._offering(), model.now
        while now < until:
            move = next_move(law, clock, pays, until)
            model.now = now = readings[NOW]
            if move >= 0:
                offer(members[sources[move]][marks[AGENT]], move, readings[LUMP])
            elif (bad := marks[BAD_MOVE]) >= 0:
                raise self._bad_rate(bad)
            if model.due < until:
                until = model.due
            if marks[STEPS] > self._next_check:
                self._pace.check(marks[STEPS], now)
                self._next_check += _STEPS_BETWEEN_CHECKS

    def finish(self) -> None:
        occupied = self.model.state_counts > 0
        self.model.earned[occupied] += evaluate(self.law.terminal, self._inputs())[occupied]

    def controls_of(self, person: Person) -> dict[str, float]:
        model = self.setup.model
        played = evaluate(model.kernel(_played), self._inputs()).tolist()
        pairs = zip(model.controls, played, strict=True)
        return {name: value for (name, state), value in pairs if state == person._state}

    def belief_of(self, person: Person) -> float:
        return float(self.setup.model.infected[person._state])

    def populated(self) -> None:
        pass

    def read_log(self, log: Log, events: int) -> None:
        pass

    def check_forced(self, person: Person, target: int) -> None:
        pass

    def extras(self) -> dict[str, np.ndarray]:
        return {}

    def _offering(self) -> Callable[[Person, int, float], object]:
        """What to call with the agent, the move and the lump of each event."""
        return self.model.offer

    def _bad_rate(self, move: int) -> InputError:
        return bad_rate(self.setup.model, move, self.clock.outputs[move], self.model.now)

    def _inputs(self) -> Floats:
        law, layout, now = self.law, self.setup.model.layout, self.model.now
        shares = (self.model.state_counts + law.bystanders) * law.agent_weight
        inputs = pack(layout, now, shares, self.setup.policy(now))
        inputs[layout.agent_weight] = law.agent_weight
        return inputs


def _next_move(setup: Setup) -> Callable[[Law, Clock, bool, float], int]:
    law = setup.planned(law_of)
    clock = new_clock(law, setup.counts, np.zeros(1), np.zeros(4, dtype=np.uint64))
    return direct(next_move, law, clock, True, 0.0)


def _played(model: Model) -> list[Node]:
    expander = model.finite_expander
    return [expander.control(control, Viewer(state)) for control, state in model.controls]
