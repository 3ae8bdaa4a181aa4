"""The Mesa model of one replica: its agents, their moves, their accounts and the records.

A `Sampler` supplies the law. It finds each event, and offers it to the agent through the model.

In an open game newcomers are added to the model, and those who leave are removed from it. Stocks
and the source of arrivals are counts alone. An agent's number passes on to a newcomer once it has
left, so memory follows those who are there and not all who ever were.
"""

from __future__ import annotations

import gc
import inspect
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from numbers import Real
from typing import Any, Protocol

import mesa
import numpy as np
import pandas as pd

from abm.agents.clock import ContinuousModel
from abm.agents.person import Event, Person
from abm.law.names import state_names
from abm.law.observer import Log, begin, new_log, observe
from abm.law.pace import exploded
from abm.law.records import EVERYBODY, FOCAL, Records
from abm.law.setup import MOST_MESA_AGENTS, Setup
from abm.law.streams import Streams
from abm.law.timeline import Timeline
from meanfield.arrays import Floats, Ints
from meanfield.errors import InputError, quoted

FORCED = -1  # in place of a move's number, for a call of `move_to`

_LOG_CAPACITY = 4096
_MOST_STEPS = 10**7
_MOST_GROWTH, _ALWAYS_ROOM_FOR = 10, 10**6  # a population past both is taken to have exploded
_NEWCOMER = -1  # in place of the state in which an agent started


class Sampler(Protocol):
    """All that differs between the Mesa models of two kinds of population."""

    starts: Sequence[int]  # each agent's starting state
    timeline: Timeline  # of the controls that are really played
    focal_weight: (
        float  # corrects the focal payoff, if more or fewer start there than were meant to
    )
    on_move: Callable[[int, int, int], None] | None  # told the agent, target and move beforehand

    def populated(self) -> None:
        """Called once all agents exist."""

    def counted(self, newcomer: int | None, source: int, target: int) -> None:
        """Told once a move that nobody made has changed the counts, with any newcomer's number."""

    def play(self, until: float) -> None:
        """Carry out the events from the model's `now` to `until`, or to its `due` if sooner."""

    def finish(self) -> None:
        """Pay what is due at the horizon."""

    def read_log(self, log: Log, events: int) -> None:
        """See the first `events` of the log, before it is emptied."""

    def check_forced(self, person: Person, target: int) -> None:
        """Get ready for a call of `move_to`, or refuse one that cannot be followed."""

    def controls_of(self, person: Person) -> dict[str, float]: ...

    def hold(self, person: Person, controls: object) -> None:
        """Set the person's controls to what the user gave."""

    def beliefs_of(self, person: Person) -> dict[int, float]:
        """The chance of each state that the person may be in."""

    def believe(self, person: Person, chances: Floats) -> None:
        """Set those chances, which come in the same order."""

    def excess_of(self, person: Person) -> float:
        """What the person's own controls have earned it, beyond the others in its states."""

    def corrections(self) -> dict[str, float]:
        """What the agents' own controls add to outcomes."""

    def extras(self) -> dict[str, np.ndarray]:
        """What this replica adds to its batch's extras."""


