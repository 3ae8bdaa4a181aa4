"""Measure the validator itself, over many seeds: its intervals, its false alarms and its power.

All of it runs on the compiled engine and one core, and all but the last table on `sir-distancing`.
"""

import math
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import binomtest

import abm
import meanfield
import validation
from benchmarks.timing import table
from meanfield import Equilibrium, Exact, Game, Outcome, Transition
from validation.verdicts.statistics import log_slope

QUIET: dict[str, Any] = {"engine": "compiled", "jobs": 1, "progress": False}
SMALL_SIZES, REPLICAS = (20, 40, 80), 200
FIRST_CASES = (20, 80, 320)  # at the default sizes from which the verdicts are drawn
BETA_ERRORS = (0.005, 0.0075, 0.01, 0.015, 0.02, 0.05)
LONG_RUN = 40_000  # replicas, for a mean that no exact solution gives


def run() -> str:
    return "\n\n".join([coverage(), verdicts(), power(), sufficient_sizes()])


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


def verdicts(seeds: int = 100, i0: float = 0.1) -> str:
    """What `validate` says of a correct model, with its default number of replicas."""
    equilibrium, checks, hits = solved(i0), [], Counter[tuple[str, str]]()
    for seed in range(seeds):
        study = validation.validate(equilibrium, sizes(i0), seed=seed, **QUIET)
        checks.append(dict(study.to_frame().set_index("check").verdict) | {"all": study.verdict})
        hits["slope", "−1/2"] += covers(study.convergence.rms_slope_ci, -0.5)
        hits["gain as N → ∞", "0"] += covers(study.deviation.limit_gain_ci, 0.0)
        hits["upper bound as N → ∞", "0"] += covers(study.deviation.limit_upper_bound_ci, 0.0)
    rows = [(check, *tally(given)) for check, given in pd.DataFrame(checks).items()]
    limits = [(*labels, share(count, seeds)) for labels, count in hits.items()]
    return "\n\n".join(
        [
            table([f"check, of {seeds} seeds", "pass", "inconclusive", "fail"], rows),
            table(["95 % interval", "held against", f"covers, of {seeds} seeds"], limits),
        ]
    )


def power(seeds: int = 100, i0: float = 0.01) -> str:
    """The convergence verdict when the agents' beta is too high, until 9 in 10 are caught.

    An error is given up as soon as more than a tenth of the seeds have missed it.
    """
    equilibrium, rows = solved(i0), []
    beta = float(equilibrium.game.parameter("beta").value)
    for error in BETA_ERRORS:
        wrong = equilibrium.game.with_parameters(beta=beta * (1 + error))
        given: list[str] = []
        while len(given) < seeds and len(given) - given.count("fail") <= seeds / 10:
            found = validation.converge(
                equilibrium, sizes(i0), seed=len(given), game=wrong, **QUIET
            )
            given.append(found.verdict)
        rows.append((f"+{100 * error:g} %", str(len(given)), *tally(given)))
        if given.count("fail") >= 0.9 * seeds:
            break
    return table(["error in beta", "seeds", "pass", "inconclusive", "fail"], rows)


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


def sizes(i0: float) -> list[int]:
    return [round(cases / i0) for cases in FIRST_CASES]


def exact_rms(exact: Exact) -> float:
    squares = (exact.mean - exact.equilibrium.shares) ** 2 + exact.sd**2
    return float(np.sqrt(squares.sum(axis=1).mean()))


def covers(interval: tuple[float, float], truth: float) -> bool:
    return bool(interval[0] <= truth <= interval[1])


def tally(given: Iterable[str]) -> list[str]:
    counts = Counter(given)
    return [str(counts[verdict]) for verdict in ("pass", "inconclusive", "fail")]


def share(count: int, seeds: int) -> str:
    low, high = binomtest(count, seeds).proportion_ci(method="wilson")
    return f"{100 * count / seeds:.1f} % ({100 * low:.0f} to {100 * high:.0f})"
