"""Poisson and binomial numbers, and order statistics, from a replica's stream.

Small means are drawn by inversion, and others by transformed rejection with a squeeze (Hörmann,
"The transformed rejection method for generating Poisson random variables" and "The generation of
binomial random variates", both 1993). Numba's own versions cannot use a generator that is held in
registers. Whole numbers are floats here, which are exact up to 2⁵³.
"""

import math

import numpy as np

from abm.law.streams import Rng, uniform
from meanfield.symbolic.jit import inline

_SMALL_MEAN = 10.0  # the rejection methods hold from here on
_POISSON_SHIFT = 0.445  # with the usual 0.43, the density exceeds its hat by up to 0.6 %
_TABULATED = 32
_STIRLING_ERRORS = np.array(
    [
        math.lgamma(k) - (k - 0.5) * math.log(k) + k - math.log(2 * math.pi) / 2 if k else 0.0
        for k in range(_TABULATED)
    ]
)
_RECIPROCALS = 1 / np.arange(1.0, 129.0)


@inline
def _stirling_error(k: float) -> float:
    """log Γ(k) less Stirling's formula. Differences of log Γ itself would lose their digits."""
    if k < _TABULATED:
        return _STIRLING_ERRORS[int(k)]
    inverse = 1 / k
    square = inverse * inverse
    return inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260)))


@inline
def poisson(rng: Rng, mean: float) -> tuple[Rng, float]:
    if mean < _SMALL_MEAN:
        rng, u = uniform(rng)
        if u < 1 - mean:  # which is less than exp(−mean)
            return rng, 0.0
        count, mass = 0, math.exp(-mean)
        while u >= mass and count < len(_RECIPROCALS):
            u -= mass
            mass *= mean * _RECIPROCALS[count]
            count += 1
        return rng, float(count)
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = -0.059 + 0.02483 * b
    while True:
        rng, u = uniform(rng)
        rng, v = uniform(rng)
        margin = 0.5 - abs(u - 0.5)
        k = np.floor((2 * a / margin + b) * (u - 0.5) + mean + _POISSON_SHIFT)
        if margin >= 0.07 and (0.9277 - v) * (b - 2) >= 3.6224:
            return rng, k
        if k >= 0 and (margin >= 0.013 or v <= margin):
            hat = (1.1239 + 1.1328 / (b - 3.4)) / (a / (margin * margin) + b)
            above = k + 1  # k! = Γ(k + 1)
            exponent = above - mean - k * math.log(above / mean) - _stirling_error(above)
            if v * hat * math.sqrt(2 * math.pi * above) <= math.exp(exponent):
                return rng, k


@inline
def binomial(rng: Rng, trials: float, chance: float) -> tuple[Rng, float]:
    if trials == 0:
        return rng, 0.0
    p = min(chance, 1 - chance)
    odds, mean = p / (1 - p), trials * p
    if mean < _SMALL_MEAN:
        rng, u = uniform(rng)
        k, mass = 0.0, math.exp(trials * math.log1p(-p))
        while u >= mass > 0 and k < trials:
            u -= mass
            mass *= odds * (trials - k) / (k + 1)
            k += 1
    else:
        deviation = math.sqrt(mean * (1 - p))
        b = 1.15 + 2.53 * deviation
        a = -0.0873 + 0.0248 * b + 0.01 * p
        while True:
            rng, u = uniform(rng)
            rng, v = uniform(rng)
            margin = 0.5 - abs(u - 0.5)
            k = np.floor((2 * a / margin + b) * (u - 0.5) + mean + 0.5)
            if margin >= 0.07 and (0.92 - v) * b >= 4.2:
                break
            if 0 <= k <= trials:
                hat = (2.83 + 5.1 / b) * deviation / (a / (margin * margin) + b)
                if math.log(v * hat) <= _log_odds(trials, odds, k, np.floor(mean + p)):
                    break
    return rng, k if p == chance else trials - k


@inline
def _log_odds(trials: float, odds: float, k: float, mode: float) -> float:
    """The logarithm of a binomial's chance of `k` over its chance of `mode`."""
    hits, misses, gap = k + 1, trials - k + 1, mode - k
    return (
        (mode + 0.5) * math.log1p(gap / hits)
        + (trials - mode + 0.5) * math.log1p(-gap / misses)
        - gap * math.log(odds * misses / hits)
        + (_stirling_error(mode + 1) - _stirling_error(hits))
        + (_stirling_error(trials - mode + 1) - _stirling_error(misses))
    )


@inline
def order_statistic(rng: Rng, rank: float, size: float) -> tuple[Rng, float]:
    """The `rank`-th smallest of `size` uniform numbers, by halving the interval that holds it."""
    start, width = 0.0, 1.0
    while size > 1:
        rng, below = binomial(rng, size, 0.5)
        width /= 2
        if rank <= below:
            size = below
        else:
            start, rank, size = start + width, rank - below, size - below
    rng, u = uniform(rng)
    return rng, start + u * width
