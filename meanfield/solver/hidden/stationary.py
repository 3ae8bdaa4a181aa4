"""The best choice at every belief, in a world that does not change.

With the filter's drift f, the rate e of leaving the hidden states and the income g, both averaged
under the belief a, the value solves

    (discount + e(a, u)) φ(a) = g(a, u) + f(a, u) φ′(a),   with u the best choice at a.

Upwind differences make this a Markov decision process on the grid, which policy iteration solves
exactly. The error is in proportion to the grid's spacing, and zero where φ is a straight line.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from meanfield.arrays import Floats
from meanfield.beliefs.cohorts import (
    Cohort,
    coefficient_kernels,
    linear_decisions,
    required_cohorts,
)
from meanfield.dynamics.equations import bounds, chooser_for, value_slopes
from meanfield.errors import ConvergenceError, InputError
from meanfield.game import Game, model_of
from meanfield.game.model import Model
from meanfield.numerics.argmax import choose_all
from meanfield.results import display
from meanfield.symbolic.graph import slots_read
from meanfield.symbolic.layout import pack
from meanfield.symbolic.native import evaluate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GRIDS = (40, 400, 4_000, 20_000)  # each starts from the last one's answer; the table has 400 cells
_MOST_CHOICES = 101
_MOST_ROUNDS = 500


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Stationary:
    """An agent's value and best choice at each belief, for ever.

    Attributes
    ----------
    threshold
        The least belief from which on the focal cohort's first control is in the lower half of its
        range: 0 if it always is, and 1 if it never is.
    value
        The focal cohort's value at belief 0.
    table
        A row for each cohort and belief, with the value and a column for each control.
    """

    game: Game
    threshold: float
    value: float
    table: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        return self.table.copy()

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the value against the belief, and mark the threshold."""
        ax = display.axes(ax)
        for number, (name, rows) in enumerate(self.table.groupby("cohort", sort=False)):
            colour = display.PALETTE[number % len(display.PALETTE)]
            ax.plot(rows["belief"], rows["value"], color=colour, label=name)
        ax.axvline(self.threshold, color=display.GREY, linestyle=":", label="threshold")
        ax.set(xlabel="belief", ylabel="value", title=display.literal(self._title()))
        ax.legend(frameon=False)
        return ax

    def _title(self) -> str:
        return f"{self.game.name}, stationary policy"

    def _figures(self) -> dict[str, Any]:
        return {"threshold": self.threshold, "value": self.value}

    def __repr__(self) -> str:
        return display.summary_text(self._title(), self._figures())

    def _repr_html_(self) -> str:
        return display.summary_html(self._title(), self._figures())


def is_stationary(model: Model) -> bool:
    """Whether the future is discounted, and nothing that an agent faces changes."""
    layout = model.layout
    changing = {layout.time, *range(layout.shares, layout.values), *range(layout.crowd, layout.own)}
    return model.discount > 0 and not changing & slots_read(value_slopes(model) + bounds(model))


def has_one_number_beliefs(model: Model) -> bool:
    """Whether a belief is one number that moves without jumps, as the grid here needs."""
    return max(map(len, model.alike)) == 2 and not model.beliefs_differ


