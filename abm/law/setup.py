"""What an engine is given, and what it hands back."""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

import numpy as np

from abm.law.deviator import Deviator
from meanfield.arrays import Floats, Ints, frozen
from meanfield.dynamics.policy import Policy
from meanfield.errors import InputError, one_of, quoted
from meanfield.game import Game, model_of
from meanfield.game.model import Model

ENGINES = ("compiled", "mesa")
MOST_MESA_AGENTS = 10**7  # about 6 GB of objects

Plan = TypeVar("Plan")

_planning = threading.RLock()


@dataclass(frozen=True, eq=False)
class Setup:
    """Everything but the random numbers that determines a replica.

    Attributes
    ----------
    n
        The size of the population: in what an agent sees, each other weighs 1/(n − 1).
    counts
        How many simulated agents start in each state. In an open game the units of each stock
        follow, and the source of arrivals has the count N.
    times
        When the counts are recorded, from 0 to the horizon.
    agent
        A subclass of `abm.Person`, for the Mesa engine.
    bystanders
        Agents in each state whom the others see, but who never move and are not recorded.
    population
        A `PopulationKind`, or None for well-mixed agents who know their state.
    deviator
        One of the agents, who may leave the policy. Only the Mesa engine plays it.
    counts_moves
        Whether to count the moves of each name between the recording times.
    """

    game: Game
    policy: Policy
    n: int
    counts: Ints
    times: Floats
    engine: str = "compiled"
    agent: type | None = None
    bystanders: Ints | None = None
    population: Any = None
    deviator: Deviator | None = None
    counts_moves: bool = False

    def __post_init__(self) -> None:
        one_of("engine", self.engine, ENGINES)
        if self.agent is not None and self.engine != "mesa":
            raise InputError(
                f"Only the Mesa engine has agent objects, so {quoted(self.agent)} would be "
                "ignored. Pass engine='mesa'."
            )
        if self.engine == "mesa" and self.n > MOST_MESA_AGENTS:
            raise InputError(
                f"The Mesa engine takes at most {MOST_MESA_AGENTS:,} agents. "
                "Use the compiled engine."
            )
        object.__setattr__(self, "times", frozen(self.times))
        for name in ("counts", "bystanders"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, self._checked_counts(name))
        horizon, times = self.model.horizon, self.times
        if times[0] != 0 or not np.isclose(times[-1], horizon, 1e-9, 0) or min(np.diff(times)) <= 0:
            raise InputError(f"The recording times must increase from 0 to {horizon:g}.")
        self._check_policy()

    def _checked_counts(self, name: str) -> Ints:
        counts = np.array(getattr(self, name), dtype=np.int64)
        if counts.shape != (len(self.model.space),) or counts.min() < 0:
            raise InputError(f"The {name} must be a number of agents for each state of the game.")
        return counts

    def _check_policy(self) -> None:
        names = tuple(decision.name for decision in self.model.decisions)
        if tuple(self.policy.names) != names:
            raise InputError(
                f"The policy decides {quoted(self.policy.names)}, but these agents choose "
                f"{quoted(names)}. Use a game that differs in its parameters alone."
            )
        if not np.isclose(self.policy.times[-1], self.model.horizon, 1e-9, 0):
            raise InputError(
                f"The policy ends at t = {self.policy.times[-1]:g} and the game at "
                f"{self.model.horizon:g}. Give both the same horizon."
            )

    @property
    def model(self) -> Model:
        return model_of(self.game)

    @property
    def heads(self) -> int:
        """The population at the start, without bystanders: what a figure per head is over."""
        space = self.model.space
        if space.source is None:
            return int(self.counts.sum())
        return self.n - (
            0 if self.bystanders is None else int(self.bystanders[: space.people].sum())
        )

    def planned(self, make: Callable[[Setup], Plan]) -> Plan:
        """`make(self)`, worked out once in each process and shared by its threads."""
        with _planning:
            plans = vars(self).setdefault("_plans", {})
            if make not in plans:
                plans[make] = make(self)
            return plans[make]

    def __getstate__(self) -> dict[str, Any]:
        # Plans hold the addresses of machine code, which mean nothing in another process.
        return {item.name: getattr(self, item.name) for item in fields(self)}


@dataclass(frozen=True, eq=False)
class Batch:
    """Some replicas. The first axis of every array is the replica.

    Attributes
    ----------
    counts
        The agents in each state at each of the recording times.
    outcomes
        The game's outcomes, `value` (if anybody starts in the focal state) and `welfare`.
    events, fired
        How many events a user would count, and how often each of the model's moves was made.
    extras
        Whatever else the kind of population records.
    moves
        How many there were of each name from one recording time to the next, if the setup asks.
    """

    replicas: range
    counts: Ints
    outcomes: dict[str, Floats]
    events: Ints
    fired: Ints
    extras: Mapping[str, Any] = field(default_factory=dict)
    moves: Ints = field(default_factory=lambda: np.zeros((0, 0, 0), dtype=np.int64))
