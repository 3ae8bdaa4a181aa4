"""Sets of parameters that the data allow, and the outcomes and the policy under them."""

import numpy as np
import pandas as pd

from meanfield.game import model_of
from meanfield.results.display import health_labels
from meanfield.results.equilibrium import Equilibrium
from meanfield.results.sweep import Sweep
from validation.fitting.bootstrap import TAIL
from validation.fitting.estimation import Doubt
from validation.fitting.problem import Problem

_LOOSE = 1.0  # an open interval that reaches further than this factor of e is beyond any tangent


def draws_of(problem: Problem, doubt: Doubt, count: int, seed: int) -> pd.DataFrame:
    """Each undoes the error of one of the agents' data sets, so they keep the joint doubt.

    Where the data do not settle a parameter, the draws are also spread along its profile.
    """
    axes, best, random = problem.axes, doubt.best.point, np.random.default_rng([seed, 3])
    low, high = np.clip(doubt.ends, *axes.box)
    is_open = np.isinf(doubt.ends).any(axis=0)
    loose = np.intersect1d(np.flatnonzero(is_open & (high - low > _LOOSE)), problem.of_means)
    points = best - doubt.bootstrap.errors[:count]
    for row, number in enumerate(random.choice(loose, len(points)) if len(loose) else ()):
        path = doubt.profiles[number].points
        place = random.uniform(*np.clip([low[number], high[number]], *path[[0, -1], number]))
        points[row, loose] = best[loose]
        points[row] += [np.interp(place, path[:, number], column) for column in path.T] - best
    return pd.DataFrame(axes.values(np.clip(points, *axes.box)), columns=list(axes.names))


def outcomes_under(equilibrium: Equilibrium, solved: Sweep) -> pd.DataFrame:
    """Each outcome at the estimate, and the range of the middle 95 % of the draws that have it."""
    values = pd.Series(dict(equilibrium.outcomes), dtype=float)
    drawn = solved.table.reindex(columns=values.index).astype(float)
    ends = np.transpose([_middle(drawn[name].dropna().to_numpy()) for name in drawn])
    low, high = (
        np.minimum(ends[0], values.fillna(np.inf)),
        np.maximum(ends[1], values.fillna(-np.inf)),
    )
    return pd.DataFrame({"value": values, "low": low, "high": high}).rename_axis("outcome")


def policy_under(estimate: Sweep, solved: Sweep) -> pd.DataFrame:
    """The same for each decision over time. `estimate` is a sweep of that one point."""
    others = ["time", *estimate.parameters, *health_labels(model_of(estimate.game))]
    decided = estimate.paths.drop(columns=others)
    times, names, levels = estimate.paths["time"].to_numpy(), list(decided), decided.to_numpy()
    paths = [path for _, path in solved.paths.groupby((solved.paths["time"] == 0).cumsum())]
    columns = {"time": np.tile(times, len(names)), "decision": np.repeat(names, len(times))}
    ends = np.full((2, len(names), len(times)), np.nan)
    for number, name in enumerate(names):
        drawn = [
            np.interp(times, p["time"], p[name])
            for p in paths
            if name in p and p[name].notna().all()
        ]
        ends[:, number] = _middle(np.reshape(drawn, (-1, len(times))))
    low, high = np.minimum(ends[0], levels.T), np.maximum(ends[1], levels.T)
    return pd.DataFrame(
        columns | {"value": levels.T.ravel(), "low": low.ravel(), "high": high.ravel()}
    )


def _middle(drawn: np.ndarray) -> np.ndarray:
    if len(drawn) < 1 / TAIL:  # too few to have a tail
        return np.full((2, *drawn.shape[1:]), np.nan)
    return np.quantile(drawn, [TAIL, 1 - TAIL], axis=0, method="weibull")
