"""Are the beliefs right? Among agents whose belief is near a, a share near a must be infected.

Agents are pooled over time and over cohorts into bins of belief. Those in one replica share an
epidemic, so the standard errors come from the spread between replicas.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from abm.law.setup import Batch, Setup
from meanfield.arrays import Floats
from meanfield.beliefs.cohorts import by_cohort, cohorts_of
from meanfield.beliefs.feedback import feedback_of
from meanfield.game import Game, model_of
from validation.results.chart import Chart
from validation.results.section import Section
from validation.sampling.draw import Draw
from validation.verdicts.rulings import (
    FALSE_ALARM,
    FEWEST_CASES_TO_FAIL,
    FEWEST_REPLICAS,
    Ruling,
    too_few,
)
from validation.verdicts.statistics import joined

_BINS = 10
_ALLOWED, _ALLOWED_SHARE = 0.002, 0.05  # a gap of the first, plus the second of min(a, 1 − a)
_SMALLER = 4  # a gap is confirmed among this many times fewer agents


def calibration_section(setup_at: Callable[[int], Setup], draw: Draw, cases: float) -> Section:
    """Judge the beliefs among `draw.n` agents, of whom `cases` start infected."""
    setup = setup_at(draw.n)
    labels = (setup.model.space.labels[cohort.states[1]] for cohort in cohorts_of(setup.model))
    table, second = _measure(setup, draw), " or ".join(dict.fromkeys(x[0] for x in labels))
    ruling = _judge(table, draw, second)
    if ruling.verdict == "fail" and not (
        cases >= FEWEST_CASES_TO_FAIL and _lasts(table, setup_at, draw)
    ):
        reason = f"{ruling.reason} That may be an effect of so small a population."
        ruling = Ruling("inconclusive", f"{reason} Try sizes up to {16 * draw.n:,}.")
    chart = Chart(
        x="belief",
        y="share",
        x_label="the agents' belief",
        y_label=f"share of them who really are in {second}",
        low="low",
        high="high",
        points=True,
        diagonal=True,
    )
    return Section(
        name="calibration",
        title="Are the agents' beliefs right?",
        text=ruling.reason,
        table=table.drop(columns="se").reset_index(drop=True),
        verdict=ruling.verdict,
        chart=chart,
    )


def _measure(setup: Setup, draw: Draw) -> pd.DataFrame:
    """A row for each bin that agents are usually in."""
    kind = setup.population
    feedback = feedback_of(model_of(kind.known), setup.policy)
    occupied = [cohort.share > 0 for cohort in cohorts_of(setup.model)]
    held = feedback.expected[:, occupied]
    bounds = np.linspace(held.min(initial=1.0), held.max(initial=0.0), _BINS + 1)[1:-1]
    setup = replace(setup, times=feedback.reviews, population=replace(kind, record=True))
    tally = _Tally(setup.game, feedback.reviews, feedback.expected, np.sort(bounds))
    sums = joined(draw.summaries(setup, tally))
    usual = np.flatnonzero((sums["agents"] > 0).mean(axis=0) >= 0.5)
    agents, believed, infected = (sums[name][:, usual] for name in ("agents", "belief", "infected"))
    belief, share = (part.sum(axis=0) / agents.sum(axis=0) for part in (believed, infected))
    misses = (infected - believed - (share - belief) * agents) / agents.mean(axis=0)
    freedom = draw.replicas - 1 or np.nan
    se = np.sqrt(np.square(misses).sum(axis=0) / freedom / draw.replicas)
    reach = stdtrit(freedom, 0.975) * se
    columns = {"belief": belief, "share": share, "low": share - reach, "high": share + reach}
    columns["allowed_gap"] = _ALLOWED + _ALLOWED_SHARE * np.minimum(belief, 1 - belief)
    return pd.DataFrame(columns | {"se": se}, index=usual)


def _beyond_doubt(gap: pd.Series, se: pd.Series, allowed: pd.Series, replicas: int) -> pd.Series:
    return gap.abs() - stdtrit(replicas - 1, 1 - FALSE_ALARM / (2 * _BINS)) * se > allowed


def _judge(table: pd.DataFrame, draw: Draw, second: str) -> Ruling:
    if draw.replicas < FEWEST_REPLICAS:
        return too_few(draw.replicas)
    if table.empty:
        return Ruling("pass", "Nobody in this population is ever in doubt about their state.")
    gap, allowed = table.share - table.belief, table.allowed_gap
    if (wrong := _beyond_doubt(gap, table.se, allowed, draw.replicas)).any():
        row = table.loc[(gap.abs() / allowed)[wrong].idxmax()]
        return Ruling(
            "fail",
            f"At N = {draw.n:,}, where agents put their chance at {row.belief:.3g}, the true share "
            f"is {row.share:.3g} ({row.low:.3g} to {row.high:.3g}). A gap of "
            f"{row.allowed_gap:.2g} is allowed.",
        )
    width = table.high - table.share
    if (gap.abs() + width <= allowed).all():
        return Ruling(
            "pass",
            f"At N = {draw.n:,}, among agents whose belief is near a, a share near a really is "
            f"in {second}: the largest gap is {gap.abs().max():.2g}, over beliefs from "
            f"{table.belief.min():.2g} to {table.belief.max():.2g}.",
        )
    room = np.maximum(allowed - gap.abs(), allowed / 4)
    ruling = too_few(draw.replicas, float((width / room).max()))
    return ruling._replace(advice=f"{ruling.advice} Or add larger sizes, such as {4 * draw.n:,}.")


def _lasts(large: pd.DataFrame, setup_at: Callable[[int], Setup], draw: Draw) -> bool:
    """Whether a gap stays as N → ∞. Even a right filter leaves one, which falls as 1/N."""
    fewer = max(draw.n // _SMALLER, 2)
    small, weight = _measure(setup_at(fewer), draw._replace(n=fewer)), fewer / (draw.n - fewer or 1)
    gap = (1 + weight) * (large.share - large.belief) - weight * (small.share - small.belief)
    se = ((1 + weight) ** 2 * large.se**2 + weight**2 * small.se**2) ** 0.5
    allowed = large.allowed_gap.reindex(gap.index)
    return bool(_beyond_doubt(gap, se, allowed, draw.replicas).any())


@dataclass(frozen=True, eq=False)
class _Tally:
    """By replica and bin, integrals over time of the agents, their beliefs and the infected."""

    game: Game
    times: Floats
    forecast: Floats
    bounds: Floats

    def __call__(self, batch: Batch) -> dict[str, np.ndarray]:
        pairs = (
            by_cohort(model_of(self.game), batch.counts) * np.gradient(self.times)[:, None, None]
        )
        agents, replicas = pairs.sum(axis=-1), len(pairs)
        beliefs = np.broadcast_to(batch.extras.get("beliefs", self.forecast), agents.shape)
        bins = np.searchsorted(self.bounds, beliefs) + _BINS * np.arange(replicas)[:, None, None]
        sums = {"agents": agents, "belief": agents * beliefs, "infected": pairs[..., 1]}
        return {
            name: np.bincount(bins.ravel(), x.ravel(), _BINS * replicas).reshape(replicas, _BINS)
            for name, x in sums.items()
        }