class AgentModel(ContinuousModel):
    """One replica of a setup, with an object for each agent.

    It is written into its row of `records`, which by default hold this replica alone.

    Attributes
    ----------
    events
        How many changes of state there have been, with arrivals and departures.
    """

    def __init__(
        self,
        setup: Setup,
        streams: Streams,
        replica: int,
        make_sampler: Callable[[AgentModel], Sampler],
        records: Records | None = None,
        *,
        history: bool = False,
    ) -> None:
        kind = _checked_kind(setup)
        # Users' own draws come from a child stream, so that they leave the events' alone.
        rng = np.random.default_rng(streams.sequence(replica).spawn(1)[0])
        super().__init__(setup.model.horizon, kind.step_length, rng)
        self.setup, self.space = setup, setup.model.space
        self.state_names, self.gone = setup.planned(_state_names), self.space.gone
        self.streams, self.replica, self._row = streams, replica, streams.replicas.index(replica)
        self._moves, self._signals = setup.model.moves, setup.model.signals
        self._shown = [not move.is_inner for move in self._moves] + [True]
        self._histories: dict[int, list[Event]] | None = {} if history else None
        self._asks = kind.accepts is not Person.accepts
        self._tells = history or kind.on_transition is not Person.on_transition
        self.watches = self._asks or self._tells
        self.tells_signals = history or kind.on_signal is not Person.on_signal
        self._takes_steps = kind.step is not Person.step
        self._fired = [0] * (len(self._moves) + 1)  # the last counts forced moves
        self._records = Records(setup, streams.replicas) if records is None else records
        self.log, self.logged = new_log(_LOG_CAPACITY), 0
        self.state_counts, self.earned = setup.counts.copy(), np.zeros(len(self.space))
        self._make_views()
        self.people: list[Person] = []  # by number
        self.making: tuple[int, int] | None = None  # the number and the state of a new agent
        self._kind, self._made, self._paid_out = kind, 0, [0.0, 0.0]
        self.sampler = make_sampler(self)
        self._observables = self._records.observables._replace(timeline=self.sampler.timeline)
        begin(self._observables, self._records.observed, self._row, self.state_counts)
        self.members: list[list[Person]] = [[] for _ in self.space.names]
        with _collector_paused():
            self._populate(self.sampler.starts, 0)
        self.sampler.populated()

    def _make_views(self) -> None:
        # Python reads and writes a memoryview several times faster than an array.
        self._counts, self._earned = self.state_counts.data, self.earned.data
        views = (part.data for part in self.log)
        self._log_times, self._log_sources, self._log_targets, self._log_moves = views

    def __getstate__(self) -> dict[str, Any]:
        return {name: part for name, part in vars(self).items() if type(part) is not memoryview}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._make_views()

    def _populate(self, states: Sequence[int], first: int) -> None:
        """Make an agent in each of `states`, with the numbers from `first` on."""
        kind, names, people = self._kind, self.state_names, self.people
        # Older versions of Mesa count ids in a table that would keep the model for good.
        ids = getattr(mesa.Agent, "_ids", {})
        ids[self] = itertools.count(self._made + 1)
        try:
            for self.making in enumerate(states, first):
                number, state = self.making
                person, alike = kind(self, names[state]), self.members[state]
                if getattr(person, "_state", None) != state:
                    raise _badly_made(kind)
                person._place = len(alike)
                alike.append(person)
                people[number : number + 1] = (person,)
        finally:
            del ids[self]
            self.making, self._made = None, self._made + len(states)

    @property
    def events(self) -> int:
        return sum(itertools.compress(self._fired, self._shown))

    @property
    def counts(self) -> dict[str, int]:
        """How many agents are in each state, and how many units in each stock."""
        shown = self.setup.model.shown
        return dict(zip(shown.names, shown(self.state_counts).tolist(), strict=True))

    def share(self, states: str) -> float:
        """The count in a selection of states, such as "I" or "S.follower, R", over the first N."""
        return float(self.state_counts[self.space.select(states)].sum() / self.setup.n)

    def history(self) -> pd.DataFrame:
        """A row for each event so far: its time, agent, name, source and target."""
        rows = [(agent, *e) for agent, events in self.histories().items() for e in events]
        table = pd.DataFrame(rows, columns=["agent", *Event._fields])
        return table.sort_values("time", kind="stable", ignore_index=True)

    def outcomes(self) -> dict[str, float]:
        """The game's outcomes, `value` and `welfare`, once the horizon is reached."""
        self.record()
        outcomes = self._records.batch().outcomes
        return {name: float(figures[self._row]) for name, figures in outcomes.items()}

    def release(self) -> None:
        """Free the agents now, not at the next garbage collection. The model is then unusable."""
        self.sampler.__dict__.clear()
        self.__dict__.clear()

    # What follows is for agents and for samplers.

    def play(self, until: float) -> None:
        stepping = self.next_step() if self._takes_steps else math.inf
        self.sampler.play(min(until, stepping))
        if self.now == stepping < self.horizon:
            self.time = self.now
            self.agents.shuffle_do("step")

    def finish(self) -> None:
        self.flush()
        self.sampler.finish()

    def accrued(self, person: Person) -> float:
        """A running total that grows with the person's payoff while it keeps its state."""
        if person._state == self.gone:
            return 0.0
        return self._earned[person._state] + self.sampler.excess_of(person)

    def offer(self, person: Person, move: int, lump: float = 0.0) -> bool:
        """Make the person do one of the game's moves now, unless it refuses."""
        target, state = self._moves[move].target, person._state
        if self._asks and self._shown[move]:
            answer = person.accepts(self._event(move, state, target))
            if answer is None:  # a forgotten return, which would quietly stop the epidemic
                raise InputError(
                    f"{type(person).__name__}.accepts must return True or False for every event."
                )
            if not answer or person._state != state:
                return False
        self.relocate(person, target, move, lump)
        return True

    def catch_up(self, logged: int, places: Ints, banked: Floats) -> None:
        """Move the agents of the events that a sampler has counted and logged, up to `logged`."""
        rows, self.logged = slice(self.logged, logged), logged
        members, fired, people = self.members, self._fired, self.space.people
        columns = (column[rows].tolist() for column in (*self.log[1:], places, banked))
        for source, target, move, place, amount in zip(*columns, strict=True):
            fired[move] += 1
            if source < people:  # as in `relocate`, which is too hot to call a shared step
                left, joined = members[source], members[target]
                person, last = left[place], left.pop()
                if last is not person:
                    left[place], last._place = last, place
                person._state, person._place = target, len(joined)
                joined.append(person)
                person._banked += amount

    def carry_out(self, move: int, lump: float) -> None:
        """Make a move that no agent makes: an arrival, or a change in a stock."""
        made = self._moves[move]
        source, target = made.source, made.target
        self._counts[source] -= not made.is_arrival
        self._counts[target] += 1
        self._note(source, target, move)
        if target >= self.space.people:
            self.sampler.counted(None, source, target)
            return
        number = self._free_number()
        self.sampler.counted(number, source, target)
        self._populate([target], number)
        person = self.people[number]
        person._start = _NEWCOMER
        person._banked += lump
        if self._tells:
            self._tell(person, move, source, target)

    def _free_number(self) -> int:
        assert self.gone is not None
        if departed := self.members[self.gone]:
            person = departed.pop()
            self._paid_out[FOCAL] += person.payoff * (person._start == self.setup.model.focal)
            self._paid_out[EVERYBODY] += person.payoff
            return person._number
        most = min(max(_MOST_GROWTH * self.setup.n, _ALWAYS_ROOM_FOR), MOST_MESA_AGENTS)
        if len(self.people) >= most:
            people = self.state_counts[: self.space.people]
            raise exploded(self.setup.model, people, most, self.now)
        return len(self.people)

    def force(self, person: Person, labels: str) -> None:
        self._check_movable(person)
        if not isinstance(labels, str):
            raise InputError(f'Give the labels to move to as text, such as "R", not {labels!r}.')
        if (target := self.space.moved(person._state, labels)) != person._state:
            self.sampler.check_forced(person, target)
            self.relocate(person, target, FORCED)

    def dismiss(self, person: Person) -> None:
        """Make the person leave now, as by a departure that pays no lump."""
        if self.gone is None:
            raise InputError(
                "The population is fixed, so an agent cannot be removed. "
                "Move it to a state of its own with move_to, or give the game [[departures]]."
            )
        self._check_movable(person)
        self.relocate(person, self.gone, FORCED)

    def _check_movable(self, person: Person) -> None:
        if person._place < 0 or (self.making and self.now == 0) or not self.running:
            raise InputError(
                "An agent can move only once it is made, and between the start and the horizon. "
                "Set where agents start with the game's starting shares."
            )
        if person._state == self.gone:
            raise InputError(f"Agent {person.unique_id} has left, and can move no more.")

    def relocate(self, person: Person, target: int, move: int, lump: float = 0.0) -> None:
        """Settle the person's account, move it, and record that. The cost is the same for any N."""
        if on_move := self.sampler.on_move:
            on_move(person._number, target, move)
        source = person._state
        left, joined = self.members[source], self.members[target]
        last = left.pop()
        if last is not person:
            left[person._place], last._place = last, person._place
        person._state, person._place = target, len(joined)
        joined.append(person)
        person._banked += self._earned[source] + lump - self._earned[target]
        self._counts[source] -= 1
        self._counts[target] += 1
        self._note(source, target, move)
        if target == self.gone:
            person._banked += self.sampler.excess_of(person)
            mesa.Agent.remove(person)
        if self._tells and self._shown[move]:
            self._tell(person, move, source, target)

    def _note(self, source: int, target: int, move: int) -> None:
        self._fired[move] += 1
        logged = self.logged
        self._log_times[logged] = self.now  # type: ignore[call-overload]
        self._log_sources[logged], self._log_targets[logged] = source, target
        self._log_moves[logged] = move if move != FORCED else len(self._moves)
        self.logged = logged + 1
        if logged + 1 == _LOG_CAPACITY:
            self.flush()

    def _tell(self, person: Person, move: int, source: int, target: int) -> None:
        event = self._event(move, source, target)
        if self._histories is not None:
            self._histories.setdefault(person.unique_id, []).append(event)
        person.on_transition(event)

    def show_signal(self, person: Person, signal: int) -> None:
        self.time, state = self.now, person.state
        event = Event(self.now, self._signals[signal].name, state, state)
        if self._histories is not None:
            self._histories.setdefault(person.unique_id, []).append(event)
        person.on_signal(event)

    def enrol(self, state: str) -> tuple[int, int, float]:
        """The number, the state and the opening account of the agent who is being made."""
        if self.making is None:
            raise InputError(
                "The population is fixed, so no agent can be added. Start with more."
                if self.gone is None
                else "An agent cannot be added by hand. Newcomers come by the game's [[arrivals]]."
            )
        number, start = self.making
        if state != self.state_names[start]:
            raise _badly_made(self._kind)
        return number, start, -self._earned[start]

    def histories(self) -> dict[int, list[Event]]:
        if self._histories is None:
            raise InputError("No history was kept. Make the model with history=True.")
        return self._histories

    def record(self) -> None:
        """Complete this replica's row of the records."""
        if self.now < self.horizon:
            raise InputError("Outcomes are known at the horizon. Call run_model() first.")
        payoffs: Floats = np.array([person.payoff for person in self.people])
        focal = [person._start == self.setup.model.focal for person in self.people]
        focal_payoff = payoffs[np.array(focal, dtype=bool)].sum() * self.sampler.focal_weight
        records, row = self._records, self._row
        # At the horizon the source of arrivals is paid for all who would come later.
        outside = slice(self.space.people, None)
        later = self.state_counts[outside] @ self.earned[outside]
        records.payoffs[row] = np.add(self._paid_out, (focal_payoff, payoffs.sum() + later))
        records.fired[row], records.forced[row] = self._fired[:-1], self._fired[-1]
        records.correct(row, self.sampler.corrections())
        records.keep(row, self.sampler.extras())

    def _event(self, move: int, source: int, target: int) -> Event:
        self.time = self.now  # an agent is about to see the event, and may ask Mesa for the time
        name = "move_to" if move == FORCED else self._moves[move].name
        return Event(self.now, name, self.state_names[source], self.state_names[target])

    def flush(self) -> None:
        """Hand the events since the last call to the sampler and to the observer."""
        self.sampler.read_log(self.log, self.logged)
        observe(
            self._observables, self._records.observed, self._row, self.log, self.logged, self.now
        )
        self.logged = 0


def _state_names(setup: Setup) -> tuple[str, ...]:
    return state_names(setup.model)


def _checked_kind(setup: Setup) -> type[Person]:
    kind = Person if setup.agent is None else setup.agent
    if not (isinstance(kind, type) and issubclass(kind, Person)):
        raise InputError(f"agent must be a subclass of Person, not {quoted(kind)}.")
    shortest = setup.model.horizon / _MOST_STEPS
    if not (isinstance(kind.step_length, Real) and shortest <= kind.step_length < math.inf):
        raise InputError(
            f"{kind.__name__}.step_length must be a time of at least {shortest:g}, "
            f"not {quoted(kind.step_length)}."
        )
    try:
        inspect.signature(kind).bind("model", "state")
    except TypeError:
        raise _badly_made(kind) from None
    return kind


def _badly_made(kind: type[Person]) -> InputError:
    return InputError(
        f"{kind.__name__}.__init__ must take model and state, "
        "and call super().__init__(model, state)."
    )


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Making many objects sets off collections that find nothing, and cost as much again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
