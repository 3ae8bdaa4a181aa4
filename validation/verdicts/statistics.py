"""Estimates with their uncertainty. Every interval that is reported has 95 % confidence.

A study that looks at its data several times gives each look a `share` of the usual error rates.
"""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from meanfield.arrays import Floats

RESAMPLES = 2_000


class Estimate(NamedTuple):
    mean: float
    se: float
    freedom: float

    @property
    def interval(self) -> tuple[float, float]:
        return self.bounds(1.0)

    def bounds(self, share: float) -> tuple[float, float]:
        """The interval that errs only `share` times as often as the usual one."""
        reach = standard_errors(share, self.freedom) * self.se
        return self.mean - reach, self.mean + reach


def standard_errors(share: float, freedom: float = math.inf) -> float:
    """How many standard errors an interval spans on each side, if it has `share` of the 5 %."""
    return float(stdtrit(min(freedom, 1e9), 1 - 0.025 * share))


def estimate(sample: Floats) -> Estimate:
    count = len(sample)
    se = float(sample.std(ddof=1)) / math.sqrt(count) if count > 1 else math.nan
    return Estimate(float(sample.mean()), se, count - 1)


def richardson(ratio: float, power: float) -> Floats:
    """The weights of two sizes, `ratio` apart, that cancel a term in N^(−power)."""
    return np.array([0.0, 1.0]) + np.array([-1.0, 1.0]) / (ratio**power - 1)


def resampled_means(sample: Floats, rng: np.random.Generator) -> Floats:
    """Bootstrap draws of the mean."""
    if len(sample) > 5_000:  # by then they are normal, and resampling costs more than simulating
        mean, se, _ = estimate(sample)
        return rng.normal(mean, se, RESAMPLES)
    draws = (rng.choice(sample, (100, len(sample))).mean(axis=1) for _ in range(RESAMPLES // 100))
    return np.concatenate(list(draws))


def central(draws: Floats) -> tuple[float, float]:
    low, high = np.quantile(draws, [0.025, 0.975])
    return float(low), float(high)


def log_slope(sizes: Iterable[int], values: Floats) -> Floats:
    """The least-squares slope of log(values) against log(sizes), along the first axis."""
    x = np.log(np.array(list(sizes), dtype=float))
    x -= x.mean()
    return x @ np.log(np.maximum(values, 1e-300)) / (x @ x)


def at_least(bound: float) -> float:
    """Two digits, rounded up, so that a printed bound or need is still one."""
    if not 0 < bound < math.inf:
        return bound
    step = 10.0 ** (math.floor(math.log10(bound)) - 1)
    return float(f"{math.ceil(bound / step * (1 - 1e-12)) * step:.2g}")


def joined(batches: Iterable[Mapping[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """Put the rows of successive batches end to end."""
    parts: dict[str, list[np.ndarray]] = {}
    for batch in batches:
        for name, rows in batch.items():
            parts.setdefault(name, []).append(rows)
    return {name: np.concatenate(rows) for name, rows in parts.items()}
