"""The small records from which a game is written, and the checks of their shape."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from types import MappingProxyType
from typing import Any, TypeVar

from meanfield.errors import InputError, one_of, quoted
from meanfield.game import limits
from meanfield.game.syntax import Expression, checked_name, located, normalise
from meanfield.game.time_table import TimeTable

STATISTICS = ("final", "max", "min", "argmax", "argmin", "integral", "moves")

Entry = TypeVar("Entry")


def checked_expression(value: object) -> Expression:
    if isinstance(value, str):
        return str(value)
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"Expected a number or a formula in quotes, not {quoted(value)}.")
    try:
        return float(value)
    except OverflowError:
        raise InputError("This number is too large. Keep it below 1e308.") from None


def checked_text(value: object) -> str:
    if not isinstance(value, str):
        raise InputError(f"Expected text in quotes, not {quoted(value)}.")
    return value


def checked_selection(value: object) -> str:
    """States are selected by text such as "S, R", or by a list of such texts."""
    parts = value if isinstance(value, list | tuple) else [value]
    return ", ".join(normalise(checked_text(part)) for part in parts)


def checked_table(
    key: str,
    table: object,
    convert: Callable[[Any], Entry],
    name: Callable[[object], str] = checked_name,
) -> Mapping[str, Entry]:
    """A read-only copy of `table`, with every name and entry checked."""
    with located(key):
        if not isinstance(table, Mapping):
            raise InputError(f"Expected a table of names and values, not {quoted(table)}.")
        check_length(len(table))
    entries: dict[str, Entry] = {}
    for given, value in table.items():
        with located(f"{key}.{quoted(given)[1:-1] if isinstance(given, str) else given}"):
            if name(given) in entries:
                raise InputError("This is defined twice. Remove one.")
            entries[name(given)] = convert(value)
    return MappingProxyType(entries)


def check_length(entries: int) -> None:
    if entries > limits.ENTRIES:
        raise InputError(f"{entries:,} entries is past the limit of {limits.ENTRIES:,}.")


def _convert(record: object, **converters: Callable[[Any], object]) -> None:
    for name, converter in converters.items():
        object.__setattr__(record, name, converter(getattr(record, name)))


def _value(value: object) -> Expression | TimeTable:
    return value if isinstance(value, TimeTable) else checked_expression(value)


def _optional(value: object) -> Expression | None:
    return None if value is None else checked_expression(value)


@dataclass(frozen=True)
class Parameter:
    """A number, or a formula of other parameters and the time `t`, with the range it may take.

    A `TimeTable` makes it follow a table over time.
    """

    value: Expression | TimeTable
    min: Expression | None = None
    max: Expression | None = None
    about: str = ""

    def __post_init__(self) -> None:
        _convert(self, value=_value, min=_optional, max=_optional, about=checked_text)


@dataclass(frozen=True)
class Choice:
    """A control that agents choose for themselves, between two bounds."""

    min: Expression
    max: Expression

    def __post_init__(self) -> None:
        _convert(self, min=checked_expression, max=checked_expression)


def _check_pace(part: "Transition | Departure") -> None:
    _convert(part, rate=_optional, flow=_optional, reward=checked_expression, name=checked_text)
    if part.rate is None and part.flow is None:
        raise InputError("'rate' is missing. Add it.")
    if part.rate is not None and part.flow is not None:
        raise InputError("Give a 'rate' for each agent or a total 'flow', not both.")


@dataclass(frozen=True)
class Transition:
    """Each agent in `source` takes on the labels in `target` at `rate`, and collects `reward`.

    With `stages`, the wait is Erlang with the same mean. A `flow` is a total rate per head of the
    population, in place of a rate for each agent.
    """

    source: str
    target: str
    rate: Expression | None = None
    reward: Expression = 0.0
    name: str = ""
    stages: Expression = 1.0
    flow: Expression | None = None

    def __post_init__(self) -> None:
        _convert(self, source=checked_selection, target=checked_selection)
        _convert(self, stages=checked_expression)
        _check_pace(self)


@dataclass(frozen=True)
class Arrival:
    """Agents or units of a stock enter `target`, at a `rate` per head of the starting population.

    Each newcomer collects `reward`.
    """

    target: str
    rate: Expression
    reward: Expression = 0.0
    name: str = ""

    def __post_init__(self) -> None:
        _convert(self, target=checked_selection, name=checked_text)
        _convert(self, rate=checked_expression, reward=checked_expression)


@dataclass(frozen=True)
class Departure:
    """Each agent in `source` leaves at `rate`, collects `reward`, and earns nothing after that."""

    source: str
    rate: Expression | None = None
    reward: Expression = 0.0
    name: str = ""
    flow: Expression | None = None

    def __post_init__(self) -> None:
        _convert(self, source=checked_selection)
        _check_pace(self)


@dataclass(frozen=True)
class Signal:
    """Something that an agent sees and that changes no state, such as the result of a test.

    `rates` says how often it is seen, by selection of states. Elsewhere it is never seen.
    """

    name: str
    rates: Mapping[str, Expression]

    def __post_init__(self) -> None:
        rates = checked_table("rates", self.rates, checked_expression, checked_selection)
        _convert(self, name=checked_text, rates=lambda _: rates)
        if not (self.name.strip() and self.rates):
            raise InputError('A signal needs a name and rates, such as rates = { S = "0.1" }.')

    def __reduce__(self) -> tuple[Any, ...]:
        return Signal, (self.name, dict(self.rates))


@dataclass(frozen=True)
class Outcome:
    """A number that sums up a run: a `statistic` of `quantity`, from time 0 to `until`.

    The statistic "moves" counts the moves named `quantity`, per head, from `since` to `until`.
    """

    statistic: str
    quantity: Expression
    until: Expression = "horizon"
    since: Expression = 0.0

    def __post_init__(self) -> None:
        one_of("statistic", self.statistic, STATISTICS)
        _convert(self, until=checked_expression, since=checked_expression)
        _convert(self, quantity=checked_text if self.statistic == "moves" else checked_expression)
        if self.since and self.statistic != "moves":
            raise InputError(
                "Only a count of moves has a start. Multiply this formula by (t >= START) instead."
            )


def _changes(value: object) -> tuple[Expression, ...] | None:
    if value is None:
        return None
    if not isinstance(value, list | tuple):
        raise InputError(f"changes_at is a list of times, such as [30, 60], not {quoted(value)}.")
    if len(value) > limits.CHANGES:
        raise InputError(
            f"changes_at may list {limits.CHANGES} times. Leave it out for a path that is free."
        )
    return tuple(map(checked_expression, value))


@dataclass(frozen=True)
class Instrument:
    """A parameter that a regulator sets between two bounds.

    It is a free function of time, or else constant between the times `changes_at`.
    """

    min: Expression
    max: Expression
    changes_at: Sequence[Expression] | None = None

    def __post_init__(self) -> None:
        _convert(self, min=checked_expression, max=checked_expression, changes_at=_changes)


def _instrument(value: object) -> Instrument:
    if not isinstance(value, Instrument):
        raise InputError(f"Expected a meanfield.Instrument, not {quoted(value)}.")
    return value


@dataclass(frozen=True)
class Regulator:
    """One who `sets` some parameters, knowing that the agents will then play a Nash equilibrium.

    It maximises `welfare` times the population's welfare, plus the discounted integral of `reward`.
    """

    sets: Mapping[str, Instrument]
    reward: Expression = 0.0
    welfare: Expression = 1.0

    def __post_init__(self) -> None:
        _convert(self, reward=checked_expression, welfare=checked_expression)
        _convert(self, sets=lambda table: checked_table("regulator.sets", table, _instrument))
        if not self.sets:
            raise InputError(
                "The regulator sets nothing. Under [regulator.sets], name a parameter, as in "
                "tax = { min = 0, max = 1 }."
            )

    def __reduce__(self) -> tuple[Any, ...]:
        return Regulator, (dict(self.sets), self.reward, self.welfare)
