"""What the hazard or the dates of a game's event come to, once its parameters are filled in."""

from collections import defaultdict

import numpy as np

from meanfield.arrays import Floats
from meanfield.errors import InputError
from meanfield.game.description import Description
from meanfield.game.expansion import SETTING
from meanfield.game.mentions import names_within
from meanfield.game.model import Model
from meanfield.symbolic.graph import Node, substitute

DATE = "date"  # the column that tables of replicas gain

_ROUNDING = 1e-9  # by which chances may sum to more or less than 1, and count as 1


def check_event(model: Model) -> None:
    for name, event in model.game.events.items():
        if name in _names_behind(model.game, event):
            raise InputError(
                f"events.{name}: When the event comes cannot depend on the event itself. Take "
                f"{name} out of its rate or dates, and out of the parameters that they use."
            )
        for column in {DATE, "chance"} & model.game.outcomes.keys():
            raise InputError(
                f"outcomes.{column}: With an event, epinash reports this name itself. Rename yours."
            )
        if event.rate is None:
            listed_dates(model)
        else:
            times, rate = np.linspace(0, model.horizon, 25), hazard_of(model)
            rates = [substitute([rate], {model.layout.time: time})[0].value for time in times]
            check_hazard(model, times, np.array(rates))


def hazard_of(model: Model) -> Node:
    """The rate of an event that has one, as a function of time."""
    ((name, event),) = model.game.events.items()
    assert event.rate is not None
    return model.expander.expand(f"events.{name}.rate", event.rate, SETTING)


def check_hazard(model: Model, times: Floats, rates: Floats) -> None:
    if (wrong := ~((rates >= 0) & (rates < np.inf))).any():
        (name,) = model.game.events
        raise InputError(
            f"events.{name}.rate: This is {rates[wrong][0]:.6g} at t = {times[wrong][0]:.6g}. It "
            "must be finite and not negative. For an event that is sure to come, give dates."
        )


def listed_dates(model: Model) -> tuple[Floats, Floats]:
    """The dates before the horizon on which the event can come, in order, and their chances."""
    ((name, event),) = model.game.events.items()
    key, chances = f"events.{name}.dates", defaultdict[float, float](float)
    for pair in event.dates or ():
        date, chance = (model.expander.number(key, part) for part in pair)
        if date < 0 or not 0 <= chance <= 1:
            raise InputError(
                f"{key}: The date {date:g} has the chance {chance:g}. A date must not be negative, "
                "and its chance must lie between 0 and 1."
            )
        chances[date] += chance
    if (total := sum(chances.values())) > 1 + _ROUNDING:
        raise InputError(f"{key}: The chances sum to {total:.10g}. They must sum to at most 1.")
    dates = sorted(date for date, chance in chances.items() if chance and date < model.horizon)
    scale = total if total > 1 - _ROUNDING else 1.0
    return np.array(dates, dtype=float), np.array([chances[date] / scale for date in dates])


def _names_behind(game: Description, part: object) -> set[str]:
    waiting, names = [*names_within(part)], set[str]()
    while waiting:
        if (name := waiting.pop()) not in names:
            names.add(name)
            waiting += names_within([game.parameters.get(name), game.fields.get(name)])
    return names
