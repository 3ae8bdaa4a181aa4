"""Check the controls that a user gives an agent to hold. This may happen after every event."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import NamedTuple

from meanfield.dynamics.equations import bounds, bounds_at, per_model
from meanfield.errors import InputError, one_of, quoted
from meanfield.game.model import Model
from meanfield.symbolic.graph import slots_read

_Bounds = tuple[list[float], list[float]]  # by decision, in lists because they are read faster


class _Choices(NamedTuple):
    numbers: dict[str, int]  # of the controls
    decisions: list[dict[int, int]]  # by control, and then by each state in which it is chosen
    fixed_bounds: _Bounds | None  # None if they change with the time


def checked_controls(model: Model, state: int, now: float, given: object) -> dict[int, float]:
    """By the number of each control that is given: its value, or NaN to let go of it."""
    numbers, decisions, _ = _choices(model)
    if given is None:
        return dict.fromkeys(numbers.values(), math.nan)
    if type(given) is not dict and not isinstance(given, Mapping):  # the first test is the quicker
        example = f'{{"{next(iter(numbers), "c")}": 1.0}}'
        raise InputError(f"Set controls to a dict such as {example}, or None, not {quoted(given)}.")
    (lows, highs), checked = bounds_now(model, now), {}
    for name, value in given.items():
        number = numbers[name if name in numbers else one_of("control", name, list(numbers))]
        checked[number] = math.nan if value is None else _finite(name, value)
        if value is None or not (chosen := decisions[number]):
            continue
        if state in chosen:
            low, high = lows[chosen[state]], highs[chosen[state]]
        else:  # it must then lie within what can be chosen elsewhere
            low = min(lows[decision] for decision in chosen.values())
            high = max(highs[decision] for decision in chosen.values())
        if not low <= checked[number] <= high:
            raise InputError(
                f"The control {name} is {checked[number]:g}. In {model.space.names[state]} at "
                f"t = {now:g} it must be between {low:g} and {high:g}."
            )
    return checked


def bounds_now(model: Model, now: float) -> _Bounds:
    """The lowest and the highest value of each decision."""
    return _choices(model).fixed_bounds or _bounds_at(model, now)


def _finite(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, (float, Real)) or not math.isfinite(value):
        raise InputError(f"The control {name} must be a finite number, not {quoted(value)}.")
    return float(value)


@per_model
def _choices(model: Model) -> _Choices:
    numbers = {name: number for number, name in enumerate(model.game.controls)}
    decisions: list[dict[int, int]] = [{} for _ in numbers]
    for (name, state), decision in model.controls.items():
        if isinstance(decision, int):
            decisions[numbers[name]][state] = decision
    return _Choices(numbers, decisions, None if slots_read(bounds(model)) else _bounds_at(model, 0))


def _bounds_at(model: Model, time: float) -> _Bounds:
    low, high = bounds_at(model, time)
    return low.tolist(), high.tolist()
