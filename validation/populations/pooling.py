"""Join the distances of replicas that have different limits, each measured against its own."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from meanfield.arrays import Floats
from validation.verdicts.distances import OUTCOME, PAYOFF, Distances


def pooled(
    parts: Sequence[Distances], strays: Floats, centre: Floats, predicted: Mapping[str, float]
) -> Distances:
    """`strays` are how far some replicas are from their limits, by time and health state.

    They are shown around `centre`, within what a share can be. The errors of the outcomes are shown
    beside those `predicted`.
    """
    first, replicas = parts[0], np.array([[len(part.squared)] for part in parts])
    paths = {name: np.array([part.paths[name] for part in parts]) for name in first.paths}
    _, offset, variance = _moments(replicas, paths["mean"] - paths["limit"], paths["sd"] ** 2)
    low, high = (centre + np.quantile(strays, [0.05, 0.95], axis=0)).reshape(2, -1)
    low, high = np.clip(
        [low, high], 0, np.maximum(paths["high"].max(axis=0), centre.ravel()).clip(1.0)
    )
    limit = centre.ravel()
    outcomes = pd.concat([part.outcomes for part in parts], ignore_index=True)
    return first._replace(
        squared=np.concatenate([part.squared for part in parts]),
        squared_infected=np.concatenate([part.squared_infected for part in parts]),
        errors=_errors([part.errors for part in parts], replicas, predicted),
        outcomes=outcomes.assign(replica=outcomes.index),
        paths=first.paths.assign(
            limit=limit, mean=limit + offset, sd=np.sqrt(variance), low=low, high=high
        ),
    )


def _errors(
    tables: Sequence[pd.DataFrame], replicas: np.ndarray, predicted: Mapping[str, float]
) -> pd.DataFrame:
    first = tables[0]
    each = {name: np.array([table[name] for table in tables]) for name in first}
    count, mean, variance = _moments(each["count"], each["mean"], each["variance"])
    expected = pd.Series(_mean(replicas, each["predicted"]), first.index)
    return first.assign(
        predicted=expected.mask(first.kind.isin([OUTCOME, PAYOFF]), first.quantity.map(predicted)),
        count=count,
        mean=mean,
        variance=np.where(count > 1, variance, np.nan),
        step=np.fmax.reduce(each["step"]),
        slack=_mean(each["count"], each["slack"]),
        may_jump=each["may_jump"].any(axis=0),
    )


def _mean(counts: np.ndarray, figures: Floats) -> Floats:
    """Over the parts, each by its count. NaN where none has the figure."""
    with np.errstate(invalid="ignore"):
        return np.where(counts > 0, counts * figures, 0.0).sum(axis=0) / counts.sum(axis=0)


def _moments(counts: np.ndarray, means: Floats, variances: Floats) -> tuple[Floats, Floats, Floats]:
    total, mean = counts.sum(axis=0), _mean(counts, means)
    within = np.where(counts > 1, (counts - 1) * variances, 0.0)
    between = np.where(counts > 0, counts * (means - mean) ** 2, 0.0)
    return total, mean, (within + between).sum(axis=0) / np.maximum(total - 1, 1)
