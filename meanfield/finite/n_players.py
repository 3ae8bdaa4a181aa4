"""The equilibrium of the N-player game itself, and how far it is from the mean field's."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from meanfield.arrays import Floats
from meanfield.errors import ConvergenceError, InputError, one_of, quoted
from meanfield.finite.backward import values_and_best
from meanfield.finite.budget import affordable_lattice
from meanfield.finite.census import census
from meanfield.finite.exact_solution import at_start, payoffs
from meanfield.finite.limit import observed_model
from meanfield.finite.markov_perfect import closed_loop, deciders, markov_perfect
from meanfield.finite.views import outcome_table
from meanfield.game import model_of
from meanfield.numerics.times import merged
from meanfield.results import display
from meanfield.results.equilibrium import Equilibrium

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_UNKNOWNS = 50_000  # the policy is kept for every one of them, at every time
_TOLERANCE = 1e-4  # of the exploitability, as a share of the largest value
_FINER = (1, 4)  # the cells tried, as multiples of the mean field's grid
_MOST_CONTROLS = 4e7


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class NPlayerEquilibrium(display.Summarised):
    """A symmetric Markov-perfect equilibrium of N players. `choices` reads its policy.

    Attributes
    ----------
    value, value_gap
        The focal agent's expected payoff, and that less the mean field's.
    exploitability
        The most that a best response gains from time 0, in any state and at any counts.
    policy_distance
        The RMS difference from the mean-field policy, over time, outbreaks and choosing agents.
    outcomes
        By outcome: `mean`, `sd` and `mean_field`. Extremes such as a peak are left out.
    mean, sd
        By time and state, of the shares.
    play
        By time and decision: the `mean` and `sd` of what agents choose, and the `mean_field`.
    times, counts, controls
        The policy. `controls` is indexed by time, row of `counts` and decision. Players see how
        many are in each stage of a state, so `counts` and `choices` tell the stages apart.
    """

    equilibrium: Equilibrium
    n: int
    value: float
    value_gap: float
    exploitability: float
    policy_distance: float
    outcomes: pd.DataFrame
    mean: pd.DataFrame
    sd: pd.DataFrame
    play: pd.DataFrame
    times: Floats
    counts: pd.DataFrame
    controls: Floats

    def choices(self, time: float, counts: Mapping[str, int]) -> pd.Series:
        """What agents choose at `time`, given the number in each occupied state. NaN for nobody."""
        model = model_of(self.equilibrium.game)
        if not 0 <= time <= model.horizon:
            raise InputError(f"The time must lie between 0 and the horizon, {model.horizon:g}.")
        wanted = dict.fromkeys(self.counts.columns, 0)
        wanted |= {one_of("state", name, wanted): agents for name, agents in counts.items()}
        rows = np.flatnonzero((self.counts == list(wanted.values())).all(axis=1))
        if not len(rows):
            raise InputError(
                f"These {self.n} agents cannot be placed as {quoted(dict(counts))}. Give whole "
                f"numbers that sum to {self.n}, as in a row of `counts`."
            )
        chosen = closed_loop(self.times, self.controls[:, rows[0]])(time)
        occupied = [wanted.get(model.space.names[d.states[0]], 0) > 0 for d in model.decisions]
        return pd.Series(chosen, list(self.equilibrium.policy.names)).where(occupied)

    def to_frame(self) -> pd.DataFrame:
        return self.play.copy()

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw what agents choose, with a band of one sd, over the mean-field policy."""
        ax, model = display.axes(ax), model_of(self.equilibrium.game)
        colours = display.health_colours(model)
        for decision in model.decisions:
            rows = self.play[self.play.decision == decision.name]
            colour = colours[model.space.labels[decision.states[0]][0]]
            ax.plot(rows.time, rows.mean_field, "--", color=colour, linewidth=1)
            ax.plot(rows.time, rows["mean"], color=colour, label=decision.name)
            band = (rows["mean"] - rows.sd, rows["mean"] + rows.sd)
            ax.fill_between(rows.time, *band, color=colour, alpha=0.18, linewidth=0)
        ax.plot([], [], "--", color=display.GREY, linewidth=1, label="mean field")
        title = display.literal(self._summary()[0])
        ax.set(xlabel="time", ylabel="control (mean ± sd)", title=title)
        ax.legend(frameon=False)
        return ax

    def _summary(self) -> tuple[str, dict[str, Any], tuple[str, ...]]:
        figures = {
            "value": self.value,
            "less the mean field's": self.value_gap,
            "RMS distance from its policy": self.policy_distance,
            "exploitability": self.exploitability,
        }
        return f"{self.equilibrium.game.name}, equilibrium of N = {self.n:,} players", figures, ()


