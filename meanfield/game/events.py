"""A public event, which comes at most once and at a random time, as its author wrote it."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from meanfield.errors import InputError, quoted
from meanfield.game.parts import checked_expression, checked_table
from meanfield.game.syntax import Expression

MOST_DATES = 200  # the game after the event is solved for each

_EXAMPLE = "dates = { 30 = 0.25, 60 = 0.5 }"


@dataclass(frozen=True)
class Event:
    """Something that everybody sees when it comes. In formulas its name is 0 before, and 1 after.

    Give either a hazard `rate`, which may depend on `t`, or `dates` with the chance of each, such
    as `{30: 0.25, 60: 0.5}`. With the chance that is left, it never comes.
    """

    rate: Expression | None = None
    dates: Mapping[Any, Expression] | Sequence[tuple[Expression, Expression]] | None = None

    def __post_init__(self) -> None:
        if (self.rate is None) == (self.dates is None):
            raise InputError(f"An event needs either a rate, as in rate = 0.01, or {_EXAMPLE}.")
        if self.rate is None:
            object.__setattr__(self, "dates", _checked_dates(self.dates))
        else:
            object.__setattr__(self, "rate", checked_expression(self.rate))


def checked_events(table: object) -> Mapping[str, Event]:
    events = checked_table("events", table, _event)
    if len(events) > 1:
        raise InputError(
            f"events: A game may have one event, and this has {len(events)}. Keep one, and write "
            "the others as parameters that change with t."
        )
    return events


def _event(value: object) -> Event:
    if not isinstance(value, Event):
        raise InputError(f"Expected a meanfield.Event, not {quoted(value)}.")
    return value


def _checked_dates(dates: object) -> tuple[tuple[Expression, Expression], ...]:
    """Pairs of a date and its chance."""
    pairs = _pairs_of(dates) if isinstance(dates, Mapping) else dates
    if not (
        isinstance(pairs, list | tuple)
        and pairs
        and all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs)
    ):
        raise InputError(f"Give each date with its chance, as in {_EXAMPLE}, not {quoted(dates)}.")
    if len(pairs) > MOST_DATES:
        raise InputError(
            f"{len(pairs):,} dates is past the limit of {MOST_DATES}. Give a rate in their place."
        )
    return tuple((_date(date), checked_expression(chance)) for date, chance in pairs)


def _pairs_of(table: Mapping[Any, Any]) -> list[tuple[Any, Any]]:
    """TOML reads the key 2.5 as a table 2 with the key 5; undo that."""
    pairs = []
    for date, chance in table.items():
        if isinstance(chance, Mapping) and all(str(key).isdigit() for key in (date, *chance)):
            pairs += [(f"{date}.{decimals}", inner) for decimals, inner in chance.items()]
        else:
            pairs.append((date, chance))
    return pairs


def _date(value: object) -> Expression:
    """The key of a table is text, even if it is a number."""
    if isinstance(value, str):
        with suppress(ValueError):
            value = float(value)
    return checked_expression(value)
