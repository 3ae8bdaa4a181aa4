"""The equilibrium verdict: the gain, extrapolated to N → ∞, against a tolerance.

A true equilibrium leaves a gain g(N) = a/N, or a/√N where agents are indifferent. Fitting
g(N) = g∞ + a·N^(−p) to the lower bound can show that g∞ is too large; only the upper bound can show
that it is small.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from validation.verdicts.rulings import (
    FEWEST_CASES_TO_FAIL,
    FEWEST_REPLICAS,
    Ruling,
    too_few,
)
from validation.verdicts.statistics import Estimate, log_slope

_SIZES_FITTED = 3
_UNKNOWN = Estimate(math.nan, math.nan, 1)


class Gains(NamedTuple):
    """What a focal agent gains among N agents: by its best `deviation`, and as a clairvoyant."""

    n: int
    first_cases: float
    replicas: int
    deviation: str
    gain: Estimate
    upper: Estimate


class Limit(NamedTuple):
    start: str
    ruling: Ruling
    gain: Estimate
    upper: Estimate
    slope: float


def judge_gains(start: str, series: Sequence[Gains], tolerance: float, linear: bool) -> Limit:
    """Judge `series`, in order of size. If `linear`, agents may be indifferent."""
    last = series[-1]
    if len(series) == 1:
        reason = (
            f"At N = {last.n:,}, an agent who starts in {start} gains {last.gain.mean:.3g} "
            f"({last.gain.interval[0]:.3g} to {last.gain.interval[1]:.3g}). "
            "One size cannot be extrapolated."
        )
        return Limit(start, Ruling("inconclusive", reason), _UNKNOWN, _UNKNOWN, math.nan)
    settled = sum(one.first_cases >= FEWEST_CASES_TO_FAIL for one in series)
    fitted = series[-min(max(settled, 2), _SIZES_FITTED) :]
    replicas = min(one.replicas for one in fitted)
    sizes = np.array([one.n for one in fitted], dtype=float)
    gains = [one.gain._replace(freedom=replicas - 1) for one in fitted]
    bounds = [one.upper._replace(freedom=replicas - 1) for one in fitted]
    powers = (1.0, 0.5) if linear else (1.0,)
    gain, upper = (
        best_extrapolation(sizes, points, powers, tolerance) for points in (gains, bounds)
    )
    cautious, _ = extrapolate(sizes, gains, 0.5, tolerance)
    positive = all(one.gain.interval[0] > tolerance * 1e-3 for one in fitted)
    slope = float(log_slope(sizes, np.array([g.mean for g in gains]))) if positive else math.nan

    who = f"an agent who starts in {start}"
    (low, high), width = upper.interval, upper.interval[1] - upper.mean
    if replicas < FEWEST_REPLICAS:
        ruling = too_few(replicas, width if replicas > 4 else 0.0, tolerance / 2)
    elif settled and min(gain.interval[0], cautious.interval[0], last.gain.interval[0]) > tolerance:
        ruling = Ruling(
            "fail",
            f"This is no equilibrium: however large N is, {who} gains about {gain.mean:.3g} by "
            f"deviating ({last.deviation}). The tolerance is {tolerance:.3g}.",
        )
    elif last.upper.interval[1] < tolerance or -tolerance < low <= high < tolerance:
        most = high if -tolerance < low <= high < tolerance else last.upper.interval[1]
        ruling = Ruling(
            "pass",
            f"As N grows, the most that {who} can gain by deviating falls below "
            f"{max(most, tolerance * 1e-3):.2g}, within the tolerance of {tolerance:.3g}.",
        )
    elif abs(upper.mean) < max(width, tolerance):
        ruling = too_few(replicas, width, max(tolerance - abs(upper.mean), tolerance / 4))
        more = f"{ruling.reason} Or add larger sizes, such as {4 * last.n:,}."
        ruling = ruling._replace(reason=more)
    else:
        ruling = Ruling(
            "inconclusive",
            f"These sizes cannot tell whether the gain of {who} falls below the tolerance of "
            f"{tolerance:.3g}. Try larger sizes, up to {16 * last.n:,}.",
        )
    return Limit(start, ruling, gain, upper, slope)


def extrapolate(
    sizes: np.ndarray, points: Sequence[Estimate], power: float, tolerance: float
) -> tuple[Estimate, float]:
    """g∞ by weighted least squares, and χ². A poor fit widens the interval in proportion."""
    means, errors, freedoms = np.array(points).T
    if np.isnan(means).any():
        return _UNKNOWN, math.nan
    # A gain that is the same in every replica is still known only to the integrator's accuracy.
    weights = 1 / np.hypot(np.nan_to_num(errors), tolerance * 1e-4)
    design = np.stack([weights, weights * (sizes / sizes[-1]) ** -power], axis=1)
    solver = np.linalg.pinv(design)
    coefficients = solver @ (weights * means)
    misfit = float(np.sum((design @ coefficients - weights * means) ** 2))
    inflation = math.sqrt(max(1.0, misfit / max(len(sizes) - 2, 1)))
    se = float(np.linalg.norm(solver[0])) * inflation
    return Estimate(float(coefficients[0]), se, freedoms.min()), misfit


def best_extrapolation(
    sizes: np.ndarray, points: Sequence[Estimate], powers: Sequence[float], tolerance: float
) -> Estimate:
    """Use the power that the data clearly prefer, or else an interval that covers each."""
    fits = [extrapolate(sizes, points, power, tolerance) for power in powers]
    least = min(misfit for _, misfit in fits)
    kept = [fit for fit, misfit in fits if not misfit > least + 4]
    if len(kept) == 1 or math.isnan(least):
        return kept[0]
    ends = [end for fit in kept for end in fit.interval]
    reach = Estimate(0.0, 1.0, kept[0].freedom).interval[1]
    middle = (min(ends) + max(ends)) / 2
    return Estimate(middle, (max(ends) - middle) / reach, kept[0].freedom)
