"""Faults that are planted in a drawn game, for a study to find."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import meanfield
from meanfield import Equilibrium, Game, Outcome, Transition

TOLERANCE = 1e-4  # of the stake
_GROUPS = 11  # so that a game has more than thirty states
_MOST_TRIES = 8


class Case(NamedTuple):
    """The arguments of a study. Unless the gain is in question, `converge` is enough."""

    equilibrium: Equilibrium
    agents: Game | None = None
    tolerance: float | None = None
    with_gain: bool = True


def faster_spread(game: Game) -> Case:
    agents = game.with_parameters(beta=1.02 * float(game.parameter("beta").value))
    return Case(meanfield.solve(game), agents, with_gain=False)


def more_deaths(game: Game) -> Case:
    """One case in a thousand is fatal, but among the agents two are."""
    recovery = next(move.rate for move in game.transitions if move.source == "I")
    mortal = replace(
        game,
        parameters={**game.parameters, "fatal": 1e-3},
        states={**game.states, "health": {**game.states["health"], "D": 0}},
        transitions=[*game.transitions, Transition("I", "D", f"fatal * {recovery}")],
        outcomes={**game.outcomes, "deaths": Outcome("final", "D")},
    )
    return Case(meanfield.solve(mortal), mortal.with_parameters(fatal=2e-3), with_gain=False)


def higher_pay(game: Game) -> Case:
    """The agents earn a wage that is worth 2 % of the stake, or less under a discount."""
    nash = meanfield.solve(with_wage(game, 0.0))
    return Case(nash, with_wage(game, 0.02 * nash.stake / game.horizon), with_gain=False)


def swapped_groups(game: Game) -> Case:
    """Two of many equal groups trade their risks, which leaves each health state as it was.

    So many states are slow to simulate, and so the game starts with 1 % infected.
    """
    groups = [f"g{number}" for number in range(_GROUPS)]
    infection, *others = game.transitions
    grouped = replace(
        game,
        parameters={**game.parameters, "tilt": 0.2, "i0": 0.01},
        states={**game.states, "group": dict.fromkeys(groups, f"1 / {_GROUPS}")},
        fields={"risk": {"g0": "1 + tilt", "g1": "1 - tilt", ", ".join(groups[2:]): 1}},
        transitions=[replace(infection, rate=f"risk * {infection.rate}"), *others],
    )
    myopic = meanfield.solve(grouped, "myopic")
    return Case(myopic, grouped.with_parameters(tilt=-0.2), with_gain=False)


def off_nash(game: Game) -> Case | None:
    played = _mis_set(game, 5, lambda other: meanfield.score(game, meanfield.solve(other).policy))
    return played and Case(played)


def off_nash_with_a_wage(game: Game) -> Case | None:
    case = off_nash(game)
    return case and Case(meanfield.score(with_wage(game, 200.0), case.equilibrium.policy))


def other_costs(game: Game) -> Case | None:
    nash = meanfield.solve(game)
    played = _mis_set(game, 2.5, lambda other: meanfield.score(other, nash.policy))
    return played and Case(nash, played.game)


def just_outside(game: Game) -> Case | None:
    """A policy far from Nash, held to a tolerance a little below its gain."""
    played = _mis_set(game, 100, lambda other: meanfield.score(game, meanfield.solve(other).policy))
    return played and Case(played, tolerance=played.exploitability / 1.08)


def with_wage(game: Game, wage: float) -> Game:
    everybody = ", ".join(game.states["health"])
    parameters = {**game.parameters, "wage": wage}
    return replace(game, parameters=parameters, rewards={**game.rewards, everybody: "wage"})


def _mis_set(game: Game, times: float, scored: Callable[[Game], Equilibrium]) -> Equilibrium | None:
    """What `scored` makes of the game with a larger loss, once that leaves so many tolerances.

    None if no loss that is tried does, as where nobody takes care.
    """
    loss, low, high, excess = float(game.parameter("loss").value), 0.0, math.inf, 0.1
    for _ in range(_MOST_TRIES):
        played = scored(game.with_parameters(loss=loss * (1 + excess)))
        ratio = played.exploitability / (times * TOLERANCE * played.stake)
        if 0.9 < ratio < 1.1:
            return played
        low, high = (excess, high) if ratio < 1 else (low, excess)
        excess /= math.sqrt(max(ratio, 0.04))  # a gain is of second order in the error
        if not low < excess < high:
            excess = (low + high) / 2
    return None
