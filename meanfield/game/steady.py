"""What a game must be like to start in its own steady state."""

import numpy as np

from meanfield.arrays import Bools
from meanfield.errors import InputError
from meanfield.game.infections import case_states
from meanfield.game.model import Model
from meanfield.symbolic.graph import slots_read

STEADY_FIGURES = ("steady_states", "instability")  # which such a game reports among its outcomes


def check_steady(model: Model) -> None:
    if model.layout.time in slots_read(model.running_formulas()):
        raise _refusal(
            "rates, rewards and controls that do not depend on t. Take the seasons or the trend "
            "out. To follow a change from a steady state, copy that state's shares in"
        )
    cases = np.flatnonzero(case_states(model) & model.inhabited).tolist()
    if cases and not any(_is_supplied(model, state) for state in cases):
        raise _refusal(
            "a supply of people to infect, and here it runs out. Add [[arrivals]], or let "
            "everybody become susceptible again in the end"
        )
    for state in np.flatnonzero(model.inhabited & ~has_value(model)):
        if state < model.space.people:
            raise _refusal(
                f"a discount, since an agent in {model.space.labels[state][0]} never leaves and "
                "its payoffs have no finite sum. Add discount = RATE, or [[departures]]"
            )


def has_value(model: Model) -> Bools:
    """The states of people whose payoff for ever is finite."""
    people = np.arange(len(model.space)) < model.space.people
    if model.discount:
        return people
    exits = [] if model.space.gone is None else [model.space.gone]
    return people & model.reachable(exits, backwards=True)


def _is_supplied(model: Model, state: int) -> bool:
    """Whether newcomers can get to `state`, or all who leave it can come back."""
    before = model.reachable([state], backwards=True)
    is_fed = model.space.source is not None and before[model.space.source]
    return bool(is_fed or before[model.reachable([state])].all())


def _refusal(needed: str) -> InputError:
    return InputError(f"start: A steady state needs {needed}.")
