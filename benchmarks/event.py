"""Measure how often the intervals hold the truth in a game with a public event."""

import math

from scipy.integrate import quad

import abm
import meanfield
from abm.running.runner import Runner
from benchmarks.timing import table
from meanfield import Choice, Event, Game, Outcome, Transition
from validation.populations.choice import population_for
from validation.sampling.draw import Draw

REPLICAS = 200


def run(seeds: int = 100) -> str:
    """Each agent guesses the share of the others who are ill, and ignores a coming storm.

    The storm triples the rate of falling ill. The gain and the outcome have closed forms.
    """
    dates, n = {0.25: 0.2, 0.5: 0.3, 1.0: 0.2}, 51
    game = Game(
        parameters={"horizon": 2},
        states={"health": {"S": 1, "I": 0}},
        events={"storm": Event(dates=dates)},
        controls={"guess": {"S, I": Choice(-1, 2)}},
        transitions=[Transition("S", "I", "1 + 2 * storm")],
        rewards={"S, I": "-(guess - I)**2"},
        outcomes={"ill": Outcome("final", "I")},
    )
    policy = {"guess[S, I]": lambda t: -math.expm1(-t)}
    scored, chances = meanfield.score(game, policy), dates | {2.0: 1 - sum(dates.values())}
    gain = sum(chance * _squared_error(date, n) for date, chance in chances.items())
    ill = sum(chance * _ill(2, date) for date, chance in chances.items())
    population, runner = population_for(scored, None, None, None, None), Runner(1, False)
    hits = {"the gain": 0, "its upper bound": 0, "the mean of an outcome": 0}
    for seed in range(seeds):
        draw = Draw(n, REPLICAS, "compiled", seed, "deviation", runner)
        (found,) = population.deviations(draw, population.starts)
        row = abm.simulate(scored, n, REPLICAS, seed=seed, jobs=1).summary.loc["ill"]
        hits["the gain"] += found.gain_ci[0] <= gain <= found.gain_ci[1]
        hits["its upper bound"] += found.upper_bound_ci[0] <= gain <= found.upper_bound_ci[1]
        hits["the mean of an outcome"] += row.low <= ill <= row.high
    rows = ([name, f"{count} of {seeds}"] for name, count in hits.items())
    return table(["95 % interval of", "holds the truth in"], rows)


def _ill(time: float, date: float) -> float:
    return -math.expm1(-time - 2 * max(time - date, 0))


def _squared_error(date: float, n: int) -> float:
    """Of the policy's guess over time, all of which one who watches the others saves."""

    def at(time: float) -> float:
        share = _ill(time, date)
        return (share - _ill(time, 2)) ** 2 + share * (1 - share) / (n - 1)

    return quad(at, 0, 2, points=[date])[0]
