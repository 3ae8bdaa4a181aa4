"""Agents who each run their own filter: their speed, and the bias of holding their choices."""

from functools import partial
from unittest.mock import patch

import numpy as np
import pandas as pd

import abm
import meanfield
from abm.law.individuals import rules
from benchmarks.timing import duration, interleaved, table, times

_RUNS = (
    ("compiled", 10**4, 20),
    ("compiled", 10**5, 4),
    ("compiled", 10**6, 1),
    ("mesa", 10**4, 10),
)
_REPLICAS = {200: 64, 800: 32}  # by the number of reviews, of which 200 is the engines' own
_OUTCOMES = ("final_size", "peak", "value", "welfare")


def speed() -> str:
    solved = {name: _solved(name) for name in ("testing", "seir-distancing")}
    rows = []
    for engine, n, replicas in _RUNS:
        for one in solved.values():
            _events(one, engine, 100, 1, 0)
        work = {name: partial(_events, one, engine, n, replicas) for name, one in solved.items()}
        own, shared = interleaved(work, 5).values()
        costs = [np.divide(timing.seconds, timing.results) for timing in (own, shared)]
        rows.append(
            [
                *(engine, f"{n:,}", duration(own.median / replicas)),
                *(duration(float(np.median(cost))) for cost in costs),
                times(float(np.median(costs[0] / costs[1]))),
            ]
        )
    heads = ["engine", "N", "a replica", "a move", "a move of `seir-distancing`", "ratio"]
    return (
        "`testing`, beside `seir-distancing`, whose agents share one belief. The time of a move "
        f"includes that of the signals and the reviews.\n\n{table(heads, rows)}"
    )


def bias(n: int = 10**6) -> str:
    solved, rows = _solved("testing"), []
    summaries = {reviews: _summary(solved, n, reviews) for reviews in _REPLICAS}
    for reviews, summary in summaries.items():
        gaps = zip(summary["mean"] - summary.mean_field, summary.se, strict=True)
        cells = [f"{gap:+.2g} ± {error:.2g}" for gap, error in gaps]
        rows.append([f"{reviews}", f"{_REPLICAS[reviews]}", *cells])
    rows.append(["one replica's SD", "", *(f"{spread:.2g}" for spread in summaries[200].sd)])
    heads = ["reviews", "replicas", *(f"`{name}`" for name in _OUTCOMES)]
    return (
        f"`testing`, N = {n:,}. The mean over replicas less the mean field, ± its standard error."
        f"\n\n{table(heads, rows)}"
    )


def _summary(solved: meanfield.Equilibrium, n: int, reviews: int) -> pd.DataFrame:
    edges = np.linspace(0, solved.policy.times[-1], reviews + 1)
    with patch.object(rules, "base_edges", return_value=edges):
        runs = abm.simulate(solved, n, _REPLICAS[reviews], seed=reviews, jobs=1, progress=False)
    return runs.summary.loc[list(_OUTCOMES)]


def _solved(name: str) -> meanfield.Equilibrium:
    return meanfield.solve(meanfield.scenario(name))


def _events(solved: meanfield.Equilibrium, engine: str, n: int, replicas: int, seed: int) -> int:
    runs = abm.simulate(solved, n, replicas, seed=seed, engine=engine, jobs=1, progress=False)
    return runs.events
