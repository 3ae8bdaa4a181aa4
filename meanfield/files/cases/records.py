"""What is asked of a case file, and what it gives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any

from meanfield.arrays import Floats

_MOST_LISTED = 4


@dataclass(frozen=True)
class Wanted:
    """Where the numbers of one observation are. None stands for what its author did not say.

    `where` maps a column to the value that a row must have in it. The rows of a list of values, or
    of "*" for all, are added up. A `column` of dates makes the file a line list.
    """

    column: str | None = None
    where: Mapping[str, Any] | None = field(default_factory=dict)
    cumulative: bool | None = None
    counts_moves: bool = True


@dataclass(frozen=True, eq=False)
class Series:
    """One observation's numbers, oldest first, each with its period in the game's time.

    What is seen at an instant has NaN for a start. `rows` holds the lines of the file, or 0 for a
    day that has none, and `places` says the same in words, with the time as it was written.
    """

    starts: Floats
    ends: Floats
    values: Floats
    rows: Floats
    places: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Cases:
    """`notes` says all that was assumed or left out, and `day_zero` is the date of time 0."""

    series: Mapping[str, Series]
    notes: tuple[str, ...]
    day_zero: date | None
    source: str


def some(items: Sequence[object]) -> str:
    """The first few of a list, for a note."""
    more = len(items) - _MOST_LISTED
    return ", ".join(map(str, items[:_MOST_LISTED])) + (f" and {more:,} more" if more > 0 else "")
