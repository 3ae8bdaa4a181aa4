"""The deviation test, against sampling the focal agent's payoff in two independent arms.

The CPU time to reach an interval of a given width is proportional to the time of a run and to the
variance of its estimate. The sampled arms have every advantage: a loop written for this one game,
and a single deviation that is fixed beforehand. `deviate` also pays for choosing among its whole
family, and for the upper bound.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np

import meanfield
import validation
from benchmarks.timing import duration, interleaved, table, times
from meanfield.arrays import Floats

BETA, MU, I0, HORIZON = 0.03, 0.1, 0.1, 100.0
DEVIATION, SCALE = "scaled by 0.95", 0.95
TIMES = np.linspace(0, HORIZON, 4001)
HALF_WIDTH = 0.01


def run() -> str:
    game = meanfield.scenario("sir-distancing", beta=BETA, mu=MU, i0=I0, horizon=HORIZON)
    solved, rows = meanfield.solve(game), []
    validation.deviate(solved, 40, 40, progress=False)  # compiles
    _sampled_gain(solved.policy(TIMES), 40, 2, 0)
    for n in (40, 200, 1000):
        work: dict[str, Callable[[int], Any]] = {
            "deviate": partial(_deviate, solved, n),
            "arms": partial(_sampled_gain, solved.policy(TIMES), n, 5 * 10**6 // n),
        }
        ours, arms = interleaved(work, 3).values()
        gains, errors = np.transpose(arms.results)
        for timing, error in ((ours, [found.gain_se for found in ours.results]), (arms, errors)):
            timing.seconds = list(timing.seconds * np.square(1.96 * np.array(error) / HALF_WIDTH))
        tried = [found.table.set_index("deviation").loc[DEVIATION] for found in ours.results]
        variance = np.square([*errors, *((row.gain_high - row.gain) / 1.96 for row in tried)]).sum()
        score = abs(gains.sum() - sum(row.gain for row in tried)) / np.sqrt(variance)
        ratio, costs = arms.over(ours), (duration(ours.median), duration(arms.median))
        agrees = f"{'yes' if score < 4 else '**no**'} (z = {score:.1f})"
        rows.append([f"{n:,}", *costs, times(ratio), agrees])
    heads = ["N", "`deviate`", "independent sampled arms", "ratio", "same gain"]
    about = f"`sir-distancing`, i0 = {I0}. CPU time for a 95 % interval of ± {HALF_WIDTH}."
    return f"{about}\n\n{table(heads, rows)}"


def _deviate(solved: meanfield.Equilibrium, n: int, seed: int) -> validation.Deviation:
    return validation.deviate(solved, n, seed=seed, jobs=1, progress=False)


def _sampled_gain(crowd: Floats, n: int, replicas: int, seed: int) -> tuple[float, float]:
    """The difference between the arms' means, and its standard error."""
    rng, arms = np.random.Generator(np.random.SFC64(seed)), []
    for own in (crowd * SCALE, crowd):
        utility = (own * ([10, 10, 6] - own)) ** 0.25 - [0, 0, 4]  # in S, R and I
        steps = (utility[1:] + utility[:-1]) / 2 * TIMES[1]
        earned = np.vstack([np.zeros(3), steps.cumsum(axis=0)]).T.copy()
        pressure = BETA * crowd[:, 2] / (n - 1)
        arms.append(
            _payoffs(pressure * crowd[:, 0], pressure * own[:, 0], earned, n, replicas, rng)
        )
    return arms[0].mean() - arms[1].mean(), np.sqrt(np.var(arms, axis=1).sum() / replicas)


@numba.njit
def _at(series: Floats, time: float) -> float:
    place = min(time, HORIZON * (1 - 1e-12)) / TIMES[1]
    return series[int(place)] + place % 1 * (series[int(place) + 1] - series[int(place)])


@numba.njit
def _payoffs(
    others: Floats, own: Floats, earned: Floats, n: int, replicas: int, rng: np.random.Generator
) -> Floats:
    """`others` and `own` are the rates at which one infected agent infects one susceptible."""
    payoffs, most = np.empty(replicas), max(others.max(), own.max())
    for replica in range(replicas):
        i = round(n * I0)
        s, time, infected_at = n - 1 - i, 0.0, HORIZON
        while i and time < HORIZON and infected_at == HORIZON:  # later, the others do not matter
            total = (most * (s + 1) + MU) * i
            time += rng.standard_exponential() / total
            draw = rng.random() * total / i - MU
            if draw < 0:
                i -= 1
            elif draw < _at(others, time) * s:
                s, i = s - 1, i + 1
            elif most * s <= draw < most * s + _at(own, time):
                infected_at = min(time, HORIZON)
        recovered_at = infected_at + rng.standard_exponential() / MU
        payoffs[replica] = (
            _at(earned[0], infected_at)
            + (_at(earned[2], recovered_at) - _at(earned[2], infected_at))
            + (_at(earned[1], HORIZON) - _at(earned[1], recovered_at))
        )
    return payoffs
