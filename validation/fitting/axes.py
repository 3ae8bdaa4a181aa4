"""The estimated parameters, their bounds, and the scale on which they are searched.

A parameter θ has the coordinate asinh(θ / unit). That is its logarithm but for a constant, except
within a `unit` of 0, so a bound at 0 can be reached and a parameter that may change its sign can.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from meanfield.arrays import Floats
from meanfield.errors import InputError, quoted
from meanfield.game import Game, model_of
from meanfield.game.parts import checked_text
from meanfield.game.syntax import names_in, normalise

MOST_ESTIMATED = 30
REACH = 1e5  # without a bound, the search stays within this factor of the starting value


class Axes(NamedTuple):
    names: tuple[str, ...]
    start: Floats  # this and the bounds are values; `box` is in coordinates
    low: Floats
    high: Floats
    units: Floats
    box: tuple[Floats, Floats]

    def values(self, point: Floats) -> Floats:
        values = np.clip(self.units * np.sinh(point), self.low, self.high)
        # A bound must come back exactly, whatever the rounding.
        for bound in (self.low, self.high):
            values = np.where(point == np.arcsinh(bound / self.units), bound, values)
        return values

    def point(self, values: Floats) -> Floats:
        return np.clip(np.arcsinh(values / self.units), *self.box)

    def named(self, point: Floats) -> dict[str, float]:
        return dict(zip(self.names, self.values(point).tolist(), strict=True))


def checked_names(game: Game, estimate: Sequence[str] | str) -> tuple[str, ...]:
    given = estimate.split(",") if isinstance(estimate, str) else estimate
    if not isinstance(given, Sequence) or not any(given):
        raise InputError(
            f"Name the parameters to estimate, as in --estimate beta,gamma, not {quoted(estimate)}."
        )
    names = [normalise(checked_text(name)) for name in given if name]
    if len(names) > MOST_ESTIMATED:
        raise InputError(f"A fit estimates at most {MOST_ESTIMATED} parameters. Fix the others.")
    for name in names:
        game.parameter(name)
        if names.count(name) > 1:
            raise InputError(f"{name} is to be estimated twice. Name it once.")
        if name == "horizon":
            raise InputError("The horizon cannot be estimated. Compare fits under --set horizon=….")
        if not model_of(game).parameters[name].is_constant:
            raise InputError(
                f"{name} changes with time, so it is no one number. Write it as a formula of other "
                "parameters, such as a factor times the table, and estimate those."
            )
    return tuple(names)


def axes_of(game: Game, names: Sequence[str], check: Callable[[Floats], object]) -> Axes:
    """`check` raises an InputError for values that the game cannot have."""
    model = model_of(game)
    start = np.array([model.parameters[name].value for name in names])
    columns = []
    for number, (name, value) in enumerate(zip(names, start.tolist(), strict=True)):

        def allows(trial: float, number: int = number) -> bool:
            try:
                check(np.where(np.arange(len(names)) == number, trial, start))
            except InputError:
                return False
            return True

        low, high = _stated_bounds(game, name, names)
        # A rate or a share has these limits whether or not its author wrote them down.
        if low == -math.inf and value >= 0 and not allows(-(value or 1) / 10):
            low = 0.0
        if high == math.inf and 0 <= value <= 1 and not allows(1 + 1e-6) and allows(1.0):
            high = 1.0
        size = abs(value) or min(1.0, high - low)
        if not (low < high and (allows(value + 1e-4 * size) or allows(value - 1e-4 * size))):
            raise InputError(
                f"{name} cannot be estimated, as the game allows it no value near {value:g}. Widen "
                "its bounds. If it is a whole number, compare fits under --set."
            )
        unit = size / 10 if low < 0 < high or value == 0 else size / REACH
        ends = np.arcsinh(np.clip([low, high], -REACH * size, REACH * size) / unit)
        columns.append((low, high, unit, *ends))
    lows, highs, units, least, most = np.array(columns).T
    return Axes(tuple(names), start, lows, highs, units, (least, most))


def _stated_bounds(game: Game, name: str, estimated: Sequence[str]) -> tuple[float, float]:
    """A bound that moves with another estimate is left to the game, which refuses to cross it."""
    parameter, number = game.parameter(name), model_of(game).expander.number
    low, high = (
        missing
        if end is None or set(names_in(end)) & set(estimated)
        else number(f"parameters.{name}", end)
        for end, missing in ((parameter.min, -math.inf), (parameter.max, math.inf))
    )
    return low, high
