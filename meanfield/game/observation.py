"""How a column of data arises from a game: what is seen, how much of it, and with what noise."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from types import MappingProxyType
from typing import Any

from meanfield.errors import InputError, one_of, quoted
from meanfield.game.parts import check_length, checked_expression, checked_text
from meanfield.game.syntax import Expression

POISSON, NEGATIVE_BINOMIAL, NORMAL = NOISES = ("poisson", "negative binomial", "normal")
KINDS = ("moves", "count", "level")
_SPREADS = {"size": NEGATIVE_BINOMIAL, "sd": NORMAL}


@dataclass(frozen=True, kw_only=True)
class Observation:
    """One series of data. Give exactly one of `moves`, `count` and `level`.

    Attributes
    ----------
    moves
        The name of the transitions that are counted, since the row before.
    count, level
        A formula of the population at the row's time. A count is N times it.
    reported
        The share that is seen.
    noise
        "poisson", "negative binomial" or "normal". By default it is the one that `size` or `sd`
        belongs to, and with neither it is Poisson.
    size, sd
        The variance is mean + mean² / size under negative binomial noise, and sd² under normal.
    column, where, cumulative
        Where the numbers are in a file: the column, by default that of the observation's name; the
        values that other columns must have; and whether the numbers are running totals.
    """

    moves: str | None = None
    count: Expression | None = None
    level: Expression | None = None
    reported: Expression = 1.0
    noise: str = ""
    size: Expression | None = None
    sd: Expression | None = None
    column: str | None = None
    where: Mapping[str, Any] = field(default_factory=dict)
    cumulative: bool | None = None

    def __post_init__(self) -> None:
        checks: dict[str, Any] = dict.fromkeys(("count", "level", "size", "sd"), checked_expression)
        checks |= {"moves": checked_text, "column": checked_text, "cumulative": _truth}
        checks = {name: check for name, check in checks.items() if getattr(self, name) is not None}
        checks |= {"reported": checked_expression, "noise": checked_text, "where": _conditions}
        for name, check in checks.items():
            try:
                object.__setattr__(self, name, check(getattr(self, name)))
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
        if sum(getattr(self, kind) is not None for kind in KINDS) != 1:
            raise InputError(
                "Say what is seen with exactly one of `moves`, `count` and `level`, as in "
                'moves = "infection".'
            )
        if self.cumulative and self.moves is None:
            raise InputError(
                "Only moves add up to a running total. Give `moves`, or remove `cumulative`."
            )
        object.__setattr__(self, "noise", self._checked_noise())

    def _checked_noise(self) -> str:
        implied = [noise for key, noise in _SPREADS.items() if getattr(self, key) is not None]
        written = " ".join(self.noise.lower().replace("_", " ").replace("-", " ").split())
        noise = one_of("noise", written or (implied or [POISSON])[0], NOISES)
        for key, owner in _SPREADS.items():
            if noise == owner and getattr(self, key) is None:
                raise InputError(f"{owner.capitalize()} noise needs `{key}`. Add it.")
            if noise != owner and getattr(self, key) is not None:
                raise InputError(f"`{key}` belongs to {owner} noise, not {noise}. Change either.")
        if self.level is not None and not (written or implied):
            raise InputError('A level is no count, so give its noise: noise = "normal", with `sd`.')
        return noise

    @property
    def kind(self) -> str:
        return next(kind for kind in KINDS if getattr(self, kind) is not None)

    @property
    def spread(self) -> Expression | None:
        """`size` or `sd`, whichever its noise has."""
        return self.sd if self.size is None else self.size

    def written(self) -> dict[str, Any]:
        """The keys and values of its table in a scenario file."""
        given = {one.name: getattr(self, one.name) for one in fields(self)}
        given["where"] = dict(self.where) or None
        given["reported"] = None if self.reported == 1 else self.reported
        return {key: value for key, value in given.items() if value is not None}

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (self.written(),)


def read_observation(table: object) -> Observation:
    """The observation that a table of a scenario file describes."""
    if not isinstance(table, Mapping):
        raise InputError("Give each series a table of its own, under [observations.NAME].")
    for key in table:
        one_of("key", key, [one.name for one in fields(Observation)])
    return Observation(**table)


def _rebuild(arguments: dict[str, Any]) -> Observation:
    return Observation(**arguments)


def _truth(value: object) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"Expected true or false, not {quoted(value)}.")
    return value


def _conditions(table: object) -> Mapping[str, Any]:
    if not isinstance(table, Mapping):
        raise InputError(f'Expected a table such as {{ region = "North" }}, not {quoted(table)}.')
    check_length(len(table))
    conditions = {}
    for column, value in table.items():
        several = isinstance(value, list | tuple)
        if several:
            check_length(len(value))
        if several and not value:
            raise InputError(f"The list for {quoted(column)} is empty. Name at least one value.")
        conditions[checked_text(column)] = tuple(map(_cell, value)) if several else _cell(value)
    return MappingProxyType(conditions)


def _cell(value: object) -> str | bool | int | float:
    if isinstance(value, str | bool):
        return value
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real) and math.isfinite(value):
        return float(value)
    raise InputError(f"Expected text in quotes, a number, true or false, not {quoted(value)}.")
