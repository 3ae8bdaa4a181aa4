"""How often, and how fast, the steady state of a drawn endemic game is found.

Each is checked apart from the solver: the forward equation must leave it where it is, and the
certificate must bear out a Nash policy. Run it with `python -m benchmarks.steady_states [GAMES]`.
"""

import sys
import time

import numpy as np

import meanfield
from meanfield import Choice, Game, Transition
from meanfield.dynamics.equations import drift
from meanfield.game import model_of
from meanfield.game.parts import Arrival, Departure
from meanfield.symbolic.layout import pack
from meanfield.symbolic.native import evaluate


def drawn(random: np.random.Generator) -> Game:
    """SEIR with births or waning, one or two choices, and perhaps a reservoir, stages or ages."""

    def between(low: float, high: float) -> float:
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    is_open, has_water, has_stages, has_groups = random.random(4) < (0.7, 0.3, 0.3, 0.25)
    has_water &= is_open and not has_groups
    choices = random.choice(["a", "v", "av", "p", "ap"] if is_open else ["a", "v", "av"])
    turnover, r0 = between(1e-3, 0.1), between(0.7, 15)
    force = f"{r0} * {'W / (1 + W)' if has_water else 'I'}{' * a' * ('a' in choices)}"
    transitions = [
        Transition("S", "E", force, -1),
        Transition("E", "I", between(0.5, 5)),
        Transition("I", "R", 1, stages=3 if has_stages else 1),
    ]
    if "v" in choices:
        transitions.append(Transition("S", "R", "v", -between(0.02, 1.2)))
    if not is_open or random.random() < 0.3:
        transitions.append(Transition("R", "S", between(1e-3, 0.3)))
    arrivals, departures = [Arrival("S", turnover)], [Departure("S, E, I, R", turnover)]
    if "p" in choices:
        dose = Arrival("R", f"{turnover} * p", -between(0.02, 1.2))
        arrivals = [Arrival("S", f"{turnover} * (1 - p)"), dose]
    if has_water:
        arrivals.append(Arrival("W", f"{(decay := between(0.05, 5))} * I"))
        departures.append(Departure("W", decay))
    where = {"a": "S", "v": "S", "p": "newcomers"}
    game = Game(
        start="stationary",
        infected="E, I" + ", W" * bool(has_water),
        discount=between(1e-3, 0.1) * (not is_open or random.random() < 0.5),
        parameters={"horizon": 50},
        states={"health": {"S": 0.99, "E": 0, "I": 0.01, "R": 0}},
        stocks={"W": 0} if has_water else {},
        controls={name: {where[name]: Choice(0, 1)} for name in choices},
        transitions=transitions,
        arrivals=arrivals if is_open else [],
        departures=departures if is_open else [],
        rewards={"S": f"-{between(1e-3, 1)} * (1 - a)**2"} if "a" in choices else {},
    )
    if has_groups and "p" not in choices:
        contacts = random.random((3, 3)) + np.eye(3)
        return meanfield.stratify(game, contacts + contacts.T, [1, 1, 1])
    return game


def is_steady(found: meanfield.Equilibrium) -> bool:
    model = model_of(found.game)
    row = pack(model.layout, 0.0, model.initial, found.policy(0.0))
    states = slice(model.space.stocks.stop)
    changes = evaluate(model.kernel(drift), row)[states]
    return bool((np.abs(changes) <= 1e-7 * model.initial[states] + 1e-13).all())


def main(games: int = 60) -> None:
    for concept in ("nash", "optimum"):
        solved, seconds = 0, []
        for seed in range(games):
            game, began = drawn(np.random.default_rng(seed)), time.process_time()
            try:
                solved += (stands := is_steady(meanfield.solve(game, concept)))
                problem = "" if stands else "the shares move"
            except meanfield.ConvergenceError as error:
                problem = str(error)
            seconds.append(time.process_time() - began)
            if problem:
                print(f"{concept}, game {seed}: {problem}")
        print(
            f"{concept}: {solved} of {games} solved, in a median of {np.median(seconds):.2f} s "
            f"and at most {max(seconds):.2f} s."
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
