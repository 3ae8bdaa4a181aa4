"""The bias of the mean path, and whether some of it stays as N grows.

If the mean error at size N is b + a·N^(−p), two sizes give the floor b by Richardson
extrapolation. Any such weighted sum of mean errors is close to normal, so where it is zero in
truth its squared length is a sum of χ² variables, weighted by the eigenvalues of its covariance.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from meanfield.arrays import Floats
from validation.verdicts.distances import Distances
from validation.verdicts.rulings import FALSE_ALARM

_NULL_DRAWS = 20_000
_MODES = 40  # the smaller eigenvalues add their mean alone
ODE_ACCURACY = 1e-6  # a difference below this may be the ODE's own


class Bias(NamedTuple):
    """A weighted sum of mean errors, held against the noise of the replicas."""

    path: Floats
    size: float  # its length, less what noise adds to it
    noise: float  # the length that noise alone exceeds only as a false alarm

    @property
    def resolved(self) -> bool:
        return bool(np.linalg.norm(self.path) > max(self.noise, ODE_ACCURACY))

    @property
    def bound(self) -> float:
        """The length that the true bias exceeds only as often as a false alarm comes."""
        return float(np.linalg.norm(self.path)) + max(self.noise, ODE_ACCURACY)


def weighted_bias(
    samples: Sequence[Distances],
    weights: Sequence[float],
    rng: np.random.Generator,
    share: float = 1.0,
) -> Bias:
    pairs = list(zip(weights, (sample.residuals for sample in samples), strict=True))
    path = np.sum([weight * rows.mean(axis=0) for weight, rows in pairs], axis=0)
    count = min(len(rows) for _, rows in pairs)
    if count < 2:
        return Bias(path, np.nan, np.inf)
    scaled = [(rows - rows.mean(0)) * w / np.sqrt(len(rows) * (len(rows) - 1)) for w, rows in pairs]
    stacked = np.concatenate(scaled)
    gram = stacked.T @ stacked if len(stacked) > len(path) else stacked @ stacked.T
    variances = np.maximum(np.linalg.eigvalsh(gram)[::-1], 0)
    leading = variances[:_MODES]
    draws = round(_NULL_DRAWS / max(share, 0.1))
    null = rng.standard_normal((draws, len(leading))) ** 2 @ leading + variances[_MODES:].sum()
    null *= (count - 1) / rng.chisquare(count - 1, draws)  # the covariance is an estimate
    size = np.sqrt(max(path @ path - variances.sum(), 0.0))
    return Bias(path, float(size), float(np.sqrt(np.quantile(null, 1 - share * FALSE_ALARM))))


class Floor(NamedTuple):
    """What the two largest sizes say of the bias as N → ∞."""

    bias: Bias  # if what vanishes falls as 1/N, as it does where rates are smooth
    certain: bool  # it stays even if what vanishes falls as slowly as N^(−1/2)
    explained: bool  # a bias that falls as N^(−1/2) accounts for it, and a floor does not


def error_floor(
    small: Distances, large: Distances, rng: np.random.Generator, share: float
) -> Floor:
    def weights(power: float) -> Floats:
        ratio = (large.n / small.n) ** power
        return np.array([-1, ratio]) / (ratio - 1)

    fast, slow, gap = (
        weighted_bias([small, large], list(w), rng, share)
        for w in (weights(1), weights(0.5), weights(0.5) - weights(1))
    )
    # A bias that falls faster than assumed is extrapolated past zero, to the opposite side.
    same_side = slow.path @ large.residuals.mean(axis=0) > 0
    certain = fast.resolved and slow.resolved and bool(same_side)
    return Floor(fast, certain, gap.resolved and not (slow.resolved and same_side))
