"""The parameters that a regulator sets, with their numbers filled in."""

import math
from itertools import pairwise
from typing import NamedTuple

from meanfield.errors import InputError
from meanfield.game.model import Model
from meanfield.game.syntax import located


class Range(NamedTuple):
    """A parameter's bounds, and when it may change before the horizon; None for at any time."""

    name: str
    low: float
    high: float
    changes: tuple[float, ...] | None


def ranges_of(model: Model) -> list[Range]:
    """What the game's regulator may choose from. Raises if that makes no sense."""
    regulator, number, ranges = model.game.regulator, model.expander.number, []
    if regulator is None:
        return []
    number("regulator.welfare", regulator.welfare)
    for name, instrument in regulator.sets.items():
        with located(key := f"regulator.sets.{name}"):
            parameter = model.game.parameter(name)
            if name == "horizon":
                raise InputError("The regulator cannot set the horizon. Name another parameter.")
            low, high = number(key, instrument.min), number(key, instrument.max)
            least = -math.inf if parameter.min is None else number(key, parameter.min)
            most = math.inf if parameter.max is None else number(key, parameter.max)
            if not low <= high:
                raise InputError(f"The bounds are {low:g} and {high:g}. Make min at most max.")
            if low < least or high > most:
                raise InputError(
                    f"The parameter itself must lie between {least:g} and {most:g}. Keep min and "
                    "max within that."
                )
            times = [number(key, time) for time in instrument.changes_at or ()]
            if not all(earlier < later for earlier, later in pairwise([0.0, *times])):
                raise InputError("The times in changes_at must be above 0, and must increase.")
        changes = tuple(time for time in times if time < model.horizon)
        ranges.append(Range(name, low, high, None if instrument.changes_at is None else changes))
    return ranges
