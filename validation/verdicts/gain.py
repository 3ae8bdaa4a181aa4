"""The equilibrium verdict: the gain, extrapolated to N → ∞, against a tolerance.

A true equilibrium leaves a gain g(N) = a/N, or a/√N where agents are indifferent. Fitting
g(N) = g∞ + a·N^(−p) to the lower bound can show that g∞ is too large; only the upper bound can show
that it is small.

Where agents are indifferent, an error δ in the others' path moves the gain by a multiple of |δ|,
and not of δ². To resolve a tolerance ε from replicas alone then takes some 1/ε² first cases, which
is out of reach when i0 is small. But the gain is continuous in the path. So once the agents are
shown to converge, g∞ is the gain along their limit, and the replicas have to fall towards that.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from validation.verdicts.rulings import (
    FEWEST_CASES_TO_FAIL,
    FEWEST_CASES_TO_FIT,
    FEWEST_REPLICAS,
    Ruling,
    too_few,
)
from validation.verdicts.statistics import Estimate, log_slope

_SIZES_FITTED = 3
_SLOW_SLOPES = (-0.8, -0.25)  # between these a fall is nearer to N^(−1/2) than to 1/N or to none
_LEVEL = 0.25  # of a gain that has levelled off: the most that it still varies
_CLEAR = 1.1  # the factor by which a gain along the limit must miss the tolerance to decide
_MOST_MORE_REPLICAS = 16  # a factor; past it larger sizes are the cheaper advice
_UNKNOWN = Estimate(math.nan, math.nan, 1)


class Gains(NamedTuple):
    """What a focal agent gains among N agents: by its best `deviation`, and as a clairvoyant."""

    n: int
    cases: float  # the fewest from which an outbreak has to grow
    replicas: int
    deviation: str
    gain: Estimate
    upper: Estimate


class Theory(NamedTuple):
    """What is known of the gain from one starting state, apart from the replicas."""

    linear: bool  # agents may be indifferent
    along_limit: float  # the gain along the path that the agents should approach, or NaN
    converged: bool  # they have been shown to approach it
    stays_random: bool  # what the agent faces does so however large N is, as on a fixed graph


class Limit(NamedTuple):
    start: str
    ruling: Ruling
    gain: Estimate
    upper: Estimate
    slope: float


def judge_gains(
    start: str, series: Sequence[Gains], tolerance: float, theory: Theory, share: float = 1.0
) -> Limit:
    """Judge `series`, which is in order of size, with `share` of the error rates."""
    along_limit, last = theory.along_limit, series[-1]
    if len(series) == 1:
        reason = (
            f"At N = {last.n:,}, an agent who starts in {start} gains {last.gain.mean:.3g} "
            f"({last.gain.interval[0]:.3g} to {last.gain.interval[1]:.3g}). "
            "One size cannot be extrapolated."
        )
        return Limit(start, Ruling("inconclusive", reason), _UNKNOWN, _UNKNOWN, math.nan)
    settled = sum(one.cases >= FEWEST_CASES_TO_FAIL for one in series)
    fitted = series[-min(max(settled, 2), _SIZES_FITTED) :]
    replicas = min(one.replicas for one in fitted)
    sizes = np.array([one.n for one in fitted], dtype=float)
    gains = [one.gain._replace(freedom=replicas - 1) for one in fitted]
    bounds = [one.upper._replace(freedom=replicas - 1) for one in fitted]
    powers = (1.0, 0.5) if theory.linear else (1.0,)
    gain, upper = (
        best_extrapolation(sizes, points, powers, tolerance) for points in (gains, bounds)
    )
    cautious, _ = extrapolate(sizes, gains, 0.5, tolerance)
    positive = all(one.gain.interval[0] > tolerance * 1e-3 for one in fitted)
    slope = float(log_slope(sizes, np.array([g.mean for g in gains]))) if positive else math.nan

    who = f"an agent who starts in {start}"
    (low, high), at_last = upper.bounds(share), last.upper.bounds(share)[1]
    width, least = (
        high - upper.mean,
        min(one.bounds(share)[0] for one in (gain, cautious, last.gain)),
    )
    lasting = theory.stays_random or along_limit > tolerance / 2 or _levelled_off(fitted)
    # With too few cases a wave may never come, and then nobody can gain from it.
    credible = last.cases >= FEWEST_CASES_TO_FIT and not along_limit > _CLEAR * tolerance
    by_slope = theory.linear and theory.converged and settled >= _SIZES_FITTED
    slow_fall = by_slope and _slow_fall(fitted, along_limit, share)
    if replicas < FEWEST_REPLICAS:
        ruling = too_few(replicas, width if replicas > 4 else 0.0, tolerance / 2)
    elif settled and least > tolerance and lasting:
        ruling = Ruling(
            "fail",
            f"This is no equilibrium: however large N is, {who} gains about {gain.mean:.3g} by "
            f"deviating ({last.deviation}). The tolerance is {tolerance:.3g}.",
        )
    elif credible and (at_last < tolerance or -tolerance < low <= high < tolerance):
        most = high if -tolerance < low <= high < tolerance else at_last
        ruling = Ruling(
            "pass",
            f"As N grows, the most that {who} can gain by deviating falls below "
            f"{max(most, tolerance * 1e-3):.2g}, within the tolerance of {tolerance:.3g}.",
        )
    elif slow_fall and not 1 / _CLEAR < along_limit / tolerance < _CLEAR:
        within = along_limit < tolerance
        ruling = Ruling(
            "pass" if within else "fail",
            f"Agents are indifferent between some choices, so the most that {who} can gain by "
            f"deviating falls slowly: with slope {slow_fall:.2f} against N, to "
            f"{last.upper.mean:.2g} at N = {last.n:,}. It falls towards the gain along the path to "
            f"which the agents converge. That is {along_limit:.2g}, "
            f"{'within' if within else 'above'} the tolerance of {tolerance:.3g}"
            + ("." if within else ", so this is no equilibrium."),
        )
    else:
        finding = (
            f"At N = {last.n:,}, {who} gains between {last.gain.mean:.2g} and "
            f"{last.upper.mean:.2g} by deviating. That cannot yet tell whether the gain falls "
            f"below the tolerance of {tolerance:.3g}."
        )
        if last.cases < FEWEST_CASES_TO_FIT:
            finding += f" At this size the limit grows from only {last.cases:.2g} cases."
        ruling = Ruling("inconclusive", finding, advice=f"Try larger sizes, up to {16 * last.n:,}.")
        wanted = too_few(replicas, width, max(tolerance - abs(upper.mean), tolerance / 4))
        needed = wanted.replicas_needed or math.inf
        if (
            credible
            and abs(upper.mean) < max(width, tolerance)
            and needed <= _MOST_MORE_REPLICAS * replicas
        ):
            advice = f"Use about {needed:,} replicas, or add larger sizes, such as {4 * last.n:,}."
            ruling = Ruling("inconclusive", finding, wanted.replicas_needed, advice)
    return Limit(start, ruling, gain, upper, slope)


def _levelled_off(series: Sequence[Gains]) -> bool:
    """Whether the gain is about the same in every replica, and at the two largest sizes.

    A game that amplifies noise leaves a gain that hardly falls over a wide range of N, and yet
    vanishes in the end. Such a gain comes from each replica's luck, and so differs between them.
    """
    before, last = series[-2].gain, series[-1].gain
    spread = last.se * math.sqrt(series[-1].replicas)
    return max(spread, before.mean - last.mean) < _LEVEL * last.mean


def _slow_fall(series: Sequence[Gains], limit: float, share: float) -> float | None:
    """The slope with which the upper bound falls to `limit`, if it clearly does and not as 1/N.

    The two largest sizes must show the fall by themselves, or it might be levelling off.
    """
    excess = [one.upper._replace(mean=one.upper.mean - limit) for one in series]
    if not all(one.bounds(share)[0] > 0 for one in excess):
        return None
    last, span = excess[-1], math.log(series[-1].n / series[-2].n)
    errors = math.hypot(*(one.se / one.mean for one in excess[-2:]))
    local = Estimate(math.log(last.mean / excess[-2].mean) / span, errors / span, last.freedom)
    falls = local.bounds(share)[1] < _SLOW_SLOPES[1] and local.mean > _SLOW_SLOPES[0]
    return local.mean if falls else None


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
