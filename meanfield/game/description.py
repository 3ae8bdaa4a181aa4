"""The parts of a game as its author wrote them, each checked for its shape alone."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from types import MappingProxyType
from typing import Any, TypeVar

from meanfield.errors import InputError, one_of, quoted
from meanfield.game import limits
from meanfield.game.events import Event, checked_events
from meanfield.game.network import Network
from meanfield.game.observation import Observation
from meanfield.game.parts import (
    Arrival,
    Choice,
    Departure,
    Outcome,
    Parameter,
    Regulator,
    Signal,
    Transition,
    check_length,
    checked_expression,
    checked_selection,
    checked_table,
    checked_text,
)
from meanfield.game.syntax import Expression, located, normalise
from meanfield.game.types import Type

STATIONARY = "stationary"  # the start of a game that is in its own steady state

Record = TypeVar("Record")
Share = Expression | Mapping[str, Expression]  # a table gives it by selection of states


@dataclass(frozen=True, kw_only=True, repr=False)
class Description:
    """The fields of a `Game`, which documents them. A `Model` is written out from these."""

    name: str = "game"
    description: str = ""
    parameters: Mapping[str, Parameter | Expression]
    states: Mapping[str, Mapping[str, Share]]
    transitions: Sequence[Transition] = ()
    controls: Mapping[str, Mapping[str, Choice | Expression]] = field(default_factory=dict)
    fields: Mapping[str, Expression | Mapping[str, Expression]] = field(default_factory=dict)
    rewards: Mapping[str, Expression] = field(default_factory=dict)
    terminal_rewards: Mapping[str, Expression] = field(default_factory=dict)
    outcomes: Mapping[str, Outcome] = field(default_factory=dict)
    sets: Mapping[str, str] = field(default_factory=dict)
    infected: str = ""
    hidden: Sequence[str] = ()
    signals: Sequence[Signal] = ()
    focal: str = ""
    discount: Expression = 0.0
    network: Network | None = None
    constraints: Sequence[str] = ()
    regulator: Regulator | None = None
    events: Mapping[str, Event] = field(default_factory=dict)
    stocks: Mapping[str, Expression] = field(default_factory=dict)
    arrivals: Sequence[Arrival] = ()
    departures: Sequence[Departure] = ()
    start: str | Mapping[str, Expression] = ""
    observations: Mapping[str, Observation] = field(default_factory=dict)
    types: Mapping[str, Type] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name, value in self._checked().items():
            object.__setattr__(self, name, value)

    def _checked(self) -> dict[str, Any]:
        """Read-only copies of the arguments, each in its one standard form."""
        by_states = partial(checked_table, name=checked_selection)
        checked: dict[str, Any] = {}
        checks: dict[str, Callable[[Any], Any]] = {
            "name": checked_text,
            "description": checked_text,
            "infected": checked_selection,
            "hidden": _selections,
            "focal": checked_selection,
            "discount": checked_expression,
            "transitions": partial(_listed, Transition),
            "arrivals": partial(_listed, Arrival),
            "departures": partial(_listed, Departure),
            "start": _start,
            "signals": partial(_listed, Signal),
            "network": lambda value: None if value is None else _instance(Network, value),
            "constraints": _constraints,
            "regulator": lambda value: None if value is None else _instance(Regulator, value),
        }
        for name, check in checks.items():
            with located(name):
                checked[name] = check(getattr(self, name))
        return checked | {
            "parameters": checked_table("parameters", self.parameters, _parameter),
            "states": _tables("states", self.states, checked_table, _field),
            "stocks": checked_table("stocks", self.stocks, checked_expression),
            "controls": _tables("controls", self.controls, by_states, _choice_or_rule),
            "fields": checked_table("fields", self.fields, _field),
            "rewards": by_states("rewards", self.rewards, checked_expression),
            "terminal_rewards": by_states(
                "terminal_rewards", self.terminal_rewards, checked_expression
            ),
            "outcomes": checked_table("outcomes", self.outcomes, partial(_instance, Outcome)),
            "sets": checked_table("sets", self.sets, checked_selection),
            "types": checked_table("types", self.types, partial(_instance, Type)),
            "events": checked_events(self.events),
            "observations": checked_table(
                "observations", self.observations, partial(_instance, Observation)
            ),
        }

    @property
    def is_open(self) -> bool:
        """Whether anybody or anything arrives or leaves."""
        return bool(self.arrivals or self.departures or self.stocks)

    @property
    def is_steady(self) -> bool:
        """Whether it starts in a steady state that is yet to be found."""
        return self.start == STATIONARY

    @property
    def is_endless(self) -> bool:
        """Whether the horizon is infinite."""
        return str(self.parameter("horizon").value).strip().lower() in ("inf", "+inf", "infinity")

    def _beliefs_differ(self) -> bool:
        """As far as that is known before the game is written out."""
        return bool(self.signals)

    def _focal_labels(self) -> str:
        """The focal agent's labels in the author's dimensions, as far as they are known."""
        return self.focal

    def parameter(self, name: str) -> Parameter:
        """The definition of one parameter."""
        if name not in self.parameters:
            name = one_of("parameter", normalise(name), self.parameters)
        return _parameter(self.parameters[name])


def _tables(
    key: str, tables: object, check: Callable[..., Any], convert: Callable[[Any], Any]
) -> Mapping[str, Any]:
    outer = checked_table(key, tables, lambda table: table)
    return MappingProxyType({n: check(f"{key}.{n}", table, convert) for n, table in outer.items()})


def _instance(kind: type[Record], value: object) -> Record:
    if not isinstance(value, kind):
        raise InputError(f"Expected a meanfield.{kind.__name__}, not {quoted(value)}.")
    return value


def _parameter(value: Any) -> Parameter:
    return value if isinstance(value, Parameter) else Parameter(value)


def _choice_or_rule(value: object) -> Choice | Expression:
    return value if isinstance(value, Choice) else checked_expression(value)


def _field(value: object) -> Expression | Mapping[str, Expression]:
    if not isinstance(value, Mapping):
        return checked_expression(value)
    check_length(len(value))
    by_states = {checked_selection(key): checked_expression(item) for key, item in value.items()}
    if len(by_states) < len(value):
        raise InputError("Some states are listed twice. Remove one.")
    return MappingProxyType(by_states)


def _start(value: object) -> str | Mapping[str, Expression]:
    if isinstance(value, Mapping):
        return checked_table("start", value, checked_expression, checked_selection)
    if value not in ("", STATIONARY):
        raise InputError(
            f'Expected "{STATIONARY}", or a table of states and their shares, not {quoted(value)}.'
        )
    return str(value)


def _selections(value: object) -> tuple[str, ...]:
    entries = value if isinstance(value, list | tuple) else [value]
    check_length(len(entries))
    return tuple(map(checked_selection, entries))


def _constraints(value: object) -> tuple[str, ...]:
    entries = value if isinstance(value, list | tuple) else [value]
    if len(entries) > limits.CONSTRAINTS:
        raise InputError(f"{len(entries):,} constraints is past the limit of {limits.CONSTRAINTS}.")
    return tuple(map(checked_text, entries))


def _listed(kind: type[Record], value: object) -> tuple[Record, ...]:
    if not isinstance(value, list | tuple):
        raise InputError(f"Expected a list of {kind.__name__.lower()}s, not {quoted(value)}.")
    check_length(len(value))
    return tuple(_instance(kind, item) for item in value)
