"""Who believes what, over time.

Where a cohort holds one belief at each time, the distribution of beliefs is a few moving atoms,
which are known exactly. Where beliefs differ, their spread is followed on a fine grid whose weights
are never negative, and which blurs it by a few of its steps.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from meanfield.arrays import Floats
from meanfield.beliefs.cohorts import beliefs_in, by_cohort, required_cohorts
from meanfield.beliefs.population import GridTooLargeError, population_under
from meanfield.errors import InputError
from meanfield.game import Game, model_of
from meanfield.results import display
from meanfield.results.equilibrium import Equilibrium, full, solved_game

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LINES_NAMED = 12
_RESOLUTIONS = {2: 200, 3: 40}  # by the number of states that look alike
_COARSEST = 5
_BANDS = ((0.05, 0.95), (0.25, 0.75))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BeliefDistribution:
    """The beliefs of those who do not know their state.

    Attributes
    ----------
    beliefs
        By time and cohort: the chance, as its agents see it on average, of being infected. If all
        of the cohort's states are infected, or none, it is the chance of the last.
    shares
        By time and cohort: the share of the population that is in the cohort.
    spread
        Where beliefs differ within a cohort: the share of the population that holds each belief,
        by time, with a column for each cohort and belief. Otherwise None.
    """

    game: Game
    beliefs: pd.DataFrame
    shares: pd.DataFrame
    spread: pd.DataFrame | None = None

    def to_frame(self) -> pd.DataFrame:
        """A row for each time, cohort and `belief` that is held, with its `share` of everybody."""
        if self.spread is not None:
            times, columns = self.spread.index, self.spread.columns.to_frame(index=False)
            table = pd.DataFrame({"time": times}).merge(columns, how="cross")
            return table.assign(share=self.spread.to_numpy().ravel())
        rows = pd.MultiIndex.from_product(self.beliefs.axes)
        tables = {"belief": self.beliefs, "share": self.shares}
        return pd.DataFrame(
            {name: table.to_numpy().ravel() for name, table in tables.items()}, index=rows
        ).reset_index()

    def quantile(self, level: float) -> pd.DataFrame:
        """By time and cohort: the belief that a part `level` of the cohort does not exceed."""
        if not 0 < level < 1:
            raise InputError(f"The level of a quantile lies between 0 and 1, not {level!r}.")
        found = self.beliefs.copy()
        for name in found if self.spread is not None else ():
            assert self.spread is not None
            held = self.spread[name]
            beliefs, sums = held.columns.to_numpy(dtype=float), held.to_numpy().cumsum(axis=1)
            borders = np.r_[0.0, (beliefs[1:] + beliefs[:-1]) / 2, 1.0]
            found[name] = [
                np.interp(level * row[-1], np.r_[0.0, row], borders) if row[-1] > 0 else np.nan
                for row in sums
            ]
        return found

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each cohort's belief, with bands for its spread, or else for the cohort's size."""
        ax, times = display.axes(ax), self.beliefs.index
        if self.spread is None:
            reach = 0.03 * (self.beliefs.to_numpy().max() or 1.0) * self.shares
            reach /= self.shares.to_numpy().max()
            bands, label = (
                [(self.beliefs - reach, self.beliefs + reach)],
                "band: size of the cohort",
            )
        else:
            bands = [(self.quantile(low), self.quantile(high)) for low, high in _BANDS]
            label = "mean; bands: middle 50 % and 90 %"
        for number, (name, belief) in enumerate(self.beliefs.items()):
            colour = display.PALETTE[number % len(display.PALETTE)]
            for low, high in bands:
                ax.fill_between(times, low[name], high[name], color=colour, alpha=0.25, lw=0)
            ax.plot(times, belief, color=colour, label=display.literal(name))
        ax.set(xlabel="time", ylabel=f"belief ({label})")
        ax.set_title(display.literal(self._title()))
        if len(self.beliefs.columns) <= _MOST_LINES_NAMED:
            ax.legend(frameon=False, fontsize="small")
        return ax

    def _title(self) -> str:
        return f"{self.game.name}, beliefs"

    def _summary(self) -> pd.DataFrame:
        highest = "highest belief" if self.spread is None else "highest mean belief"
        columns = {"share": self.shares.iloc[0], "prior": self.beliefs.iloc[0]}
        columns |= {highest: self.beliefs.max(), "at time": self.beliefs.idxmax()}
        return pd.DataFrame(columns).rename_axis(None)

    def __repr__(self) -> str:
        return f"{self._title()}\n{self._summary().map(display.shown).to_string(max_rows=20)}"

    def _repr_html_(self) -> str:
        return display.summary_html(self._title(), self._summary())


def belief_distribution(equilibrium: Equilibrium) -> BeliefDistribution:
    """The beliefs and the size of each cohort over time, when all play the equilibrium's policy.

    Raises
    ------
    InputError
        If the game hides no states, or nobody is ever in them.
    """
    model, shares = model_of(solved_game(equilibrium)), full(equilibrium).shares
    cohorts = required_cohorts(model)
    occupied = [n for n, cohort in enumerate(cohorts) if model.inhabited[list(cohort.states)].any()]
    if not occupied:
        raise InputError("Nobody starts in a hidden state, so nobody holds a belief. Add some.")
    names = pd.Index([cohorts[number].name for number in occupied], name="cohort")
    beliefs = beliefs_in(model, shares.to_numpy())[:, occupied]
    sizes = by_cohort(model, shares.to_numpy())[:, occupied]
    return BeliefDistribution(
        game=equilibrium.game,
        beliefs=pd.DataFrame(beliefs, shares.index, names),
        shares=pd.DataFrame(sizes, shares.index, names),
        spread=_spread(equilibrium, occupied) if model.beliefs_differ else None,
    )


def _spread(equilibrium: Equilibrium, occupied: list[int]) -> pd.DataFrame:
    model, times = model_of(equilibrium.game), equilibrium.shares.index
    n = _RESOLUTIONS[max(map(len, model.alike))]
    while True:
        try:
            crowd = population_under(model, equilibrium.policy, n, times.to_numpy(), monotone=True)
            break
        except GridTooLargeError:  # the steps shorten as the grid grows, so half of it is a quarter
            if (n := n // 2) < _COARSEST:
                raise
    masses: Floats = crowd.masses[np.searchsorted(crowd.mesh.times[:, 1], times)]
    parts, levels = {}, pd.Index(np.arange(n + 1) / n)
    for cohort in (required_cohorts(model)[number] for number in occupied):
        steps = np.rint(n * crowd.grid.beliefs[:, list(cohort.watched)].sum(axis=1))
        held = masses[..., list(cohort.states)].sum(axis=2) @ np.equal.outer(steps, range(n + 1))
        parts[cohort.name] = pd.DataFrame(np.maximum(held, 0.0), times, levels)
    return pd.concat(parts, axis=1, names=["cohort", "belief"])
