"""The events of well-mixed Mesa agents, each of whom sees the same population, less itself."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from abm.agents.held_controls import checked_controls
from abm.agents.individuals import Individuals
from abm.agents.model import AgentModel
from abm.agents.person import Person
from abm.law.individuals.events import pay_terminal_rewards
from abm.law.individuals.replica import new_replica, outcome_corrections
from abm.law.individuals.rules import Rules, rules_of
from abm.law.individuals.updates import Replica
from abm.law.observer import Log
from abm.law.pace import Pace
from abm.law.rates import Law, law_of, pays
from abm.law.setup import Setup
from abm.law.stepper import AGENT, BAD_MOVE, LUMP, NOW, STEPS, Stepper, new_clock, next_move
from meanfield.arrays import Floats
from meanfield.errors import InputError
from meanfield.game.checks import bad_rate
from meanfield.game.expansion import Viewer
from meanfield.game.model import Model
from meanfield.symbolic.graph import Node
from meanfield.symbolic.layout import pack
from meanfield.symbolic.native import evaluate
from meanfield.symbolic.pinned import Pinned, pin
from meanfield.symbolic.routines import entry

_STEPS_BETWEEN_CHECKS = 50_000


class WellMixedSampler:
    """The plain case of `Sampler`, on which the others build. `law` is by default the game's.

    Agents in a state are exchangeable, until one is given its own control or belief. From then on
    the events come from `individuals`.
    """

    focal_weight = 1.0
    on_move: Callable[[int, int, int], None] | None = None
    individuals: Individuals | None = None

    def __init__(self, model: AgentModel, law: Law | None = None) -> None:
        self.model, self.setup = model, (setup := model.setup)
        self._people = people = setup.model.space.people  # how many of the states hold agents
        self.starts: Sequence[int] = np.repeat(np.arange(people), setup.counts[:people]).tolist()
        self.law = setup.planned(law_of) if law is None else law
        self.timeline, rng = self.law.timeline, model.streams.state(model.replica)
        self.clock = new_clock(self.law, model.state_counts, model.earned, rng)
        self._pays, self._pace = setup.planned(pays), Pace(setup)
        self._next_check = _STEPS_BETWEEN_CHECKS

    @cached_property
    def _stepper(self) -> tuple[Stepper, Pinned[Stepper], Callable[[Pinned[Stepper], float], int]]:
        model, law, people = self.model, self.law, self._people
        watched = model.watches or self.on_move or self._offering() != model.offer
        # Arrivals and departures of people make or remove an agent.
        unwatched = ((law.sources < people) == (law.targets < people)) & (not watched)
        size = len(model.log.times)
        notes = np.zeros(1, np.int64), np.empty(size, np.int64), np.empty(size)
        stepper = Stepper(law, self.clock, self._pays, unwatched, model.log, *notes)
        pinned = pin(stepper)
        return stepper, pinned, entry(next_move, pinned, 0.0)

    def __getstate__(self) -> dict[str, Any]:
        """Without the cached properties, which are machine code."""
        return {
            name: part
            for name, part in vars(self).items()
            if not isinstance(getattr(type(self), name, None), cached_property)
        }

    def play(self, until: float) -> None:
        if not self.individuals:
            self._play_alike(until)
        if self.individuals:
            self._play_individuals(self.individuals, until)

    def _play_alike(self, until: float) -> None:
        model, clock, people = self.model, self.clock, self._people
        stepper, pinned, next_move = self._stepper
        readings, marks, logged = clock.readings.data, clock.marks.data, stepper.logged.data
        members, offer, now = model.members, self._offering(), model.now
        sources = self.law.sources.tolist()
        while now < until and not self.individuals:
            logged[0] = model.logged
            move = next_move(pinned, until)
            model.now = now = readings[NOW]
            if logged[0] > model.logged:
                model.catch_up(logged[0], stepper.places, stepper.banked)
            if move >= 0:
                if (source := sources[move]) < people:
                    offer(members[source][marks[AGENT]], move, readings[LUMP])
                else:
                    model.carry_out(move, readings[LUMP])
            elif (bad := marks[BAD_MOVE]) >= 0:
                raise self._bad_rate(bad)
            if model.due < until:
                until = model.due
            if marks[STEPS] > self._next_check:
                self._pace.check(marks[STEPS], now)
                self._next_check += _STEPS_BETWEEN_CHECKS

    def _play_individuals(self, individuals: Individuals, until: float) -> None:
        model, clock, next_event = self.model, self.clock, individuals.next_event
        readings, marks, moves = clock.readings.data, clock.marks.data, self.setup.model.moves
        while model.now < until and model.now < model.due:
            edge = next_event(individuals.pinned, min(until, model.due), model.tells_signals)
            model.now = readings[NOW]
            if edge >= len(moves):
                model.show_signal(model.people[marks[AGENT]], edge - len(moves))
            elif edge >= 0 and moves[edge].source < self._people:
                model.offer(model.people[marks[AGENT]], edge, readings[LUMP])
            elif edge >= 0:
                model.carry_out(edge, readings[LUMP])
            elif (bad := marks[BAD_MOVE]) >= 0:
                raise self._bad_rate(bad)
            if marks[STEPS] > self._next_check:
                self._pace.check(marks[STEPS], model.now)
                self._next_check += _STEPS_BETWEEN_CHECKS

    def set_apart(self) -> Individuals:
        """Tell the agents apart from now on, if that is not done already."""
        if self.individuals:
            return self.individuals
        model = self.model
        states = [person._state for person in model.people] + [*self.starts[len(model.people) :]]
        if model.making:
            number, state = model.making
            states[number : number + 1] = [state]
        if model.gone is not None:
            states.append(model.gone)  # see `Individuals`
        return self._adopt(new_replica(self._rules(), self.clock, np.array(states)))

    def _rules(self) -> Rules:
        return self.setup.planned(_rules_of_the_knowing)

    def _adopt(self, run: Replica) -> Individuals:
        self.individuals = individuals = Individuals(self.setup, run)
        self.clock, self.on_move = run.clock, individuals.note_move
        return individuals

    def counted(self, newcomer: int | None, source: int, target: int) -> None:
        if self.individuals:
            self.individuals.counted(newcomer, source, target)

    def hold(self, person: Person, controls: object) -> None:
        changes = checked_controls(self.setup.model, person._state, self.model.now, controls)
        if self.individuals or not all(map(math.isnan, changes.values())):
            self.set_apart().hold(person._number, changes)

    def excess_of(self, person: Person) -> float:
        return self.individuals.excess_of(person._number) if self.individuals else 0.0

    def corrections(self) -> dict[str, float]:
        found = self.individuals
        return outcome_corrections(self.setup, found.run, found.began) if found else {}

    def finish(self) -> None:
        if self.individuals:
            self.individuals.catch_up()
            pay_terminal_rewards(self.individuals.run)
            return
        occupied = self.model.state_counts > 0
        self.model.earned[occupied] += evaluate(self.law.terminal, self._inputs())[occupied]

    def controls_of(self, person: Person) -> dict[str, float]:
        model = self.setup.model
        if self.individuals:
            played = self.individuals.controls_of(person._number)
        else:
            played = evaluate(model.kernel(_played), self._inputs())
        pairs = zip(model.controls, played.tolist(), strict=True)
        return {name: value for (name, state), value in pairs if state == person._state}

    def beliefs_of(self, person: Person) -> dict[int, float]:
        return {person._state: 1.0}

    def believe(self, person: Person, chances: Floats) -> None:
        pass  # the one belief that such an agent can be given is the one that it has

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


def _rules_of_the_knowing(setup: Setup) -> Rules:
    return rules_of(setup, setup.model, realised=False)


def _played(model: Model) -> list[Node]:
    expander = model.finite_expander
    return [expander.control(control, Viewer(state)) for control, state in model.controls]
