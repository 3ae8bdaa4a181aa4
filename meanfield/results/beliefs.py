"""Who believes what, over time.

Each cohort holds one belief at each time, so the distribution of beliefs is a few moving atoms.
They solve the Fokker–Planck equation exactly, with none of a grid's numerical diffusion.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from meanfield.beliefs.cohorts import beliefs_in, by_cohort, required_cohorts
from meanfield.errors import InputError
from meanfield.game import Game, model_of
from meanfield.results import display
from meanfield.results.equilibrium import Equilibrium, solved_game

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LINES_NAMED = 12


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BeliefDistribution:
    """The beliefs of those who do not know their state.

    Attributes
    ----------
    beliefs
        By time and cohort: the chance, as its agents see it, of being in the infected one of their
        two states (or in the later one, if both or neither are infected).
    shares
        By time and cohort: the share of the population that holds that belief.
    """

    game: Game
    beliefs: pd.DataFrame
    shares: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        """A row for each time and cohort: its `belief` and its `share` of the population."""
        rows = pd.MultiIndex.from_product(self.beliefs.axes)
        columns = {"belief": self.beliefs, "share": self.shares}
        return pd.DataFrame(
            {name: table.to_numpy().ravel() for name, table in columns.items()}, index=rows
        ).reset_index()

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each cohort's belief, in a band as wide as the cohort is large."""
        ax, times = display.axes(ax), self.beliefs.index
        widest = 0.03 * (self.beliefs.to_numpy().max() or 1.0) / self.shares.to_numpy().max()
        for number, (name, belief) in enumerate(self.beliefs.items()):
            colour = display.PALETTE[number % len(display.PALETTE)]
            reach = widest * self.shares[name]
            ax.fill_between(times, belief - reach, belief + reach, color=colour, alpha=0.25, lw=0)
            ax.plot(times, belief, color=colour, label=display.literal(name))
        ax.set(xlabel="time", ylabel="belief (band: size of the cohort)")
        ax.set_title(display.literal(self._title()))
        if len(self.beliefs.columns) <= _MOST_LINES_NAMED:
            ax.legend(frameon=False, fontsize="small")
        return ax

    def _title(self) -> str:
        return f"{self.game.name}, beliefs"

    def _summary(self) -> pd.DataFrame:
        columns = {"share": self.shares.iloc[0], "prior": self.beliefs.iloc[0]}
        columns |= {"highest belief": self.beliefs.max(), "at time": self.beliefs.idxmax()}
        return pd.DataFrame(columns).rename_axis(None)

    def __repr__(self) -> str:
        return f"{self._title()}\n{self._summary().map(display.shown).to_string(max_rows=20)}"

    def _repr_html_(self) -> str:
        return display.summary_html(self._title(), self._summary())


def belief_distribution(equilibrium: Equilibrium) -> BeliefDistribution:
    """The belief and the size of each cohort over time, when all play the equilibrium's policy.

    Raises
    ------
    InputError
        If the game hides no states, or nobody starts in them.
    """
    model, shares = model_of(solved_game(equilibrium)), equilibrium.shares
    cohorts = required_cohorts(model)
    occupied = [number for number, cohort in enumerate(cohorts) if cohort.share > 0]
    if not occupied:
        raise InputError("Nobody starts in a hidden state, so nobody holds a belief. Add some.")
    names = pd.Index([cohorts[number].name for number in occupied], name="cohort")
    beliefs = beliefs_in(model, shares.to_numpy())[:, occupied]
    sizes = by_cohort(model, shares.to_numpy()).sum(axis=-1)[:, occupied]
    return BeliefDistribution(
        game=equilibrium.game,
        beliefs=pd.DataFrame(beliefs, shares.index, names),
        shares=pd.DataFrame(sizes, shares.index, names),
    )
