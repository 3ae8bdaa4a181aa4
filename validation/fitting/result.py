"""The result of a fit, and its figures."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from meanfield.errors import InputError, one_of
from meanfield.game import Game
from meanfield.results import display
from meanfield.results.equilibrium import Equilibrium

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LINES_NAMED = 8
_USUAL_FALL = 1.92  # of the log-likelihood, at the ends of an interval that takes the ODE for true
_WIDE = 30.0  # a profile over more than this factor is drawn on a logarithmic axis


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fit:
    """A game fitted to data. Every interval is from `low` to `high`, at 95 %.

    Attributes
    ----------
    game, equilibrium
        The game with the estimates in it, and its solution.
    estimates
        A row for each parameter: its `value`, its interval, and a `status`. That is "settled",
        "one-sided" if the interval reaches a bound or infinity, "unsettled" if it does so on both
        sides, or "on a bound" if the estimate itself lies there.
    log_likelihood, aic
        Of the data around the mean field.
    outcomes, policy
        The mean field's outcomes, and each decision over time, with intervals from the `draws`.
    draws
        A row for each set of parameters that the data allow, which `meanfield.sweep` takes.
    series
        A row for each number of the data: its period from `start` to `time`, what was `observed`
        and `fitted`, the deviance `residual`, and the middle 95 % of what agents produce.
    profiles
        For each `parameter` and some of its values, the highest `log_likelihood`. The parameters
        of the noise are held while another moves, and the others while one of them does.
    checks
        Statistics of the residuals, against those of the data that agents produce.
    comparison
        A row for each concept that was fitted, the best first. All else is of that one.
    solves, failures
        At how many points a path was sought, and at how many of them none was found.
    day_zero
        The date of time 0, if the data have dates.
    """

    game: Game
    equilibrium: Equilibrium
    n: int
    replicas: int
    seed: int
    estimates: pd.DataFrame
    log_likelihood: float
    aic: float
    outcomes: pd.DataFrame
    policy: pd.DataFrame
    draws: pd.DataFrame
    series: pd.DataFrame
    profiles: pd.DataFrame
    checks: pd.DataFrame
    comparison: pd.DataFrame
    solves: int
    failures: int
    day_zero: str | None
    notes: tuple[str, ...]

    @property
    def concept(self) -> str:
        return self.equilibrium.concept

    @property
    def fits(self) -> bool:
        """Whether the data passed all the `checks`."""
        return bool(self.checks.passed.all())

    def to_frame(self) -> pd.DataFrame:
        return self.estimates.reset_index()

    def plot(self, ax: Axes | None = None, *, series: str | None = None) -> Axes:
        """Draw a series, by default the first, with the fit and the band of the agents' data."""
        name, rows = self._rows(series)
        ax = display.axes(ax)
        band: dict[str, Any] = {"color": display.BLUE, "alpha": 0.2, "linewidth": 0}
        ax.fill_between(rows.time, rows.low, rows.high, label="95 % of agents' data", **band)
        ax.plot(rows.time, rows.fitted, color=display.BLUE, label=f"fit, {self.concept}")
        ax.plot(rows.time, rows.observed, "o", color="black", markersize=3, label="data")
        bottom, top = ax.get_ylim()
        ax.set_ylim(bottom, top + 0.12 * (top - bottom))  # so that no key passes for a number
        ax.legend(frameon=False, ncols=3, loc="upper center", fontsize="small", columnspacing=1)
        return self._over_time(ax, name)

    def plot_residuals(self, ax: Axes | None = None, *, series: str | None = None) -> Axes:
        """Draw the deviance residuals of a series, by default the first."""
        name, rows = self._rows(series)
        ax = display.axes(ax)
        ax.axhline(0, color=display.GREY, linewidth=1)
        ax.vlines(rows.time, 0, rows.residual, color=display.BLUE, linewidth=1)
        ax.plot(rows.time, rows.residual, "o", color=display.BLUE, markersize=3)
        return self._over_time(ax, f"residual of {name}")

    def plot_profile(self, ax: Axes | None = None, *, parameter: str | None = None) -> Axes:
        """Draw the likelihood along a parameter, by default the first, with its interval."""
        from scipy.interpolate import pchip_interpolate

        name = one_of("parameter", parameter or self.estimates.index[0], self.estimates.index)
        ax, rows = display.axes(ax), self.profiles[self.profiles.parameter == name]
        value, low, high = self.estimates.loc[name, ["value", "low", "high"]]
        falls, places = self.log_likelihood - rows.log_likelihood.to_numpy(), rows.value.to_numpy()
        least = places[places > 0].min(initial=np.inf)
        if places[0] >= 0 and places[-1] > _WIDE * least:
            ax.set_xscale("log")
            falls, places = falls[places > 0], places[places > 0]
        else:
            ax.locator_params(axis="x", nbins=4)
        # The signed root of the fall is nearly straight, so few points draw the curve.
        roots = np.sign(places - value) * np.sqrt(np.maximum(falls, 0))
        along = np.log if ax.get_xscale() == "log" else np.asarray
        fine = np.unique(np.append(np.linspace(places[:-1], places[1:], 12), places))
        curve = pchip_interpolate(along(places), roots, along(fine)) if len(places) > 1 else roots
        ax.plot(fine, -np.square(curve), color=display.BLUE)
        ax.plot(places, -falls, "o", color=display.BLUE, markersize=3)
        ax.axhline(-_USUAL_FALL, color=display.GREY, linestyle="--", linewidth=1)
        limits = ax.get_xlim()
        left, right = np.clip([low, high], *limits)
        ax.axvspan(left, right, color=display.GREY, alpha=0.15, linewidth=0)
        at_ends = np.interp(along(np.clip([low, high], *places[[0, -1]])), along(places), roots)
        depth = max(1.3 * float(np.square(at_ends).max()), 2 * _USUAL_FALL)
        ax.set(xlim=limits, ylim=(-depth, max(0.08 * depth, -1.1 * falls.min())))
        ax.set(xlabel=name, ylabel="log-likelihood less its maximum")
        return ax

    def plot_policy(self, ax: Axes | None = None) -> Axes:
        """Draw each decision over time, with its interval."""
        if self.policy.empty:
            raise InputError("Nobody chooses anything in this game, so it has no policy to draw.")
        ax, decisions = display.axes(ax), self.policy.groupby("decision", sort=False)
        for number, (name, rows) in enumerate(decisions):
            colour = display.PALETTE[number % len(display.PALETTE)]
            ax.fill_between(rows.time, rows.low, rows.high, color=colour, alpha=0.2, linewidth=0)
            ax.plot(rows.time, rows.value, color=colour, label=name)
        if len(decisions) <= _MOST_LINES_NAMED:
            ax.legend(frameon=False)
        return self._over_time(ax, ", ".join(self.game.controls))

    def _rows(self, series: str | None) -> tuple[str, pd.DataFrame]:
        names = self.series.series.unique().tolist()
        name = one_of("series", series or names[0], names)
        return name, self.series[self.series.series == name]

    def _over_time(self, ax: Axes, quantity: str) -> Axes:
        since = f" since {self.day_zero}" if self.day_zero else ""
        ax.set(xlabel=f"time{since}", ylabel=quantity, title=display.literal(self._title()))
        return ax

    def _title(self) -> str:
        return f"{self.game.name} fitted under {self.concept}, N = {self.n:,}"

    def _likelihood(self) -> str:
        return f"Log-likelihood {self.log_likelihood:.3f}, AIC {self.aic:.2f}."

    def _shown(self) -> list[pd.DataFrame]:
        compared = [self.comparison.set_index("concept")] * (len(self.comparison) > 1)
        return [self.estimates, self.outcomes, *compared]

    def __repr__(self) -> str:
        tables = [one.map(display.shown).rename_axis(None).to_string() for one in self._shown()]
        return "\n\n".join([self._title(), *tables, "\n".join([self._likelihood(), *self.notes])])

    def _repr_html_(self) -> str:
        tables = (one.map(display.shown).to_html(border=0) for one in self._shown()[1:])
        first = display.summary_html(
            self._title(), self.estimates, [self._likelihood(), *self.notes]
        )
        return first + "".join(tables)

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = {"estimates": self.to_frame(), "outcomes": self.outcomes.reset_index()}
        tables |= {"behaviour": self.policy, "mean_field": self.equilibrium.to_frame()}
        names = ("draws", "series", "profiles", "checks", "comparison")
        return tables | {name: getattr(self, name) for name in names}

    def _report(self, page: Any, manifest: Mapping[str, Any]) -> None:
        from validation.fitting.page import report_fit  # imports Matplotlib

        report_fit(page, self, manifest)
