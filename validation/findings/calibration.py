"""Are the beliefs right? Among agents whose belief is near a, a share near a must be infected.

Agents are pooled over time and over cohorts into bins of belief. Those in one replica share an
epidemic, so the standard errors come from the spread between replicas.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from abm.law.individuals.replica import CALIBRATION_BINS
from abm.law.setup import Batch, Setup
from meanfield.arrays import Floats
from meanfield.beliefs.cohorts import by_cohort, cohorts_of, watched_states
from meanfield.beliefs.feedback import feedback_of
from meanfield.beliefs.population import population_under
from meanfield.dynamics.flow import base_edges
from meanfield.dynamics.policy import Policy
from meanfield.game import Game, model_of
from meanfield.game.model import Model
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
_FIRST_REPLICAS, _FEW_SECONDS = 40, 10.0  # where all would take longer, so many are tried first


def calibration_section(setup_at: Callable[[int], Setup], draw: Draw, cases: float) -> Section:
    """Judge the beliefs among `draw.n` agents, of whom `cases` start infected."""
    setup = setup_at(draw.n)
    labels = (setup.model.space.labels[s] for s in np.flatnonzero(watched_states(setup.model)))
    bounds = _bounds(setup)
    second, most = " or ".join(dict.fromkeys(x[0] for x in labels)), draw.replicas
    dear = most * setup.population.seconds(setup) > _FEW_SECONDS
    for replicas in sorted({min(_FIRST_REPLICAS, most) if dear else most, most}):
        draw = draw._replace(replicas=replicas)
        table = _measure(setup, draw, bounds)
        if (ruling := _judge(table, draw, second)).verdict == "pass":
            break
    if ruling.verdict == "fail" and not (
        cases >= FEWEST_CASES_TO_FAIL and _lasts(table, setup_at, draw, bounds)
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


def _bounds(setup: Setup) -> Floats:
    """The borders of the bins, which are even over the beliefs that the mean field holds."""
    model = model_of(setup.population.known)
    if setup.population.own_filters(setup.model, setup.policy):
        highest = _highest_usual_belief(model, setup.policy)
        return np.ceil(np.arange(1, _BINS) / _BINS * highest * CALIBRATION_BINS) / CALIBRATION_BINS
    chances = feedback_of(model, setup.policy).expected * watched_states(model)
    held = by_cohort(model, chances)[:, [cohort.share > 0 for cohort in cohorts_of(model)]]
    return np.sort(np.linspace(held.min(initial=1.0), held.max(initial=0.0), _BINS + 1)[1:-1])


def _highest_usual_belief(model: Model, policy: Policy) -> float:
    """Agents spend a hundredth of their time in doubt above this."""
    crowd = population_under(model, policy, 20, base_edges(model), monotone=True)
    times = np.gradient(crowd.mesh.edges) @ by_cohort(model, crowd.masses).swapaxes(0, 1)
    beliefs = by_cohort(model, crowd.grid.beliefs * watched_states(model)).ravel()
    return float(np.quantile(beliefs, 0.99, weights=times.ravel().clip(0), method="inverted_cdf"))


def _measure(setup: Setup, draw: Draw, bounds: Floats) -> pd.DataFrame:
    """A row for each bin that agents are usually in."""
    kind = replace(setup.population, record=True, calibrates=True)
    tally: Callable[[Batch], dict[str, np.ndarray]]
    if kind.own_filters(setup.model, setup.policy):
        setup, tally = replace(setup, population=kind), partial(_rebinned, bounds)
    else:
        feedback = feedback_of(model_of(kind.known), setup.policy)
        setup = replace(setup, times=feedback.reviews, population=kind)
        tally = _Tally(setup.game, feedback.reviews, feedback.expected, bounds)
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


def _lasts(
    large: pd.DataFrame, setup_at: Callable[[int], Setup], draw: Draw, bounds: Floats
) -> bool:
    """Whether a gap stays as N → ∞. Even a right filter leaves one, which falls as 1/N."""
    fewer = max(draw.n // _SMALLER, 2)
    small = _measure(setup_at(fewer), draw._replace(n=fewer), bounds)
    weight = fewer / (draw.n - fewer or 1)
    gap = (1 + weight) * (large.share - large.belief) - weight * (small.share - small.belief)
    se = ((1 + weight) ** 2 * large.se**2 + weight**2 * small.se**2) ** 0.5
    allowed = large.allowed_gap.reindex(gap.index)
    return bool(_beyond_doubt(gap, se, allowed, draw.replicas).any())


def _rebinned(bounds: Floats, batch: Batch) -> dict[str, np.ndarray]:
    """As `_Tally`, from the fine bins in which the engine has summed agents' own beliefs."""
    bins = np.searchsorted(bounds, (np.arange(CALIBRATION_BINS) + 0.5) / CALIBRATION_BINS)
    sums = np.equal.outer(range(_BINS), bins) @ batch.extras["calibration"]
    return dict(zip(("agents", "belief", "infected"), np.moveaxis(sums, -1, 0), strict=True))


@dataclass(frozen=True, eq=False)
class _Tally:
    """By replica and bin, integrals over time of the agents, their beliefs and the infected."""

    game: Game
    times: Floats
    forecast: Floats
    bounds: Floats

    def __call__(self, batch: Batch) -> dict[str, np.ndarray]:
        model = model_of(self.game)
        spent, watched = batch.counts * np.gradient(self.times)[:, None], watched_states(model)
        agents, replicas = by_cohort(model, spent), len(spent)
        beliefs = by_cohort(model, batch.extras.get("beliefs", self.forecast) * watched)
        beliefs = np.broadcast_to(beliefs, agents.shape)
        bins = np.searchsorted(self.bounds, beliefs) + _BINS * np.arange(replicas)[:, None, None]
        sums = {
            "agents": agents,
            "belief": agents * beliefs,
            "infected": by_cohort(model, spent * watched),
        }
        return {
            name: np.bincount(bins.ravel(), x.ravel(), _BINS * replicas).reshape(replicas, _BINS)
            for name, x in sums.items()
        }
