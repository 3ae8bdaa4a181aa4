"""Measure how often the validator's intervals hold the truth, over many seeds.

All of it runs on the compiled engine and one core, and the first table on `sir-distancing`.
"""

import math
from collections import Counter
from typing import Any

import numpy as np
from scipy.stats import binomtest

import abm
import meanfield
import validation
from benchmarks.timing import table
from meanfield import Equilibrium, Exact, Game, Outcome, Transition
from validation.verdicts.statistics import log_slope

QUIET: dict[str, Any] = {"engine": "compiled", "jobs": 1, "progress": False}
SMALL_SIZES, REPLICAS = (20, 40, 80), 200
LONG_RUN = 40_000  # replicas, for a mean that no exact solution gives


def run() -> str:
    return "\n\n".join([coverage(), sufficient_sizes()])


def coverage(seeds: int = 400) -> str:
    """How often each 95 % interval holds the true value, where the master equation gives that."""
    equilibrium = solved(i0=0.1)
    exacts = [meanfield.exact(equilibrium, n) for n in SMALL_SIZES]
    exact, distances = exacts[1], np.array([exact_rms(one) for one in exacts])
    slope = float(log_slope(SMALL_SIZES, distances))
    bound = validation.deviate(equilibrium, exact.n, LONG_RUN, seed=seeds, **QUIET).upper_bound
    hits: Counter[tuple[str, str]] = Counter()
    for seed in range(seeds):
        summary = abm.simulate(equilibrium, exact.n, REPLICAS, seed=seed, **QUIET).summary
        for name, truth in exact.outcomes["mean"].items():
            interval = summary.low[name], summary.high[name]
            hits[f"`simulate`: mean `{name}`", "exact"] += covers(interval, truth)
        found = validation.converge(equilibrium, SMALL_SIZES, REPLICAS, seed=seed, **QUIET)
        row = found.table.iloc[1]
        hits["`converge`: RMS distance", "exact"] += covers(
            (row.rms_low, row.rms_high), distances[1]
        )
        hits["`converge`: slope", "exact"] += covers(found.rms_slope_ci, slope)
        tried = validation.deviate(equilibrium, exact.n, REPLICAS, seed=seed, **QUIET)
        both = tried.gain_ci[0], tried.upper_bound_ci[1]
        hits["`deviate`: value", "exact"] += covers(tried.value_ci, exact.value)
        hits["`deviate`: upper bound", f"{LONG_RUN:,} replicas"] += covers(
            tried.upper_bound_ci, bound
        )
        hits["`deviate`: from gain to upper bound", "exact gain"] += covers(both, exact.best_gain)
    rows = [(*labels, share(count, seeds)) for labels, count in hits.items()]
    return table(["95 % interval", "held against", f"covers, of {seeds} seeds"], rows)


def sufficient_sizes(seeds: int = 100) -> str:
    """How often the interval for N holds the truth, where it comes from simulation alone.

    Each agent has moved by the horizon with chance 1/2, so the mean square of the share that has
    is off by 1/(4N). Written as a maximum over time, it has no exact solution and no expansion.
    """
    game = Game(
        parameters={"horizon": math.log(2)},
        states={"side": {"heads": 1, "tails": 0}},
        transitions=[Transition("heads", "tails", 1)],
        outcomes={"square": Outcome("max", "tails**2")},
    )
    equilibrium, tolerance, hits = meanfield.solve(game), 0.009, 0
    truth = math.ceil(1 / (4 * tolerance))
    for seed in range(seeds):
        found = validation.sufficient_size(equilibrium, "square", tolerance, seed=seed, jobs=1)
        low, high = found.n_ci
        hits += covers((low or math.inf, high or math.inf), truth)
    row = ("`size`: N for a mean", "closed form", share(hits, seeds))
    return table(["95 % interval", "held against", f"covers, of {seeds} seeds"], [row])


def solved(i0: float) -> Equilibrium:
    return meanfield.solve(meanfield.scenario("sir-distancing", i0=i0))


def exact_rms(exact: Exact) -> float:
    squares = (exact.mean - exact.equilibrium.shares) ** 2 + exact.sd**2
    return float(np.sqrt(squares.sum(axis=1).mean()))


def covers(interval: tuple[float, float], truth: float) -> bool:
    return bool(interval[0] <= truth <= interval[1])


def share(count: int, seeds: int) -> str:
    low, high = binomtest(count, seeds).proportion_ci(method="wilson")
    return f"{100 * count / seeds:.1f} % ({100 * low:.0f} to {100 * high:.0f})"
