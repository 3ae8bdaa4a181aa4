"""The result of solving a game with a public event, or of scoring a policy in it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from meanfield.arrays import Floats
from meanfield.dynamics.flow import shares_at, trace
from meanfield.dynamics.policy import Policy
from meanfield.errors import InputError, quoted
from meanfield.game import Game, model_of
from meanfield.results import display
from meanfield.results.assessment import assess
from meanfield.results.equilibrium import Equilibrium
from meanfield.results.stake import stake_of
from meanfield.solver.event.policy import policy_given
from meanfield.solver.event.timing import NEVER, Dates, game_given, timing_of
from meanfield.solver.remarks import trough_notes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FAN = 8  # paths that leave the one without the event
_MOST_FANNED = 12  # decisions; a fan for more would hide the rest of the picture


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class EquilibriumWithEvent(Equilibrium):
    """An `Equilibrium` of a game with a public event.

    Its `outcomes` are expectations over the event's date, and its gains are those of an agent who
    cannot foresee that. Its `shares`, `values` and `controls` hold while the event has yet to come.

    Attributes
    ----------
    by_date
        The outcomes if the event comes at each of some dates, and the `chance` that each date
        stands for. The date `inf` means that it does not come before the horizon.
    """

    by_date: pd.DataFrame
    _panels: Floats  # the edges from which those dates come
    _surprises: Floats  # by date and state, what the event's coming adds to the best value
    _response: Policy | None = None  # the best one while the event has yet to come, for a report

    def given(self, date: float | None) -> Equilibrium:
        """The ordinary result if the event comes at `date`, or with None if it never does.

        Agents play as they do without foresight. In the result's game the date is known from the
        start, so its exploitability includes what it is worth to know.
        """
        if date is not None and (
            isinstance(date, bool) or not isinstance(date, Real) or not float(date) >= 0
        ):
            raise InputError(f"The date must be a time from 0 on, or None, not {quoted(date)}.")
        when, (name,) = NEVER if date is None else float(date), self.game.events
        game = game_given(self.game, when)
        found = assess(game, policy_given(self.policy, game, when), "given")
        comes = f"comes at t = {when:g}" if when < game.horizon else "does not come"
        note = (
            f"Here {name} {comes}, which the agents did not know beforehand. The gains are those "
            "of one agent who did."
        )
        return replace(found, notes=(note, *found.notes, *trough_notes(found)))

    @cached_property
    def stake(self) -> float:
        """What is at stake for the focal agent, as for any `Equilibrium`, averaged over dates."""
        times, stakes = self.shares.index.to_numpy(), []
        for _, game, policy in self._branches(self.by_date.index.to_numpy()):
            mesh = trace(model_of(game), policy, times, tolerance=1e-6)
            stakes.append(
                stake_of(model_of(game), policy, times, mesh.at_edges(mesh.values, times))
            )
        return float(self.by_date["chance"] @ stakes)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each health state without the event, and a fan of paths that leave when it comes."""
        ax = self._while_awaited(super().plot, ax)
        for date, game, policy in self._branches(self._fanned_dates()):
            model, times = model_of(game), self._times_from(date)
            mesh = trace(model, policy, times, tolerance=1e-5)
            paths = display.by_health(model, mesh.at_edges(mesh.shares, times))
            for path, colour in zip(paths.T, display.health_colours(model).values(), strict=True):
                _draw_branch(ax, times, path, colour)
        return self._with_key(ax, display.share_label(model_of(self.game)))

    def plot_policy(self, ax: Axes | None = None) -> Axes:
        """Draw the decisions while the event has yet to come, and a fan of those after it."""
        ax, model = self._while_awaited(super().plot_policy, ax), model_of(self.game)
        if len(model.decisions) > _MOST_FANNED:
            ax.set_title(f"{ax.get_title()}, before {''.join(self.game.events)}")
            return ax
        colours, factors = display.health_colours(model), self._magnifications()
        for date, _, policy in self._branches(self._fanned_dates()):
            times = self._times_from(date)
            for decision, path in zip(model.decisions, policy(times).T, strict=True):
                colour = colours.get(model.space.labels[decision.states[0]][0], display.GREY)
                factor = factors.get(decision.name.partition("[")[0], 1)
                _draw_branch(ax, times, factor * path, colour)
        return self._with_key(ax, ax.get_ylabel())

    def _while_awaited(self, draw: Callable[[Axes], Axes], ax: Axes | None) -> Axes:
        """Lines without the event end where it is sure to have come."""
        ax, end = display.axes(ax), timing_of(self.game).end
        earlier = len(ax.lines)
        for line in draw(ax).lines[earlier:]:
            points = np.asarray(line.get_xydata())
            line.set_data(*points[points[:, 0] <= end].T)
        ax.relim()
        return ax

    def _branches(self, dates: Floats) -> Iterator[tuple[float, Game, Policy]]:
        for date in dates.tolist():
            game = game_given(self.game, date)
            yield date, game, policy_given(self.policy, game, date)

    def _fanned_dates(self) -> Floats:
        """Dates of `by_date` that split the chance of the event's coming about evenly."""
        chances = self.by_date["chance"].drop(NEVER, errors="ignore")
        if len(chances) <= _FAN:
            return chances.index.to_numpy()
        marks = (np.arange(_FAN) + 0.5) / _FAN * chances.sum()
        return np.unique(chances.index[np.searchsorted(chances.cumsum(), marks)])

    def _times_from(self, date: float) -> Floats:
        times = self.shares.index.to_numpy()
        return np.append(date, times[times > date])

    def _with_key(self, ax: Axes, quantity: str) -> Axes:
        (name,) = self.game.events
        ax.plot([], [], color="black", label=f"before {name}")
        _draw_branch(ax, np.zeros(0), np.zeros(0), "black", f"after {name}")
        if self._labelled(ax, quantity).get_legend():  # a fan leaves no room for it inside
            ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
        return ax


def dates_of(found: EquilibriumWithEvent) -> tuple[Dates, Floats]:
    """The dates of `by_date`, and by date and state what the event adds to the best value."""
    return Dates(timing_of(found.game), found._panels), found._surprises


def mean_shares(found: EquilibriumWithEvent, times: Floats) -> Floats:
    """The expectation over the date of the model's shares at `times`."""
    dates = dates_of(found)[0]
    branches = found._branches(np.append(NEVER, dates.times))
    paths = (shares_at(game, policy, times) for _, game, policy in branches)
    without = next(paths)
    mean = without.copy()
    for weights, path in zip(
        np.transpose(list(map(dates.weights_until, times))), paths, strict=True
    ):
        mean += weights[:, None] * (path - without)
    return mean.clip(0)


def _draw_branch(ax: Axes, times: Floats, path: Floats, colour: str, label: str = "") -> None:
    start: dict[str, Any] = {"marker": "o", "markersize": 2.5, "markevery": slice(1)}
    ax.plot(times, path, color=colour, linewidth=0.8, alpha=0.55, label=label or None, **start)