def n_player_equilibrium(equilibrium: Equilibrium, n: int) -> NPlayerEquilibrium:
    """Solve the game among `n` players who see the counts, and compare it with `equilibrium`.

    Parameters
    ----------
    equilibrium
        The mean-field solution, of a game in which agents know their own state.
    n
        The number of players. The vectors of counts times the inhabited states may come to
        50,000: N = 181 for SIR, and 40 for SIRD.

    Raises
    ------
    ConvergenceError
        If a best response to what was found gains more than 10⁻⁴ of the largest value.
    """
    model, policy = observed_model(equilibrium), equilibrium.policy
    grid = equilibrium.shares.index.to_numpy()
    lattice = affordable_lattice(model, policy, n, grid, MOST_UNKNOWNS, work=3)
    agents = deciders(model, lattice)
    if not agents.any():
        raise InputError("Nobody in this game has a choice to make. Use exact for its outcomes.")
    # A row on each side of a jump keeps it from being smeared over a cell.
    astride = np.add.outer(model.breakpoints[1:-1], model.horizon * np.array([-1e-9, 1e-9]))
    for finer in _FINER:
        times = merged(astride.ravel(), np.linspace(0, model.horizon, finer * (len(grid) - 1) + 1))
        controls = markov_perfect(model, lattice, policy, times)
        crowd = closed_loop(times, controls)
        values, best = values_and_best(model, lattice, crowd, times)
        exploitability = max(float(np.nanmax(best - values)), 0.0)
        allowed = _TOLERANCE * float(np.nanmax(np.abs(values)))
        if exploitability <= allowed or controls.size * _FINER[-1] > _MOST_CONTROLS:
            break
    if exploitability > allowed:
        raise ConvergenceError(
            f"No symmetric equilibrium was found among N = {n:,}: a best response still gains "
            f"{exploitability:.3g}. There may be none in pure controls; exact still applies."
        )

    sums = []  # over the agents who make each decision: 1, the gap to the mean field, its square

    def watch(time: float, chances: Floats) -> None:
        gaps = crowd(time) - policy(time)
        sums.append([chances @ (agents * gaps**power) for power in range(3)])

    found = census(equilibrium, lattice, crowd, times, watch)
    outcomes = found.outcomes | payoffs(model, lattice, at_start(model, lattice, values))
    counts = lattice.counts @ np.eye(len(model.space), dtype=np.int64)[lattice.compartments.states]
    seen = pd.Index(model.space.names[: model.space.stocks.stop], name="state")
    choosing, gap, square = np.stack(sums, axis=1)
    controls.flags.writeable = times.flags.writeable = False
    return NPlayerEquilibrium(
        equilibrium=equilibrium,
        n=int(n),
        value=outcomes["value"][0],
        value_gap=outcomes["value"][0] - equilibrium.outcomes["value"],
        exploitability=exploitability,
        policy_distance=float(np.sqrt(square.sum() / max(choosing.sum(), 1e-300))),
        outcomes=outcome_table(equilibrium, outcomes),
        mean=found.mean,
        sd=found.sd,
        play=_play(equilibrium, choosing, gap, square),
        times=times,
        counts=pd.DataFrame(counts[:, : len(seen)], columns=seen),
        controls=controls,
    )


def _play(equilibrium: Equilibrium, agents: Floats, gap: Floats, square: Floats) -> pd.DataFrame:
    times, names = equilibrium.shares.index.to_numpy(), equilibrium.policy.names
    gap, square = np.array([gap, square]) / np.where(agents > 1e-9, agents, np.nan)
    mean_field = equilibrium.policy(times)
    return pd.DataFrame(
        {
            "time": np.repeat(times, len(names)),
            "decision": np.tile(names, len(times)),
            "mean": (mean_field + gap).ravel(),
            "sd": np.sqrt(np.maximum(square - gap**2, 0)).ravel(),
            "mean_field": mean_field.ravel(),
        }
    )
