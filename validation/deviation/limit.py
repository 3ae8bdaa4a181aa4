"""The equilibrium verdict: the gain, extrapolated to N → ∞, against a tolerance.

A true equilibrium leaves a gain g(N) = a/N, or a/√N where agents are indifferent. Fitting
g(N) = g∞ + a·N^(−p) to the lower bound can show that g∞ is too large; only the upper bound can show
that it is small.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from meanfield.results.display import summary_html, summary_text
from validation.arena import Arena
from validation.deviation.result import Deviation
from validation.statistics import Estimate, log_slope
from validation.verdicts import (
    FEWEST_CASES_TO_FAIL,
    FEWEST_REPLICAS,
    Ruling,
    Verdict,
    too_few,
    worst,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SIZES_FITTED = 3
_UNKNOWN = Estimate(math.nan, math.nan, 1)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class GainLimit:
    """Whether the gain from deviating vanishes as N grows, from every occupied starting state.

    Attributes
    ----------
    verdict, reason
        "pass", "fail" or "inconclusive", and why.
    start
        The starting state that decides the verdict. The figures below are its own.
    limit_gain, limit_gain_ci
        The best deviation's gain, extrapolated to N → ∞.
    limit_upper_bound, limit_upper_bound_ci
        The same for the clairvoyant's.
    gain_slope
        The slope of log gain against log N; NaN unless every fitted gain is clearly positive.
    starts
        A row for each starting state, with the mean-field exploitability for comparison.
    table
        A row for each size and starting state.
    """

    verdict: Verdict
    reason: str
    start: str
    limit_gain: float
    limit_gain_ci: tuple[float, float]
    limit_upper_bound: float
    limit_upper_bound_ci: tuple[float, float]
    tolerance: float
    gain_slope: float
    replicas_needed: int | None
    notes: tuple[str, ...]
    starts: pd.DataFrame
    table: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        return self.table.copy()

    def plot(self, ax: Axes | None = None) -> Axes:
        """The gain and its upper bound against N."""
        from validation.report.trends import draw_gains

        return draw_gains(self, ax)

    def _summary(self) -> tuple[str, dict[str, Any], list[str]]:
        figures = {
            "starting state": self.start,
            "gain as N → ∞": self.limit_gain,
            "95 % interval": self.limit_gain_ci,
            "tolerance": self.tolerance,
        }
        return f"Equilibrium: {self.verdict}", figures, [self.reason, *self.notes]

    def __repr__(self) -> str:
        return summary_text(*self._summary())

    def _repr_html_(self) -> str:
        return summary_html(*self._summary())


class _Limit(NamedTuple):
    start: str
    ruling: Ruling
    gain: Estimate
    upper: Estimate
    slope: float


def gain_limit(arena: Arena, results: Sequence[Deviation], tolerance: float) -> GainLimit:
    """Judge `results`, which are in order of size."""
    by_start: dict[str, list[Deviation]] = {}
    for result in results:
        by_start.setdefault(result.start, []).append(result)
    limits = [_judge(arena, series, tolerance) for series in by_start.values()]
    verdict = worst(limit.ruling.verdict for limit in limits)
    focal = arena.model.space.names[arena.model.focal]
    rank = {
        "fail": lambda limit: limit.gain.mean,
        "inconclusive": lambda limit: limit.ruling.replicas_needed or math.inf,
        "pass": lambda limit: limit.start == focal,
    }[verdict]
    vacuous = Ruling("pass", "Nobody in this population ever has a choice, so nobody can deviate.")
    nothing = Estimate(0.0, 0.0, 1)
    decisive = max(
        (limit for limit in limits if limit.ruling.verdict == verdict),
        key=rank,
        default=_Limit("", vacuous, nothing, nothing, math.nan),
    )
    reason = decisive.ruling.reason
    if verdict == "pass" and len(limits) > 1:
        reason += " The same holds from every other occupied starting state."
    return GainLimit(
        verdict=verdict,
        reason=reason,
        start=decisive.start,
        limit_gain=decisive.gain.mean,
        limit_gain_ci=decisive.gain.interval,
        limit_upper_bound=decisive.upper.mean,
        limit_upper_bound_ci=decisive.upper.interval,
        tolerance=tolerance,
        gain_slope=decisive.slope,
        replicas_needed=decisive.ruling.replicas_needed,
        notes=tuple(dict.fromkeys(note for result in results for note in result.notes)),
        starts=_starts_table(arena, limits),
        table=_sizes_table(results),
    )


def _judge(arena: Arena, series: Sequence[Deviation], tolerance: float) -> _Limit:
    start, last = series[0].start, series[-1]
    if len(series) == 1:
        reason = (
            f"At N = {last.n:,}, an agent who starts in {start} gains {last.gain:.3g} "
            f"({last.gain_ci[0]:.3g} to {last.gain_ci[1]:.3g}). One size cannot be extrapolated."
        )
        return _Limit(start, Ruling("inconclusive", reason), _UNKNOWN, _UNKNOWN, math.nan)
    settled = sum(arena.first_cases(one.n) >= FEWEST_CASES_TO_FAIL for one in series)
    fitted = series[-min(max(settled, 2), _SIZES_FITTED) :]
    replicas = min(one.replicas for one in fitted)
    sizes = np.array([one.n for one in fitted], dtype=float)
    gains = [Estimate(one.gain, one.gain_se, replicas - 1) for one in fitted]
    bounds = [Estimate(one.upper_bound, one.upper_bound_se, replicas - 1) for one in fitted]
    powers = (1.0, 0.5) if arena.linear else (1.0,)
    gain, upper = (
        best_extrapolation(sizes, points, powers, tolerance) for points in (gains, bounds)
    )
    cautious, _ = extrapolate(sizes, gains, 0.5, tolerance)
    positive = all(one.gain_ci[0] > tolerance * 1e-3 for one in fitted)
    slope = float(log_slope(sizes, np.array([g.mean for g in gains]))) if positive else math.nan

    who = f"an agent who starts in {start}"
    (low, high), width = upper.interval, upper.interval[1] - upper.mean
    if replicas < FEWEST_REPLICAS:
        ruling = too_few(replicas, width if replicas > 4 else 0.0, tolerance / 2)
    elif settled and min(gain.interval[0], cautious.interval[0], last.gain_ci[0]) > tolerance:
        ruling = Ruling(
            "fail",
            f"This is no equilibrium: however large N is, {who} gains about {gain.mean:.3g} by "
            f"deviating ({last.deviation}). The tolerance is {tolerance:.3g}.",
        )
    elif last.upper_bound_ci[1] < tolerance or -tolerance < low <= high < tolerance:
        most = high if -tolerance < low <= high < tolerance else last.upper_bound_ci[1]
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
    return _Limit(start, ruling, gain, upper, slope)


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


def _starts_table(arena: Arena, limits: Sequence[_Limit]) -> pd.DataFrame:
    columns = "start verdict limit_gain limit_gain_low limit_gain_high limit_upper_bound"
    rows = [
        (start, ruling.verdict, gain.mean, *gain.interval, upper.mean, slope)
        for start, ruling, gain, upper, slope in limits
    ]
    table = pd.DataFrame(rows, columns=[*columns.split(), "gain_slope"])
    return table.assign(mean_field_gain=table.start.map(arena.equilibrium.gains).astype(float))


def _sizes_table(results: Sequence[Deviation]) -> pd.DataFrame:
    columns = "n start engine replicas deviation gain gain_low gain_high"
    columns += " upper_bound upper_bound_low upper_bound_high value exact"
    rows = [
        (
            *(one.n, one.start, one.engine, one.replicas, one.deviation),
            *(one.gain, *one.gain_ci, one.upper_bound, *one.upper_bound_ci, one.value, one.exact),
        )
        for one in results
    ]
    return pd.DataFrame(rows, columns=columns.split())
