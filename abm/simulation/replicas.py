"""The result of playing a policy with N agents, many times over."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from abm.law.setup import Batch
from meanfield.arrays import Bools, Floats, Ints
from meanfield.beliefs.population import followed
from meanfield.dynamics.outcomes import times_among
from meanfield.finite.branching import minor_outbreak_limit
from meanfield.game import Game, model_of
from meanfield.game.infections import new_infections
from meanfield.networks.static.result import path_of
from meanfield.results import display
from meanfield.solver.event.result import EquilibriumWithEvent, mean_shares

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from meanfield.results.equilibrium import Equilibrium


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Replicas:
    """Independent runs of one population.

    Attributes
    ----------
    equilibrium
        The mean-field solution whose policy was played.
    events
        How many changes of state there were, in all replicas together.
    outcomes
        A row for each replica: the game's outcomes, `value`, `welfare`, `events` and
        `early_extinction`. `value` is missing if nobody starts in the focal state. A time that
        does not exist in a replica, as of a threshold that it never passes, is NaN.
    summary
        A row for each outcome: its `mean`, `sd`, the mean's standard error `se` and 95 % interval
        from `low` to `high`, and the `mean_field` prediction. Early extinctions are included.
        `share_defined` is the share of the replicas in which it is a number. For a time, the other
        columns are of those replicas.
    mean, sd
        The share in each state over time, across all replicas.
    paths
        The shares of the first few replicas, indexed by replica, time and state.
    move_names, move_counts
        How many moves of each name were made from each recording time to the next, indexed by
        replica, interval and name. They are of all replicas if `times` was given, and otherwise
        of those in `paths`.
    """

    equilibrium: Equilibrium
    n: int
    replicas: int
    seed: int
    engine: str
    events: int
    outcomes: pd.DataFrame
    summary: pd.DataFrame
    mean: pd.DataFrame
    sd: pd.DataFrame
    paths: Floats
    notes: tuple[str, ...] = ()
    move_names: tuple[str, ...] = ()
    move_counts: Ints = field(default_factory=lambda: np.zeros((0, 0, 0), dtype=np.int64))

    def to_frame(self) -> pd.DataFrame:
        """A row for each time and state: the replicas' `mean` and `sd`, and the `mean_field`."""
        tables = {"mean": self.mean, "sd": self.sd, "mean_field": self._mean_field()}
        rows = pd.MultiIndex.from_product([self.mean.index, self.mean], names=["time", "state"])
        columns = {name: np.ravel(table) for name, table in tables.items()}
        return pd.DataFrame(columns, index=rows).reset_index()

    def moves(self) -> pd.DataFrame:
        """The `count` of each `move`, by `replica` and interval from `start` to `end`."""
        replicas, intervals, names = np.indices(self.move_counts.shape).reshape(3, -1)
        times = self.mean.index.to_numpy()
        return pd.DataFrame(
            {
                "replica": replicas,
                "start": times[intervals],
                "end": times[intervals + 1],
                "move": pd.Categorical.from_codes(names, pd.Index(self.move_names, dtype=object)),
                "count": self.move_counts.ravel(),
            }
        )

    def _mean_field(self) -> Floats:
        """The ODE's shares. Away from the equilibrium's own times it is integrated anew."""
        shares, times, policy = self.equilibrium.shares, self.mean.index, self.equilibrium.policy
        if isinstance(self.equilibrium, EquilibriumWithEvent):
            return model_of(self.equilibrium.game).shown(
                mean_shares(self.equilibrium, times.to_numpy())
            )
        if times.isin(shares.index).all():
            return shares.loc[times].to_numpy()
        model = model_of(self.equilibrium.game)
        if not policy.reads_beliefs:
            return model.shown(path_of(self.equilibrium, times.to_numpy()))
        mesh = followed(model, policy, np.union1d(times, shares.index)).mesh
        return model.shown(mesh.at_edges(mesh.shares, times.to_numpy()).clip(0))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each health state: the replicas' mean, the middle 90 % of `paths`, and the ODE."""
        ax, model, times = display.axes(ax), model_of(self.equilibrium.game), self.mean.index
        health = display.by_health(model, np.eye(len(self.mean.columns)))
        mean, limit, paths = (
            np.asarray(shares) @ health for shares in (self.mean, self._mean_field(), self.paths)
        )
        for column, (label, colour) in enumerate(display.health_colours(model).items()):
            if len(paths) > 1:
                low, high = np.quantile(paths[:, :, column], [0.05, 0.95], axis=0)
                ax.fill_between(times, low, high, color=colour, alpha=0.2, linewidth=0)
            ax.plot(times, mean[:, column], color=colour, label=display.literal(label))
            ax.plot(times, limit[:, column], color=colour, linestyle="--", linewidth=1)
        ax.plot([], [], color="black", linestyle="--", linewidth=1, label="mean field")
        if len(paths) > 1:
            ax.fill_between([], [], color="black", alpha=0.15, lw=0, label="90 % of replicas")
        ax.set(xlabel="time", ylabel=display.share_label(model))
        ax.margins(x=0)
        ax.set_ylim(bottom=0)
        ax.set_title(display.literal(self._title()), fontsize="medium")
        ax.legend(frameon=False, ncols=2)
        return ax

    def _title(self) -> str:
        runs = f"{self.replicas:,} replica{'s' if self.replicas > 1 else ''}"
        return f"{self.equilibrium.game.name}: {runs} of N = {self.n:,}"

    def _shown(self) -> pd.DataFrame:
        complete = np.all(self.summary.get("share_defined", 1.0) == 1)
        return self.summary.drop(columns=["share_defined"] * bool(complete), errors="ignore")

    def _notes(self) -> list[str]:
        notes = [f"{self.events:,} events; {self.engine} engine; seed {self.seed}."]
        if extinct := int(self.outcomes["early_extinction"].sum()):
            had = " that they have" if "share_defined" in self._shown() else ""
            notes.append(
                f"The outbreak died out early in {extinct:,} of {self.replicas:,} replicas. "
                f"They count in every figure{had}."
            )
        return [*notes, *self.notes]

    def __repr__(self) -> str:
        table = self._shown().map(display.shown).rename_axis(None).to_string()
        return "\n".join([self._title(), table, *self._notes()])

    def _repr_html_(self) -> str:
        return display.summary_html(self._title(), self._shown(), self._notes())


