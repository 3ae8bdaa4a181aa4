"""The Mesa model of one replica: its agents, their moves, their accounts and the records.

A `Sampler` supplies the law. It finds each event, and offers it to the agent through the model.
"""

from __future__ import annotations

import gc
import inspect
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
from abm.law.observer import Log, begin, new_log, observe
from abm.law.records import Records
from abm.law.setup import Setup
from abm.law.streams import Streams
from abm.law.timeline import Timeline
from meanfield.arrays import Floats
from meanfield.errors import InputError, quoted

FORCED = -1  # in place of a move's number, for a call of `move_to`

_LOG_CAPACITY = 4096
_MOST_STEPS = 10**7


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
        How many changes of state there have been.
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
        self.setup, self.space, self.events = setup, setup.model.space, 0
        self.streams, self.replica, self._row = streams, replica, streams.replicas.index(replica)
        self._moves, self._signals = setup.model.moves, setup.model.signals
        self._numbers = {name: state for state, name in enumerate(self.space.names)}
        self._histories: dict[int, list[Event]] | None = {} if history else None
        self._asks = kind.accepts is not Person.accepts
        self._tells = history or kind.on_transition is not Person.on_transition
        self.tells_signals = history or kind.on_signal is not Person.on_signal
        self._takes_steps = kind.step is not Person.step
        self._fired = [0] * (len(self._moves) + 1)  # the last counts forced moves
        self._records = Records(setup, streams.replicas) if records is None else records
        self._log, self.logged = new_log(_LOG_CAPACITY), 0
        self.state_counts, self.earned = setup.counts.copy(), np.zeros(len(self.space))
        self._make_views()
        self.people: list[Person] = []
        self.sampler = make_sampler(self)
        self._observables = self._records.observables._replace(timeline=self.sampler.timeline)
        begin(self._observables, self._records.observed, self._row, self.state_counts)
        self.members: list[list[Person]] = [[] for _ in self.space.names]
        self._open = True
        try:
            with _collector_paused():
                self._populate(kind, self.sampler.starts)
        finally:
            # Older versions of Mesa number agents in a table that would keep the model for good.
            getattr(mesa.Agent, "_ids", {}).pop(self, None)
        self._open = False
        self.sampler.populated()

    def _make_views(self) -> None:
        # Python reads and writes a memoryview several times faster than an array.
        self._counts, self._earned = self.state_counts.data, self.earned.data
        views = (part.data for part in self._log)
        self._log_times, self._log_sources, self._log_targets, self._log_moves = views

    def __getstate__(self) -> dict[str, Any]:
        return {name: part for name, part in vars(self).items() if type(part) is not memoryview}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._make_views()

    def _populate(self, kind: type[Person], starts: Sequence[int]) -> None:
        names = self.space.names
        for state in starts:
            person, alike = kind(self, names[state]), self.members[state]
            if getattr(person, "_state", None) != state:
                raise _badly_made(kind)
            person._place = len(alike)
            alike.append(person)
            self.people.append(person)

    @property
    def counts(self) -> dict[str, int]:
        """How many agents are in each state."""
        return dict(zip(self.space.names, self.state_counts.tolist(), strict=True))

    def share(self, states: str) -> float:
        """The share of the population in a selection of states, such as "I" or "S.follower, R"."""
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
        return self._earned[person._state] + self.sampler.excess_of(person)

    def offer(self, person: Person, move: int, lump: float = 0.0) -> bool:
        """Make the person do one of the game's moves now, unless it refuses."""
        target, state = self._moves[move].target, person._state
        if self._asks:
            answer = person.accepts(self._event(move, state, target))
            if answer is None:  # a forgotten return, which would quietly stop the epidemic
                raise InputError(
                    f"{type(person).__name__}.accepts must return True or False for every event."
                )
            if not answer or person._state != state:
                return False
        self.relocate(person, target, move, lump)
        return True

    def force(self, person: Person, labels: str) -> None:
        if self._open or not self.running:
            raise InputError(
                "An agent can move only between the start and the horizon. "
                "Set where agents start with the game's starting shares."
            )
        if not isinstance(labels, str):
            raise InputError(f'Give the labels to move to as text, such as "R", not {labels!r}.')
        if (target := self.space.moved(person._state, labels)) != person._state:
            self.sampler.check_forced(person, target)
            self.relocate(person, target, FORCED)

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
        self._fired[move] += 1
        self.events += 1
        logged = self.logged
        self._log_times[logged] = self.now  # type: ignore[call-overload]
        self._log_sources[logged], self._log_targets[logged] = source, target
        self._log_moves[logged] = move if move != FORCED else len(self._moves)
        self.logged = logged + 1
        if logged + 1 == _LOG_CAPACITY:
            self.flush()
        if self._tells:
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

    def state_number(self, state: str) -> int:
        if not self._open:
            raise InputError("The population is fixed, so no agent can be added. Start with more.")
        return self._numbers[state]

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
        records.payoffs[row] = focal_payoff, payoffs.sum()
        records.fired[row], records.forced[row] = self._fired[:-1], self._fired[-1]
        records.correct(row, self.sampler.corrections())
        records.keep(row, self.sampler.extras())

    def _event(self, move: int, source: int, target: int) -> Event:
        self.time = self.now  # an agent is about to see the event, and may ask Mesa for the time
        name = "move_to" if move == FORCED else self._moves[move].name
        return Event(self.now, name, self.space.names[source], self.space.names[target])

    def flush(self) -> None:
        """Hand the events since the last call to the sampler and to the observer."""
        self.sampler.read_log(self._log, self.logged)
        observe(
            self._observables, self._records.observed, self._row, self._log, self.logged, self.now
        )
        self.logged = 0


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
