"""Find the mistakes in a game that show only once its numbers are filled in."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from meanfield.errors import InputError
from meanfield.game.description import Description
from meanfield.game.endless import settling_time
from meanfield.game.expansion import Viewer
from meanfield.game.flows import check_flows
from meanfield.game.instruments import ranges_of
from meanfield.game.model import Model
from meanfield.game.network import DEGREE, DIMENSION
from meanfield.game.observed import check_observations
from meanfield.game.states import DEPARTED, NEWCOMERS
from meanfield.game.steady import STEADY_FIGURES, check_steady
from meanfield.game.syntax import Expression, located, names_in
from meanfield.game.time_table import TimeTable, check_rows
from meanfield.symbolic.graph import Node, slots_read, substitute

BUILT_IN_OUTCOMES = ("value", "welfare", "exploitability", "price_of_anarchy")
# Names that tables of replicas and of solutions use for their own columns.
_COLUMNS = ("replica", "events", "early_extinction", "n", "engine", "solution", "starts")
_RESERVED_OUTCOMES = (*BUILT_IN_OUTCOMES, *_COLUMNS)


def check_names(game: Description) -> None:
    labels = [label for table in game.states.values() for label in table]
    names = Counter([*game.parameters, *labels, *game.sets, *game.controls, *game.fields])
    names.update([*game.stocks, *game.events])
    for name, uses in names.items():
        if uses > 1:
            raise InputError(
                f"The name {name!r} is used for two things. Parameters, states, stocks, sets, "
                "controls, fields and events each need a name of their own."
            )
        if game.is_open and name in (NEWCOMERS, DEPARTED):
            raise InputError(f"Where agents arrive or leave, {name!r} is reserved. Rename it.")
        if game.network and re.fullmatch(rf"{DEGREE}(\d+(_\d+)?)?", name):
            raise InputError(
                f"On a network, {DEGREE} is an agent's degree and {DEGREE}6 is a degree class. "
                f"Rename {name!r}."
            )
    if game.network and DIMENSION in game.states:
        raise InputError(f"states.{DIMENSION}: The network adds this dimension. Remove yours.")
    if "horizon" not in game.parameters:
        raise InputError("parameters: 'horizon' is missing. Add it, for example horizon = 100.")
    for name in game.outcomes:
        regulated = game.regulator and name == "regulator_payoff"
        priced = game.constraints and re.fullmatch(
            r"(shadow_price|binds_(from|until))(_\d+)?", name
        )
        steady = game.is_steady and name in STEADY_FIGURES
        if name in _RESERVED_OUTCOMES or regulated or priced or steady:
            raise InputError(f"outcomes.{name}: epinash reports this name itself. Rename yours.")


def check_model(model: Model) -> None:
    if model.horizon <= 0:
        raise InputError(f"parameters.horizon: This is {model.horizon:g}. It must be positive.")
    if model.discount < 0:
        raise InputError(f"discount: This is {model.discount:g}. It must not be negative.")
    _check_parameters(model)
    _ = model.initial
    _check_fields(model)
    check_observations(model)
    for name, measure in model.measures.items():
        if not 0 < measure.until <= model.horizon:
            raise InputError(
                f"outcomes.{name}: 'until' is {measure.until:g}. "
                f"It must be above 0 and at most the horizon, {model.horizon:g}."
            )
        if not 0 <= measure.since < measure.until:
            raise InputError(
                f"outcomes.{name}: 'from' is {measure.since:g}. "
                f"It must be at least 0 and before 'until', {measure.until:g}."
            )
    own = set(range(model.layout.own, model.layout.size))
    if slots_read(model.formulas.terminal) & own:
        raise InputError("terminal_rewards: No choice is left at the horizon. Remove the control.")
    _check_start(model)
    check_flows(model)
    _ = model.focal
    ranges_of(model)
    if model.game.is_steady:
        check_steady(model)
    if model.is_endless:
        settling_time(model)


def _check_parameters(model: Model) -> None:
    with located("parameters"):
        check_rows(model.game.parameter(name).value for name in model.parameters)
    times = np.linspace(0, 1e3 if model.is_endless else model.horizon, 25)
    for name, node in model.parameters.items():
        key, parameter = f"parameters.{name}", model.game.parameter(name)
        low = -math.inf if parameter.min is None else model.expander.number(key, parameter.min)
        high = math.inf if parameter.max is None else model.expander.number(key, parameter.max)
        if isinstance(parameter.value, TimeTable):
            with located(key):
                parameter.value.check_within(low, high)
        for time in times[:1] if node.is_constant else times:
            (value,) = _numbers([node], {model.layout.time: time})
            if math.isfinite(value) and low - 1e-12 * (abs(low) or 1e-3) <= value <= high:
                continue
            shown = f"{value:.10g}" if node.is_constant else f"{value:.10g} at t = {time:g}"
            if isinstance(parameter.value, str) and names_in(parameter.value):
                shown = f"{' '.join(parameter.value.split())[:80]} = {shown}"
            if not math.isfinite(value):
                remedy = "It must be a finite number."
            elif value > high:
                remedy = f"It must be at most {high:g}."
            else:
                remedy = f"It must be at least {low:g}." if low else "It must not be negative."
            raise InputError(f"{key}: This is {shown}. {remedy}")


def _check_fields(model: Model) -> None:
    """A field that nothing uses is still read, so that a slip in it does not wait for later."""
    game = model.game
    with_controls = {state: 0 for _, state in model.controls}
    for name in game.fields.keys() - model.expander.fields_used:
        field = game.fields[name]
        if isinstance(field, Mapping):
            for selection in field:
                with located(key := f"fields.{name}.{selection}"):
                    model.expander.expand(key, name, Viewer(model.space.select(selection)[0]))
            continue
        viewers = [Viewer(state) for state in with_controls][:20] or [Viewer(0)]
        errors = []
        for viewer in viewers:
            try:
                model.expander.expand(f"fields.{name}", name, viewer)
                break
            except InputError as error:
                errors.append(error)
        else:
            raise errors[0]


def _check_start(model: Model) -> None:
    layout = model.layout
    point = {layout.time: 0.0} | {layout.shares + s: x for s, x in enumerate(model.initial)}
    bounds = _numbers([b for decision in model.decisions for b in decision[-2:]], point)
    for number, decision in enumerate(model.decisions):
        low, high = bounds[2 * number : 2 * number + 2]
        check_bounds(decision.key, low, high, 0.0)
        point[layout.crowd + number] = point[layout.own + number] = (low + high) / 2
    rates = [*model.formulas.rates, *model.signal_rates(model.expander)]
    for number, rate in enumerate(_numbers(rates, point)):
        if (
            model.initial[(model.moves + model.signals)[number].source] > 0
            and not 0 <= rate < math.inf
        ):
            raise bad_rate(model, number, rate, 0.0)


def check_bounds(key: str, low: float, high: float, time: float) -> None:
    if not -math.inf < low <= high < math.inf:
        raise InputError(
            f"{key}: The bounds are {low:g} and {high:g} at t = {time:g}. "
            "Both must be finite, with min at most max."
        )


def bad_rate(model: Model, move_number: int, rate: float, time: float) -> InputError:
    """The error for a rate that is negative, infinite or not a number. Signals follow the moves."""
    move = (model.moves + model.signals)[move_number]
    problem = f"negative ({rate:.6g})" if rate < 0 else "NaN" if math.isnan(rate) else "infinite"
    if negative := _negative_parameters(model, move.rate_text):
        remedy = f"Check {', '.join(negative)}."
    elif rate < 0:
        remedy = "Correct the formula, or wrap it in max(0, ...)."
    else:
        remedy = "Look for a division by zero, or a root or log of a negative number."
    way, state = ("into", move.target) if move.is_arrival else ("out of", move.source)
    name = ".".join(filter(None, model.space.labels[state]))  # without its stage
    return InputError(f"{move.key}: The rate {way} {name} is {problem} at t = {time:.6g}. {remedy}")


def _negative_parameters(model: Model, expression: Expression) -> list[str]:
    names = names_in(expression)
    for name in names:  # grows as fields are opened
        field = model.game.fields.get(name, 0.0)
        for formula in field.values() if isinstance(field, Mapping) else [field]:
            names += [inner for inner in names_in(formula) if inner not in names]
    nodes = {name: model.parameters[name] for name in names if name in model.parameters}
    return [f"{name} = {n.value:g}" for name, n in nodes.items() if n.is_constant and n.value < 0]


def _numbers(nodes: Sequence[Node], point: dict[int, float]) -> list[float]:
    return [node.value for node in substitute(nodes, point)]