def summary_of(outcomes: pd.DataFrame, equilibrium: Equilibrium) -> pd.DataFrame:
    """`Replicas.summary`, from a row of `outcomes` for each replica."""
    from scipy.special import stdtrit

    counts = outcomes.count()
    # A time is summed up where it exists. Any other NaN is a fault of its formula, and spreads.
    sound = (counts == len(outcomes)) | outcomes.columns.isin(times_among(equilibrium.game))
    with np.errstate(invalid="ignore"):
        mean, sd = outcomes.mean().where(sound), outcomes.std().where(sound)
    se = sd / np.sqrt(counts)
    reach = se * stdtrit(counts - 1, 0.975)
    limit = [equilibrium.outcomes.get(name, np.nan) for name in outcomes]
    columns = {"mean": mean, "sd": sd, "se": se, "low": mean - reach, "high": mean + reach}
    columns |= {"mean_field": limit, "share_defined": counts / len(outcomes)}
    return pd.DataFrame(columns).rename_axis("outcome")


def undefined_notes(outcomes: pd.DataFrame, game: Game) -> tuple[str, ...]:
    """A sentence for each outcome of the agents' `game` that some replicas lack."""
    total = len(outcomes)
    notes = [
        f"{name} is not a number in {missing:,} of {total:,} replicas, so it has no mean."
        for name in game.outcomes
        if name not in times_among(game) and (missing := int(outcomes[name].isna().sum()))
    ]
    return (*display.crossing_notes(outcomes[times_among(game)], "replicas"), *notes)


def early_extinction(equilibrium: Equilibrium, batch: Batch) -> Bools:
    """Which replicas end with nobody infected, after under a tenth of the ODE's new infections.

    None does where the ODE has no outbreak itself.
    """
    model, last = model_of(equilibrium.game), batch.counts[:, -1]
    ended = (last[:, model.infected].sum(axis=1) == 0) & model.infected.any()
    if not ended.any():
        return ended
    infections = batch.fired[:, np.flatnonzero(new_infections(model))].sum(axis=1)
    heads = last[0].sum() if model.space.source is None else last[0, model.space.source]
    return ended & (infections < minor_outbreak_limit(equilibrium) * heads)