def solve_stationary(game: Game) -> Stationary:
    """Solve the infinite-horizon problem of one agent who cannot tell some states apart.

    Raises
    ------
    InputError
        If no states are hidden, the discount is 0, or a rate or a reward depends on the time or
        on the population.
    """
    model = model_of(game)
    cohorts = required_cohorts(model)
    if not has_one_number_beliefs(model):
        raise InputError(
            "The stationary solver takes two states that look alike, with no signals and no "
            "transition into them. Use meanfield.solve(game) with a long horizon."
        )
    if not is_stationary(model):
        raise InputError(
            f"{game.name!r} is not stationary. That needs a discount above 0, and rates, rewards "
            "and bounds that read neither t nor the population. Use meanfield.solve(game)."
        )
    inputs, tables, thresholds = _with_observed_values(model), [], []
    low, high = np.split(evaluate(model.kernel(bounds), inputs), 2)
    for cohort in cohorts:
        beliefs, phi, controls = _solve_cohort(model, cohort, inputs, low, high)
        names = [model.decisions[d].name.partition("[")[0] for d in cohort.decisions]
        columns = {"cohort": cohort.name, "belief": beliefs, "value": phi}
        for name, control in zip(names, controls.T, strict=True):
            columns[f"control {name}" if name in columns else name] = control
        tables.append(pd.DataFrame(columns).iloc[:: _GRIDS[-1] // 400])
        upper = (controls > (low + high)[list(cohort.decisions)] / 2)[:, :1].any(axis=1)
        thresholds.append(min(beliefs[upper][-1] + beliefs[1] / 2, 1.0) if upper.any() else 0.0)
    focal = next((k for k, cohort in enumerate(cohorts) if model.focal in cohort.states), 0)
    return Stationary(
        game=game,
        threshold=float(thresholds[focal]),
        value=float(tables[focal]["value"].iloc[0]) + 0.0,
        table=pd.concat(tables, ignore_index=True),
    )


def _with_observed_values(model: Model) -> Floats:
    """A kernel input that holds the values of the states that an agent sees."""
    layout, slope = model.layout, model.kernel(value_slopes)
    inputs = pack(layout, 0.0, model.initial)
    values = inputs[layout.values : layout.crowd]
    for _ in range(_MOST_ROUNDS):
        choose_all(chooser_for(model), inputs)
        # The slopes are affine in the values, so a unit step in each gives the whole system.
        probes = inputs + np.eye(layout.size)[layout.values : layout.crowd]
        here = evaluate(slope, inputs)
        change = np.linalg.solve((evaluate(slope, probes) - here).T, -here)
        values += change
        seen = [len(states) == 1 for states in model.alike]
        if np.abs(change[seen]).max(initial=0.0) <= 1e-10 * np.abs(values).max():
            return inputs
    raise ConvergenceError("The stationary values did not settle.")


def _solve_cohort(
    model: Model, cohort: Cohort, inputs: Floats, low: Floats, high: Floats
) -> tuple[Floats, Floats, Floats]:
    """The beliefs, and the value and the best controls at each."""
    curved = int((~linear_decisions(model)[list(cohort.decisions)]).sum())
    levels = max(3, int(_MOST_CHOICES ** (1 / max(curved, 1))))
    ranges = [
        np.linspace(low[d], high[d], 2 if linear_decisions(model)[d] else levels)
        for d in cohort.decisions
    ]
    trials = np.array(list(product(*ranges)))
    rows = np.tile(inputs, (len(trials), 1))
    rows[:, model.layout.own + np.array(cohort.decisions, dtype=int)] = trials
    found = evaluate(coefficient_kernels(model)[cohort.name], rows)
    possible = np.isfinite(found).all(axis=1)
    beliefs, phi = np.array([0.0, 1.0]), np.zeros(2)
    for cells in _GRIDS:
        finer = np.linspace(0, 1, cells + 1)
        beliefs, guess = finer, np.interp(finer, beliefs, phi)
        phi, choices = _iterate(found[possible], beliefs, guess, model.discount)
    return beliefs, phi, trials[possible][choices]


def _iterate(found: Floats, beliefs: Floats, phi: Floats, discount: float) -> tuple[Floats, Any]:
    from scipy.linalg import solve_banded

    leave_first, rise, income_first, fall, leave_second, income_second = found.T
    a, places = beliefs[:, None], np.arange(len(beliefs))
    drift = ((1 - a) * (rise - a * (leave_second - leave_first)) - a * fall) / beliefs[1]
    up, down = np.maximum(drift, 0), np.maximum(-drift, 0)
    decay = discount + leave_first + a * (leave_second - leave_first)
    income = income_first + a * (income_second - income_first)
    for _ in range(_MOST_ROUNDS):
        steps = np.diff(phi, prepend=phi[0], append=phi[-1])[:, None]
        growth = income - decay * phi[:, None] + up * steps[1:] - down * steps[:-1]
        taken = places, growth.argmax(axis=1)
        bands = [-np.roll(up[taken], 1), (decay + up + down)[taken], -np.roll(down[taken], -1)]
        before, phi = phi, solve_banded((1, 1), bands, income[taken])
        if np.abs(phi - before).max() <= 1e-10 * np.abs(phi).max():
            return phi, taken[1]
    raise ConvergenceError("The stationary policy over beliefs did not settle.")
