"""Drawn games that join two of `PARTS`: those that make a population open, or more varied.

Each is a drawn ordinary game with a smooth cost and a first share of 10⁻² to 10⁻⁴, to which the
parts are added. Like every drawn game it has the parameters `beta` and `loss`.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import combinations, count

import numpy as np

from benchmarks.games import between, drawn_game
from meanfield import Arrival, Choice, Departure, Game, Outcome, TimeTable, Transition, Type

_LINEAR = "0.3 * (a - 1)"


def _with_births(game: Game, rng: np.random.Generator) -> Game:
    turnover, everybody = between(rng, 1 / 2000, 1 / 100), ", ".join(game.states["health"])
    births = Arrival(
        "S", f"{turnover} * total(1)" if rng.random() < 0.5 else turnover, name="birth"
    )
    deaths = [Departure(everybody, turnover), Departure("I", 0.002, reward="-5 * loss")]
    return replace(game, arrivals=[*game.arrivals, births], departures=[*game.departures, *deaths])


def _with_a_choice_at_birth(game: Game, rng: np.random.Generator) -> Game:
    rate, cost = between(rng, 1 / 2000, 1 / 200), "-loss * p**2"
    return replace(
        game,
        states={"health": {**game.states["health"], "P": 0}},
        controls={**game.controls, "p": {"newcomers": Choice(0, 1)}},
        arrivals=[
            *game.arrivals,
            Arrival("S", f"{rate} * (1 - p)", cost),
            Arrival("P", f"{rate} * p", cost),
        ],
    )


def _with_a_reservoir(game: Game, rng: np.random.Generator) -> Game:
    """Half of the infections come through it."""
    (infection, *others), decay = game.transitions, between(rng, 0.05, 0.5)
    rate = str(infection.rate).replace("total(a, I)", "(total(a, I) + W) / 2")
    return replace(
        game,
        stocks={"W": 0},
        infected=f"{game.infected}, W",
        transitions=[replace(infection, rate=rate), *others],
        arrivals=[*game.arrivals, Arrival("W", f"{decay} * I")],
        departures=[*game.departures, Departure("W", decay)],
    )


def _with_stages(game: Game, rng: np.random.Generator) -> Game:
    staged = [
        replace(one, stages=int(rng.integers(2, 5))) if one.source in ("E", "I") else one
        for one in game.transitions
    ]
    return replace(game, transitions=staged)


def _with_types(game: Game, rng: np.random.Generator) -> Game:
    (infection, *others), sd = game.transitions, between(rng, 0.2, 0.8)
    return replace(
        game,
        types={"x": Type(str(rng.choice(["gamma", "lognormal"])), mean=1, sd=sd)},
        transitions=[replace(infection, rate=f"x * {infection.rate}"), *others],
    )


def _with_a_table(game: Game, rng: np.random.Generator) -> Game:
    (infection, *others), times = game.transitions, np.linspace(0, game.horizon, 27)
    table = TimeTable(times.tolist(), rng.uniform(0.8, 1.2, len(times)).round(3).tolist())
    return replace(
        game,
        parameters={**game.parameters, "mobility": table},
        transitions=[replace(infection, rate=f"mobility * {infection.rate}"), *others],
    )


def _with_a_campaign(game: Game, rng: np.random.Generator) -> Game:
    (infection, *others), start = game.transitions, game.horizon / 5
    doses = Transition("S", "V", flow=f"{between(rng, 5e-4, 3e-3)} * (t >= {start})")
    return replace(
        game,
        states={"health": {**game.states["health"], "V": 0}},
        transitions=[replace(infection, name="infection"), *others, doses],
        outcomes={**game.outcomes, "cases": Outcome("moves", "infection", 2 * start, start)},
    )


PARTS: dict[str, Callable[[Game, np.random.Generator], Game]] = {
    "a campaign": _with_a_campaign,
    "a choice at birth": _with_a_choice_at_birth,
    "births": _with_births,
    "a reservoir": _with_a_reservoir,
    "stages": _with_stages,
    "a table": _with_a_table,
    "types": _with_types,
}
_PAIRS = list(combinations(PARTS, 2))


def wider_game(seed: int) -> Game:
    """Successive seeds go through every pair of parts."""
    rng, pair = np.random.default_rng([seed, 2]), _PAIRS[8 * seed % len(_PAIRS)]
    games = map(drawn_game, count(10_000 + 100 * seed))
    game = next(one for one in games if "v" not in one.controls and one.rewards["S"] != _LINEAR)
    game = game.with_parameters(i0=float(rng.choice([1e-2, 1e-3, 1e-4])))
    for part in pair:
        game = PARTS[part](game, rng)
    return replace(game, name=f"wider-{seed}", description=" and ".join(pair))
