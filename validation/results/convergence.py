"""The result of a convergence study, and how it is put together."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from meanfield.dynamics.outcomes import times_among
from meanfield.game import Game
from meanfield.results.display import Summarised, crossing_notes
from validation.verdicts.bias import length_of, weighted_bias
from validation.verdicts.convergence import Fit, judge
from validation.verdicts.distances import Distances
from validation.verdicts.rulings import FEWEST_CASES_TO_FIT, Ruling, Verdict
from validation.verdicts.statistics import central, log_slope, resampled_means

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Convergence(Summarised):
    """Whether the agents approach their deterministic limit as N grows.

    Attributes
    ----------
    verdict, reason
        "pass", "fail" or "inconclusive", and why.
    rms_slope, rms_slope_ci
        The slope of log RMS distance against log N over `fitted_sizes`. Theory gives −1/2.
    floor, floor_noise
        The distance of the mean path extrapolated to N → ∞, and the most that chance explains.
    floor_bound
        The most that this distance can be. A `pass` holds up to it.
    quantities
        A row for each state, group, outcome and payoff that was judged: what is `predicted`, where
        the `agents` tend, from `low` to `high`, the `bound` on a lasting error, and the `finding`.
        None if there was only one size.
    bias_slope
        The slope of the mean path's distance, if two sizes resolve it; else NaN. Theory gives −1.
    replicas_needed
        About how many replicas would settle an inconclusive verdict, if replicas are what it lacks.
    table
        A row for each size.
    outcomes
        A row for each replica of each size.
    paths
        By size, time and health state: the limit, and the replicas' mean, sd and central 90 %.
    rounds, budget_needed
        Of a study that planned itself: a row for each size of each round, and the budget that would
        probably settle an inconclusive verdict. None otherwise.
    """

    verdict: Verdict
    reason: str
    rms_slope: float
    rms_slope_ci: tuple[float, float]
    fitted_sizes: tuple[int, ...]
    floor: float
    floor_noise: float
    bias_slope: float
    replicas_needed: int | None
    table: pd.DataFrame
    outcomes: pd.DataFrame
    paths: pd.DataFrame
    floor_bound: float = math.nan
    rounds: pd.DataFrame | None = None
    budget_needed: float | None = None
    quantities: pd.DataFrame | None = None

    def to_frame(self) -> pd.DataFrame:
        return self.table.copy()

    def plot(self, ax: Axes | None = None) -> Axes:
        """The distance from the limit against N, on log axes."""
        from validation.results.figures import draw_errors

        return draw_errors(self.table, ax)

    def _summary(self) -> tuple[str, dict[str, Any], list[str]]:
        figures = {
            "RMS slope": self.rms_slope,
            "95 % interval": self.rms_slope_ci,
            "fitted over N": ", ".join(f"{n:,}" for n in self.fitted_sizes) or None,
        }
        return f"Convergence: {self.verdict}", figures, [self.reason]


def convergence_of(
    samples: Sequence[Distances], limit_name: str, seed: int, fit: Fit | None = None
) -> Convergence:
    """The result for `samples`, in order of size. They are judged unless the `fit` is given."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame([_row(sample, rng) for sample in samples])
    resolved = table[
        table.bias_resolved & (table.first_cases.fillna(np.inf) >= FEWEST_CASES_TO_FIT)
    ]
    if fit is None and len(samples) > 1:
        fit = judge(samples, limit_name, rng)
    ruling = fit.ruling if fit else _one_size(table.iloc[0], limit_name)
    return Convergence(
        verdict=ruling.verdict,
        reason=ruling.reason,
        rms_slope=fit.slope if fit else math.nan,
        rms_slope_ci=fit.interval if fit else (math.nan, math.nan),
        fitted_sizes=fit.sizes if fit else (),
        floor=fit.floor.length.size if fit else math.nan,
        floor_noise=fit.floor.length.noise if fit else math.nan,
        floor_bound=fit.floor.bound if fit else math.nan,
        quantities=fit.quantities if fit else None,
        bias_slope=float(log_slope(resolved.n, resolved.bias)) if len(resolved) > 1 else math.nan,
        replicas_needed=ruling.replicas_needed,
        table=table,
        outcomes=pd.concat([sample.outcomes for sample in samples], ignore_index=True),
        paths=pd.concat([sample.paths for sample in samples], ignore_index=True),
    )


def missing_times(convergence: Convergence, game: Game, n: int) -> list[str]:
    """Of each time that some replicas of size `n` lack: how many have it, and their mean."""
    replicas = convergence.outcomes[convergence.outcomes.n == n]
    return crossing_notes(replicas.filter(times_among(game)), f"replicas of N = {n:,}")


def _row(sample: Distances, rng: np.random.Generator) -> dict[str, Any]:
    bias = length_of(weighted_bias((1, sample)), sample)
    several = len(sample.squared) > 1
    low, high = central(resampled_means(sample.squared, rng)) if several else (math.nan, math.nan)
    return {
        "n": sample.n,
        "engine": sample.engine,
        "replicas": len(sample.squared),
        "first_cases": sample.first_cases if math.isfinite(sample.first_cases) else math.nan,
        "rms": math.sqrt(sample.squared.mean()),
        "rms_low": math.sqrt(max(low, 0.0)),
        "rms_high": math.sqrt(high),
        "rms_infected": math.sqrt(sample.squared_infected.mean()),
        "bias": bias.size,
        "bias_resolved": bias.resolved,
        "early_extinction": float(sample.outcomes.early_extinction.mean()),
    }


def _one_size(row: pd.Series, limit_name: str) -> Ruling:
    return Ruling(
        "inconclusive",
        f"At N = {row.n:,} the RMS distance from {limit_name} is {row.rms:.3g} ({row.rms_low:.3g} "
        f"to {row.rms_high:.3g}). One size shows no trend, so there is no slope to judge.",
    )
