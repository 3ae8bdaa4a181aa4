"""What theory predicts for N agents when N is large."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from meanfield.finite.branching import Branching, minor_outbreak_limit
from meanfield.finite.expansion import expansion_of
from meanfield.finite.lattice import size_of_start
from meanfield.finite.limit import NoExpansionError, observed_model
from meanfield.finite.views import draw_paths, outcome_table, tidy_paths
from meanfield.game.counts import initial_counts
from meanfield.results import display
from meanfield.results.equilibrium import Equilibrium

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Approximation(display.Summarised):
    """The first corrections to the mean field among N agents.

    Where one does not hold, its numbers are NaN, its paths are None and `notes` says why.

    Attributes
    ----------
    mean
        By time and state: the mean field with its 1/N correction.
    sd, health_sd
        By time: the linear noise approximation, for the states and for the health states.
    rms, rms_infected
        The RMS distance of a run from the mean field: over all states, and of the infected share.
    outcomes
        By outcome: the corrected `mean`, the `sd` between runs and the `mean_field`.
    early_extinction
        The chance that the outbreak ends after under a tenth of the mean field's new infections.
    """

    equilibrium: Equilibrium
    n: int
    mean: pd.DataFrame | None
    sd: pd.DataFrame | None
    health_sd: pd.DataFrame | None
    rms: float
    rms_infected: float
    outcomes: pd.DataFrame
    early_extinction: float
    notes: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        """A row for each time and state: the mean and sd of its share, and the mean field."""
        return tidy_paths(self.equilibrium, self.mean, self.sd)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the corrected mean and its band over the mean field."""
        return draw_paths(self.equilibrium, self.mean, self.health_sd, self._summary()[0], ax)

    def _summary(self) -> tuple[str, dict[str, Any], tuple[str, ...]]:
        figures = {
            "RMS distance": self.rms,
            "of the infected share": self.rms_infected,
            "early extinction": self.early_extinction,
        } | {f"mean {name}": mean for name, mean in self.outcomes["mean"].dropna().items()}
        return f"{self.equilibrium.game.name}, expanded at N = {self.n:,}", figures, self.notes


def approximate(equilibrium: Equilibrium, n: int) -> Approximation:
    """Predict the noise, the bias and the early extinctions among `n` agents who play the policy.

    Parameters
    ----------
    equilibrium
        From `solve` or `score`, of a game in which agents know their own state.
    n
        The number of agents. The cost does not depend on it.
    """
    model, shares = observed_model(equilibrium), equilibrium.shares
    n, states = size_of_start(model, initial_counts(model, n)), np.eye(len(model.space))
    notes: list[str] = []
    mean = sd = health_sd = None
    rms = rms_infected = extinction = math.nan
    outcomes = dict.fromkeys(equilibrium.outcomes, (math.nan, math.nan))
    with _noting(notes):
        expansion = expansion_of(equilibrium)
        expansion.require(n)
        sd, health_sd = (
            pd.DataFrame(np.sqrt(expansion.variances(weights) / n), shares.index, list(columns))
            for weights, columns in (
                (model.shown(states), shares.columns),
                (display.by_health(model, states), display.health_labels(model)),
            )
        )
        rms, rms_infected = (
            expansion.rms(w) / math.sqrt(n) for w in (model.shown(states), model.infected)
        )
        if not model.infected.any():
            rms_infected = math.nan
            notes.append(
                'The game names no states as in infected = "I", so it has no infected share.'
            )
        outcomes |= _outcomes(equilibrium, n, notes)
        mean = pd.DataFrame(model.shown(expansion.mean(n)), shares.index, shares.columns)
    if limit := minor_outbreak_limit(equilibrium):
        with _noting(notes):
            extinction = Branching(equilibrium).chance(n, limit * n)
    elif model.infected.any():
        notes.append("The mean field has no outbreak, so none can end early.")
    return Approximation(
        equilibrium=equilibrium,
        n=n,
        mean=mean,
        sd=sd,
        health_sd=health_sd,
        rms=rms,
        rms_infected=rms_infected,
        outcomes=outcome_table(equilibrium, outcomes),
        early_extinction=extinction,
        notes=tuple(dict.fromkeys(notes)),
    )


def _outcomes(equilibrium: Equilibrium, n: int, notes: list[str]) -> dict[str, tuple[float, float]]:
    found = {}
    for name in (*equilibrium.game.outcomes, "value", "welfare"):
        with _noting(notes):
            expansion = expansion_of(equilibrium, name)
            expansion.require(n)
            sd = expansion.outcome_noise / math.sqrt(n)
            found[name] = (math.nan, sd)
            found[name] = (expansion.outcome_mean(n), sd)
    return found


@contextmanager
def _noting(notes: list[str]) -> Iterator[None]:
    """Stop at the first step that does not hold, and keep the reason."""
    try:
        yield
    except NoExpansionError as reason:
        notes.append(str(reason))
