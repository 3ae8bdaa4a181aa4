"""N agents who play the mean-field policy, solved without sampling."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from meanfield.arrays import Floats, frozen
from meanfield.dynamics.carriers import unlisted_notes
from meanfield.finite.backward import values_and_best
from meanfield.finite.budget import MOST_UNKNOWNS, affordable_lattice
from meanfield.finite.census import census, mean_and_sd
from meanfield.finite.lattice import Lattice, compartments_of, lattice_of, size_of
from meanfield.finite.lattice_inputs import open_loop, policy_edges
from meanfield.finite.limit import observed_model
from meanfield.finite.views import draw_paths, outcome_table, tidy_paths
from meanfield.game.counts import initial_counts
from meanfield.game.model import Model
from meanfield.results import display
from meanfield.results.equilibrium import Equilibrium

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Exact(display.Summarised):
    """What happens among N agents who play a policy, and what one could gain by leaving it.

    Attributes
    ----------
    value, best_gain
        The focal agent's expected payoff, and what it gains by the best response that sees the
        counts. NaN if nobody starts in the focal state.
    gains, exploitability
        That gain from each state occupied at the start, and the largest: the ε of ε-Nash.
    final_size_mean, final_size_sd, final_size_pmf
        Of the share that is ever infected. The pmf is indexed by their number.
    outcomes
        By outcome: `mean`, `sd` and `mean_field`. Extremes such as a peak are left out.
    laws
        For each outcome that is a `final` quantity, the chance of each value.
    mean, sd, health_sd
        By time: the shares of the states, and the sd of those and of the health states' shares.
    points
        How many vectors of counts there are.
    """

    equilibrium: Equilibrium
    n: int
    value: float
    best_gain: float
    gains: pd.Series
    exploitability: float
    final_size_mean: float
    final_size_sd: float
    final_size_pmf: Floats
    outcomes: pd.DataFrame
    laws: Mapping[str, pd.Series]
    mean: pd.DataFrame
    sd: pd.DataFrame
    health_sd: pd.DataFrame
    points: int
    notes: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        """A row for each time and state: the mean and sd of its share, and the mean field."""
        return tidy_paths(self.equilibrium, self.mean, self.sd)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the mean paths over the mean field."""
        return draw_paths(self.equilibrium, self.mean, self.health_sd, self._title(), ax)

    def plot_final_size(self, ax: Axes | None = None) -> Axes:
        """Draw the law of the number ever infected."""
        ax, chances = display.axes(ax), self.final_size_pmf
        ax.bar(np.arange(len(chances)), chances, color=display.RED)
        ax.set(xlabel="agents ever infected", ylabel="chance", title=display.literal(self._title()))
        return ax

    def _title(self) -> str:
        return f"{self.equilibrium.game.name}, exactly, among N = {self.n:,}"

    def _summary(self) -> tuple[str, dict[str, Any], tuple[str, ...]]:
        figures = {
            "value": self.value,
            "value in the mean field": self.equilibrium.outcomes["value"],
            "gain of the best response": self.best_gain,
            "exploitability": self.exploitability,
            "share ever infected, mean": self.final_size_mean,
            "share ever infected, sd": self.final_size_sd,
            "vectors of counts": self.points,
        }
        return self._title(), figures, self.notes


def exact(equilibrium: Equilibrium, n: int) -> Exact:
    """Solve the master equation of `n` agents who play the policy, and one agent's best response.

    Parameters
    ----------
    equilibrium
        From `solve` or `score`, of a game in which agents know their own state.
    n
        The number of agents. The vectors of counts times the inhabited states may come to a
        million: N = 814 for SIR, and 112 for SIRD. More raises `InputError` at once, and so
        does a game that needs too many time steps. A wait of minutes is logged beforehand.
    """
    model, policy = observed_model(equilibrium), equilibrium.policy
    edges, crowd = policy_edges(model, policy), open_loop(policy)
    lattice = affordable_lattice(model, policy, n, edges)
    start = initial_counts(model, n)
    n = lattice.compartments.n
    values, best = (
        at_start(model, lattice, v) for v in values_and_best(model, lattice, crowd, edges)
    )
    gained = (best - values).clip(lower=0)

    remembering = compartments_of(model, start, remember=True)
    remembered = bool(model.game.infected) and size_of(remembering) <= MOST_UNKNOWNS
    counted = lattice_of(remembering) if remembered else lattice
    found = census(equilibrium, counted, crowd, edges)
    ever = counted.counts @ counted.compartments.ever_infected
    pmf = (
        np.bincount(ever, found.last, start[: model.space.people].sum() + 1)
        if remembered
        else np.empty(0)
    )
    mean, sd = mean_and_sd(pd.Series(pmf, np.arange(len(pmf)) / n)) if remembered else (np.nan,) * 2

    gains = _shown_gains(model, gained)
    focal, notes = model.space.names[model.focal], list(unlisted_notes(model))
    if focal not in values:
        notes.append(f"Among so few, nobody starts in the focal state, {focal}.")
    if not model.game.infected:
        notes.append('The game names no states as in infected = "I", so there is no final size.')
    elif not remembered:
        notes.append(
            "Counting who was ever infected would take more than the limit of "
            f"{MOST_UNKNOWNS:,} vectors of counts, so there is no final size. Use a smaller N."
        )
    elif abs(found.outcomes.get("final_size", [mean])[0] - mean) > 1e-9:
        notes.append("The game's own final_size is not the share ever infected; see `outcomes`.")
    return Exact(
        equilibrium=equilibrium,
        n=n,
        value=float(values.get(focal, np.nan)),
        best_gain=float(gained.get(focal, np.nan)),
        gains=gains,
        exploitability=float(gains.max()),
        final_size_mean=mean,
        final_size_sd=sd,
        final_size_pmf=frozen(pmf),
        outcomes=outcome_table(equilibrium, found.outcomes | payoffs(model, lattice, values)),
        laws=found.laws,
        mean=found.mean,
        sd=found.sd,
        health_sd=found.health_sd,
        points=len(lattice.counts),
        notes=tuple(notes),
    )


def _shown_gains(model: Model, gains: pd.Series) -> pd.Series:
    """For the author's states of people. A state with stages has the largest gain among them."""
    people = {
        model.space.names[state]: name
        for name, states in zip(model.shown.names, model.shown.members, strict=True)
        for state in states
        if state < model.space.people
    }
    return gains.groupby(people, sort=False).max().rename("gain").rename_axis("state")


def at_start(model: Model, lattice: Lattice, values: Floats) -> pd.Series:
    """The values at the starting counts, for each state that is occupied then."""
    occupied = lattice.compartments.start > 0
    names = [model.space.names[state] for state in lattice.compartments.states[occupied]]
    return pd.Series(values[occupied, lattice.start], pd.Index(names, name="state"))


def payoffs(model: Model, lattice: Lattice, values: pd.Series) -> dict[str, tuple[float, float]]:
    """`value` and `welfare`, as the rows of a table of outcomes."""
    agents = lattice.compartments.start
    return {
        "value": (float(values.get(model.space.names[model.focal], np.nan)), np.nan),
        "welfare": (float(values.to_numpy() @ agents[agents > 0]) / lattice.compartments.n, np.nan),
    }
