"""The equilibrium verdict of a study, over all sizes and starting states."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from meanfield.game import model_of
from meanfield.results.display import Summarised
from meanfield.results.equilibrium import Equilibrium
from validation.results.deviation import Deviation
from validation.verdicts.gain import (
    Limit,
)
from validation.verdicts.rulings import (
    Ruling,
    Verdict,
    worst,
)
from validation.verdicts.statistics import Estimate

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class GainLimit(Summarised):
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
    rounds, budget_needed
        Of a study that planned itself: a row for each size of each round, and the budget that would
        probably settle an inconclusive verdict. None otherwise.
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
    rounds: pd.DataFrame | None = None
    budget_needed: float | None = None

    def to_frame(self) -> pd.DataFrame:
        return self.table.copy()

    def plot(self, ax: Axes | None = None) -> Axes:
        """The gain and its upper bound against N."""
        from validation.results.figures import draw_gains

        return draw_gains(
            self.table,
            self.start,
            self.tolerance,
            self.limit_gain if self.verdict == "fail" else None,
            ax,
        )

    def _summary(self) -> tuple[str, dict[str, Any], list[str]]:
        figures = {
            "starting state": self.start,
            "gain as N → ∞": self.limit_gain,
            "95 % interval": self.limit_gain_ci,
            "tolerance": self.tolerance,
        }
        return f"Equilibrium: {self.verdict}", figures, [self.reason, *self.notes]


def gain_limit(
    equilibrium: Equilibrium,
    results: Sequence[Deviation],
    limits: Sequence[Limit],
    tolerance: float,
) -> GainLimit:
    """The result for `results`, in order of size, and for the `limits` of their starting states."""
    verdict = worst(limit.ruling.verdict for limit in limits)
    focal = equilibrium.game.state_names[model_of(equilibrium.game).focal]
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
        default=Limit("", vacuous, nothing, nothing, math.nan),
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
        starts=_starts_table(equilibrium, limits),
        table=_sizes_table(results),
    )


def _starts_table(equilibrium: Equilibrium, limits: Sequence[Limit]) -> pd.DataFrame:
    columns = "start verdict limit_gain limit_gain_low limit_gain_high limit_upper_bound"
    rows = [
        (start, ruling.verdict, gain.mean, *gain.interval, upper.mean, slope)
        for start, ruling, gain, upper, slope in limits
    ]
    table = pd.DataFrame(rows, columns=[*columns.split(), "gain_slope"])
    return table.assign(mean_field_gain=table.start.map(equilibrium.gains).astype(float))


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
