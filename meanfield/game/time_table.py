"""A parameter that follows a table over time."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from meanfield.errors import InputError, quoted
from meanfield.symbolic.graph import Curve, Node, apply, constant

MOST_ROWS = 10_000
MOST_ROWS_IN_A_GAME = 100_000

_TO_A_LINE = 10


@dataclass(frozen=True, repr=False)
class TimeTable:
    """The `values` of a parameter at some `times`, joined by straight lines.

    A time that is listed twice is a jump, and at that instant the second value holds. Before the
    first time and after the last, the parameter stays as it is there.
    """

    times: Sequence[float]
    values: Sequence[float]

    def __post_init__(self) -> None:
        times, values = _numbers("times", self.times), _numbers("values", self.values)
        if len(times) != len(values):
            raise InputError(
                f"The table has {len(times):,} times and {len(values):,} values. Give one value "
                "for each time."
            )
        if row := misplaced_row(times):
            raise InputError(f"Entry {row[0] + 1} of times: {row[1]}")
        object.__setattr__(self, "times", times)
        object.__setattr__(self, "values", values)

    def __repr__(self) -> str:
        return f"<table of {len(self.times):,} rows, t = {self.times[0]:g} to {self.times[-1]:g}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return TimeTable, (self.times, self.values)

    def at(self, time: Node) -> Node:
        if min(self.values) == max(self.values):
            return constant(self.values[0])
        return apply("interpolate", self._curve, time)

    def check_within(self, low: float, high: float) -> None:
        for time, value in zip(self.times, self.values, strict=True):
            if not low <= value <= high:
                bound = f"at most {high:g}" if value > high else f"at least {low:g}"
                raise InputError(f"The table has {value:.10g} at t = {time:g}. It must be {bound}.")

    def written(self) -> str:
        """The entries of an inline table in a scenario file."""
        return f"times = {_written(self.times)}, values = {_written(self.values)}"

    @cached_property
    def _curve(self) -> Curve:
        return Curve(self.times, self.values)


def misplaced_row(times: Sequence[float]) -> tuple[int, str] | None:
    """The first row whose time is out of order, and what is wrong with it."""
    for row in range(1, len(times)):
        if times[row] < times[row - 1]:
            return row, (
                f"The time {times[row]:.10g} comes after {times[row - 1]:.10g}. Put the rows in "
                "order of time."
            )
        if row > 1 and times[row] == times[row - 2]:
            return row, (
                f"The time {times[row]:.10g} is listed three times. List it twice for a jump, with "
                "the values before and after."
            )
    return None


def _written(numbers: Sequence[float]) -> str:
    texts = [repr(number).removesuffix(".0") for number in numbers]
    lines = [", ".join(texts[at : at + _TO_A_LINE]) for at in range(0, len(texts), _TO_A_LINE)]
    return f"[{lines[0]}]" if len(lines) == 1 else "[\n    " + ",\n    ".join(lines) + ",\n]"


def _numbers(name: str, given: Any) -> tuple[float, ...]:
    if isinstance(given, str | dict) or not hasattr(given, "__len__") or not len(given):
        raise InputError(f"{name} is a list of numbers, such as [0, 20, 50], not {quoted(given)}.")
    if len(given) > MOST_ROWS:
        raise InputError(
            f"A table may have {MOST_ROWS:,} rows, and this has {len(given):,}. Thin it out."
        )
    for place, item in enumerate(given, 1):
        is_number = isinstance(item, int | float | np.integer | np.floating)
        if not is_number or isinstance(item, bool) or not abs(item) < 1e300:
            raise InputError(
                f"Entry {place} of {name} is {quoted(item)}. Give a finite number. A formula goes "
                'in another parameter, such as beta = "0.3 * season".'
            )
    return tuple(map(float, given))


def check_rows(values: Iterable[object]) -> None:
    """Refuse a game whose scenario file would be too large to open again."""
    rows = sum(len(value.times) for value in values if isinstance(value, TimeTable))
    if rows > MOST_ROWS_IN_A_GAME:
        raise InputError(
            f"The tables have {rows:,} rows in all, and the limit is "
            f"{MOST_ROWS_IN_A_GAME:,}. Thin them out."
        )
