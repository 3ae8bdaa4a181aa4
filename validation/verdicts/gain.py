"""The equilibrium verdict: the gain, extrapolated to N → ∞, against a tolerance.

A true equilibrium leaves a gain g(N) = a/N, or a/√N where agents are indifferent. The limit g∞ of
the lower bound can show that the gain is too large; only that of the upper bound can show that it
is small. Both come from the replicas alone, and are printed beside the certificate's figure.

Where agents are indifferent, an error δ in the others' path moves the gain by a multiple of |δ|,
and not of δ². To resolve a tolerance ε from replicas alone then takes some 1/ε² first cases, which
is out of reach when i0 is small. So it is in a game that amplifies noise, where a is huge. But the
gain is continuous in the path. So once the agents are shown to converge, g∞ is the gain along their
limit, and the replicas have to fall towards that.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from meanfield.game.states import NEWCOMERS
from validation.verdicts.extrapolation import Extrapolation, Point, at_power, exactly, extrapolate
from validation.verdicts.rulings import (
    FEWEST_CASES_TO_FAIL,
    FEWEST_CASES_TO_FIT,
    FEWEST_REPLICAS,
    Ruling,
    too_few,
)
from validation.verdicts.statistics import Estimate, at_least, log_slope

BEST_RESPONSE = "mean-field best response"

_SIZES_FITTED = 3
_SLOW_SLOPES = (-0.8, -0.25)  # between these a fall is nearer to N^(−1/2) than to 1/N or to none
_LEVEL = 0.25  # of a gain that has levelled off: the most that it still varies
_CLEAR = 1.1  # the factor by which a gain along the limit must miss the tolerance to decide
_MOST_MORE_REPLICAS = 16  # a factor; past it larger sizes are the cheaper advice
_UNMEASURED, _UNKNOWN = Estimate(math.nan, math.nan, 1), exactly(math.nan)
_RESOLUTION = 1e-3  # of the tolerance: how well a gain is integrated


class Gains(NamedTuple):
    """What a focal agent gains among N agents: by its best `deviation`, and as a clairvoyant."""

    n: int
    cases: float  # the fewest from which an outbreak has to grow
    replicas: int
    deviation: str
    gain: Estimate
    upper: Estimate
    response: Estimate = _UNMEASURED  # by the mean-field best response


class Theory(NamedTuple):
    """What is known of the gain from one starting state, apart from the replicas."""

    linear: bool  # agents may be indifferent
    along_limit: float  # the gain along the path that the agents should approach, or NaN
    converged: bool  # they have been shown to approach it
    stays_random: bool  # what the agent faces does so however large N is, as on a fixed graph
    is_dear: bool = False  # the sizes at which replicas alone could decide are out of reach
    response_is_best: bool = True  # in the limit, nothing beats the mean-field best response


class Limit(NamedTuple):
    start: str
    ruling: Ruling
    gain: Extrapolation
    upper: Extrapolation
    slope: float
    along_limit: float = math.nan


def agent_from(start: str) -> str:
    return "a newcomer" if start == NEWCOMERS else f"an agent who starts in {start}"


def judge_gains(
    start: str, series: Sequence[Gains], tolerance: float, theory: Theory, share: float = 1.0
) -> Limit:
    """Judge `series`, which is in order of size, with `share` of the error rates."""
    along_limit, last, who = theory.along_limit, series[-1], agent_from(start)
    if len(series) == 1:
        reason = (
            f"At N = {last.n:,}, {who} gains {last.gain.mean:.3g} "
            f"({last.gain.interval[0]:.3g} to {last.gain.interval[1]:.3g}). "
            "One size cannot be extrapolated."
        )
        ruling = Ruling("inconclusive", reason)
        return Limit(start, ruling, _UNKNOWN, _UNKNOWN, math.nan, along_limit)
    settled = sum(one.cases >= FEWEST_CASES_TO_FAIL for one in series)
    fitted = series[-min(max(settled, 2), _SIZES_FITTED) :]
    replicas = min(one.replicas for one in fitted)
    upper = extrapolate(_points(series, "upper", tolerance), theory.linear)
    is_level = theory.stays_random or _levelled_off(fitted)
    gain, gains, deviation = _lasting_gain(series, tolerance, theory, is_level)
    if not theory.response_is_best and not theory.stays_random:
        gain = gain._replace(above=(*gain.above, *upper.above))
    positive = all(one.gain.interval[0] > _RESOLUTION * tolerance for one in fitted)
    means = np.array([one.gain.mean for one in fitted])
    slope = float(log_slope([one.n for one in fitted], means)) if positive else math.nan

    high, cautious = upper.bounds(share)[1], at_power(gains[-2], gains[-1], 0.5)
    width = high - upper.mean
    least = min(one.bounds(share)[0] for one in (gain, cautious, gains[-1].estimate))
    lasting = is_level or along_limit > tolerance
    # With too few cases a wave may never come, and then nobody can gain from it.
    credible = last.cases >= FEWEST_CASES_TO_FIT and not along_limit > tolerance
    by_slope = theory.converged and settled >= _SIZES_FITTED
    fall = _fall(fitted, along_limit, share) if by_slope else math.nan
    is_slow = theory.linear and fall > _SLOW_SLOPES[0]
    # An excess that is seen to fall must also be able to end at the certificate's figure.
    low = upper.bounds(share)[0]
    by_certificate = (is_slow or (theory.is_dear and fall < 0)) and low <= along_limit <= high
    certified = "" if math.isnan(along_limit) else f" The certificate gives {along_limit:.3g}."
    if replicas < FEWEST_REPLICAS:
        ruling = too_few(replicas, width if replicas > 4 else 0.0, tolerance / 2)
    elif settled and least > tolerance and lasting:
        ruling = Ruling(
            "fail",
            f"This is no equilibrium: however large N is, {who} gains about {gain.mean:.3g} "
            f"({gain.interval[0]:.3g} to {gain.interval[1]:.3g}) by deviating ({deviation})."
            f"{certified} The tolerance is {tolerance:.3g}.",
        )
    elif credible and high < tolerance:
        most = at_least(float(np.fmax(high, along_limit)))
        below = f"{most:.2g}, within " if most < tolerance else ""
        ruling = Ruling(
            "pass",
            f"Extrapolated to N → ∞, the most that {who} can gain by deviating falls below {below}"
            f"the tolerance of {tolerance:.3g}. It was {last.upper.mean:.2g} at N = {last.n:,}, "
            f"the largest size that was run.{certified}",
        )
    elif by_certificate and not 1 / _CLEAR < along_limit / tolerance < _CLEAR:
        within = along_limit < tolerance
        why = (
            "Agents are indifferent between some choices, so the gain falls slowly"
            if is_slow
            else "The gain is so large among few agents that its end is out of reach"
        )
        ruling = Ruling(
            "pass" if within else "fail",
            f"{why}, and this verdict rests on the certificate. The most that {who} can gain by "
            f"deviating falls with slope {fall:.2f} against N, to {last.upper.mean:.2g} at "
            f"N = {last.n:,}. It falls towards the gain along the path to which the agents "
            f"converge. That is {along_limit:.3g}, {'within' if within else 'above'} the tolerance "
            f"of {tolerance:.3g}" + ("." if within else ", so this is no equilibrium."),
        )
    else:
        lower, higher = f"{last.gain.mean:.2g}", f"{last.upper.mean:.2g}"
        amount = f"about {lower}" if lower == higher else f"between {lower} and {higher}"
        finding = (
            f"At N = {last.n:,}, {who} gains {amount} by deviating. That cannot yet tell whether "
            f"the gain falls below the tolerance of {tolerance:.3g}.{certified}"
        )
        if along_limit > tolerance:
            finding += " That is above the tolerance, so no study will pass this policy."
        if last.cases < FEWEST_CASES_TO_FIT:
            finding += f" At this size the limit grows from only {last.cases:.2g} cases."
        ruling = Ruling("inconclusive", finding, advice=f"Try larger sizes, up to {16 * last.n:,}.")
        wanted = too_few(replicas, width, max(tolerance - upper.mean, tolerance / 4))
        needed = wanted.replicas_needed or math.inf
        if (
            credible
            and upper.mean < max(width, tolerance)
            and needed <= _MOST_MORE_REPLICAS * replicas
        ):
            advice = f"Use about {needed:,} replicas, or add larger sizes, such as {4 * last.n:,}."
            ruling = Ruling("inconclusive", finding, wanted.replicas_needed, advice)
    if not theory.stays_random:  # the bounds have one limit, however slowly the upper one falls
        upper = upper._replace(below=(*upper.below, *gain.below))
    return Limit(start, ruling, gain, upper, slope, along_limit)


def _lasting_gain(
    series: Sequence[Gains], tolerance: float, theory: Theory, is_level: bool
) -> tuple[Extrapolation, list[Point], str]:
    """The limit of the gain, with the points and the name of the deviation that it is read from.

    The best deviation among N agents profits from their luck, by an excess that may fall at any
    pace. The mean-field best response is a fixed plan, so luck cancels in its mean to first order.
    That one is read, unless the other has levelled off above it.
    """
    chosen, fixed = (_points(series, part, tolerance) for part in ("gain", "response"))
    best, response = extrapolate(chosen, theory.linear), extrapolate(fixed, linear=False)
    is_beaten = is_level and best.interval[0] > response.interval[1]
    if is_beaten or theory.stays_random or math.isnan(response.mean):
        return best, chosen, series[-1].deviation
    return response, fixed, BEST_RESPONSE


def _points(series: Sequence[Gains], part: str, tolerance: float) -> list[Point]:
    """A gain that is the same in every replica is still known only as well as it is integrated."""
    points = []
    for one in series[-_SIZES_FITTED:]:
        mean, se, freedom = getattr(one, part)
        se = math.hypot(np.nan_to_num(se), _RESOLUTION * tolerance)
        points.append(Point(one.n, Estimate(mean, se, freedom), one.cases >= FEWEST_CASES_TO_FAIL))
    return points


def _levelled_off(series: Sequence[Gains]) -> bool:
    """Whether the gain is about the same in every replica, and at the two largest sizes.

    A game that amplifies noise leaves a gain that hardly falls over a wide range of N, and yet
    vanishes in the end. Such a gain comes from each replica's luck, and so differs between them.
    """
    before, last = series[-2].gain, series[-1].gain
    spread = last.se * math.sqrt(series[-1].replicas)
    return max(spread, before.mean - last.mean) < _LEVEL * last.mean


def _fall(series: Sequence[Gains], limit: float, share: float) -> float:
    """The slope with which the upper bound falls to `limit`, or NaN unless it clearly does.

    The two largest sizes must show the fall by themselves, or it might be levelling off.
    """
    excess = [one.upper._replace(mean=one.upper.mean - limit) for one in series]
    if not all(one.bounds(share)[0] > 0 for one in excess):
        return math.nan
    last, span = excess[-1], math.log(series[-1].n / series[-2].n)
    errors = math.hypot(*(one.se / one.mean for one in excess[-2:]))
    local = Estimate(math.log(last.mean / excess[-2].mean) / span, errors / span, last.freedom)
    return local.mean if local.bounds(share)[1] < _SLOW_SLOPES[1] else math.nan
