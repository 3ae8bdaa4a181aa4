"""The equilibrium verdict of a study, over all sizes and starting states."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from meanfield.results.display import Summarised
from meanfield.results.equilibrium import Equilibrium
from validation.results.deviation import Deviation
from validation.verdicts.extrapolation import exactly
from validation.verdicts.gain import Limit
from validation.verdicts.rulings import Ruling, Verdict, worst

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMED = 12


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class GainLimit(Summarised):
    """Whether the gain from deviating vanishes as N grows, from every occupied starting state.

    Attributes
    ----------
    verdict, reason
        "pass", "fail" or "inconclusive", and why.
    start
        The worst starting state, which decides the verdict. The figures below are its own.
    limit_gain, limit_gain_ci
        What an agent gains by deviating, extrapolated to N → ∞ from the replicas alone. The
        interval includes the error of extrapolating.
    certified_gain
        What the certificate gives for that limit, in the agents' own game. NaN where it does not
        apply, as for a custom class or on a fixed graph.
    limit_upper_bound, limit_upper_bound_ci
        The same for the clairvoyant's.
    tolerance, stake
        The gain that an equilibrium may leave, and the stake of which it is a share; NaN if the
        tolerance was given.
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
    certified_gain: float = math.nan
    stake: float = math.nan

    def to_frame(self) -> pd.DataFrame:
        return self.table.copy()

    def plot(self, ax: Axes | None = None) -> Axes:
        """The gain and its upper bound against N, and where they are extrapolated to."""
        from validation.results.figures import Limits, draw_gains

        limits = Limits(
            (self.limit_gain, *self.limit_gain_ci),
            (self.limit_upper_bound, *self.limit_upper_bound_ci),
            self.certified_gain,
        )
        return draw_gains(self.table, self.start, self.tolerance, limits, ax)

    def _summary(self) -> tuple[str, dict[str, Any], list[str]]:
        figures = {
            "starting state": self.start,
            "gain as N → ∞": self.limit_gain,
            "95 % interval": self.limit_gain_ci,
            "by the certificate": self.certified_gain,
            "tolerance": self.tolerance,
        }
        return f"Equilibrium: {self.verdict}", figures, [self.reason, *self.notes]


def gain_limit(
    results: Sequence[Deviation],
    limits: Sequence[Limit],
    tolerance: float,
    certified: Equilibrium | None,
) -> GainLimit:
    """The result for `results`, in order of size, and for the `limits` of their starting states."""
    verdict = worst(limit.ruling.verdict for limit in limits)
    rank = {
        "fail": lambda limit: limit.gain.mean,
        "inconclusive": lambda limit: limit.ruling.replicas_needed or math.inf,
        "pass": lambda limit: np.fmax(limit.upper.interval[1], limit.along_limit),
    }[verdict]
    vacuous = Ruling("pass", "Nobody in this population ever has a choice, so nobody can deviate.")
    nothing = exactly(0.0)
    decisive = max(
        (limit for limit in limits if limit.ruling.verdict == verdict),
        key=rank,
        default=Limit("", vacuous, nothing, nothing, math.nan, 0.0),
    )
    reason = decisive.ruling.reason
    if verdict == "pass" and len(limits) > 1:
        reason += " No other occupied starting state does worse."
    if certified is not None and certified.largest_gain > max(
        tolerance, 1.1 * decisive.along_limit
    ):
        reason += _largest_gain(certified, verdict)
    failing = [x.start for x in limits if x.ruling.verdict == "fail" and x is not decisive]
    if failing:
        more = len(failing) - _MOST_NAMED
        reason += f" The policy also fails from {', '.join(failing[:_MOST_NAMED])}"
        reason += f" and {more:,} more." if more > 0 else "."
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
        certified_gain=decisive.along_limit,
        starts=_starts_table(limits),
        table=_sizes_table(results),
    )


def with_stake(limit: GainLimit, stake: float) -> GainLimit:
    """`limit`, with what its tolerance is a share of."""
    share = f" The stake is {stake:.3g}, and the tolerance is {limit.tolerance / stake:.2g} of it."
    return replace(limit, stake=stake, reason=limit.reason + share * bool(limit.start))


def _largest_gain(certified: Equilibrium, verdict: Verdict) -> str:
    """A mistake that is late or rare hardly counts at time 0, and still matters to some."""
    return (
        f" {'But that' if verdict == 'pass' else 'That'} is as seen from time 0. An agent who is "
        f"in {certified.largest_gain_state} at t = {certified.largest_gain_time:.4g} can gain "
        f"{certified.largest_gain:.3g} from then on, which is above the tolerance."
    )


def _starts_table(limits: Sequence[Limit]) -> pd.DataFrame:
    columns = "start verdict limit_gain limit_gain_low limit_gain_high limit_upper_bound"
    columns += " gain_slope mean_field_gain limit_upper_bound_low limit_upper_bound_high"
    rows = [
        (
            start,
            ruling.verdict,
            gain.mean,
            *gain.interval,
            upper.mean,
            slope,
            along_limit,
            *upper.interval,
        )
        for start, ruling, gain, upper, slope, along_limit in limits
    ]
    return pd.DataFrame(rows, columns=columns.split())


def _sizes_table(results: Sequence[Deviation]) -> pd.DataFrame:
    columns = "n start engine replicas deviation gain gain_low gain_high"
    columns += " upper_bound upper_bound_low upper_bound_high value exact"
    columns += " response_gain response_gain_se"
    rows = [
        (
            *(one.n, one.start, one.engine, one.replicas, one.deviation),
            *(one.gain, *one.gain_ci, one.upper_bound, *one.upper_bound_ci, one.value, one.exact),
            *(one.response_gain, one.response_gain_se),
        )
        for one in results
    ]
    return pd.DataFrame(rows, columns=columns.split())
