"""The result of a sweep, and its figures."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from meanfield.dynamics.outcomes import times_among
from meanfield.errors import InputError, one_of
from meanfield.game import Game, model_of
from meanfield.results import display

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LINES_NAMED = 12
_MOST_TICKS = 10
_MOST_ROWS_SHOWN = 30


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Sweep:
    """A game solved over a grid of parameters, or for each row of a table of them.

    Attributes
    ----------
    parameters
        The names of those that vary.
    table
        A row for each point: the parameters, the outcomes, `exploitability`, `converged`, and the
        `reason` if it did not. The outcomes of such a point are NaN, and so is a time that does
        not exist, as of a threshold that is never passed.
    paths
        A row for each solved point and time: the parameters, `time`, the share of each health
        state, each decision, and the `curves` that were asked for.
    is_table
        Whether the points were the rows of a table, such as draws, and so lie on no grid.
    """

    game: Game
    concept: str
    parameters: tuple[str, ...]
    table: pd.DataFrame
    paths: pd.DataFrame
    is_table: bool = False

    @property
    def has_heatmap(self) -> bool:
        return len(self.parameters) == 2 and not self.is_table

    def to_frame(self) -> pd.DataFrame:
        return self.table.copy()

    def plot(
        self, ax: Axes | None = None, *, outcome: str | None = None, kind: str | None = None
    ) -> Axes:
        """Draw an outcome, by default the first. Points that failed are marked with a cross.

        `kind` is "heatmap", the default for two parameters, or "lines": the outcome against the
        first parameter, with a line for each setting of the others. The rows of a table are not
        joined by lines.
        """
        outcomes = [n for n in self.table if n not in (*self.parameters, "converged", "reason")]
        outcome = one_of("outcome", outcome or outcomes[0], outcomes)
        kind = kind or ("heatmap" if self.has_heatmap else "lines")
        if one_of("kind of plot", kind, ("lines", "heatmap")) == "lines":
            return self._lines(display.axes(ax), outcome)
        if not self.has_heatmap:
            raise InputError("A heatmap needs a grid of two parameters. Use kind='lines'.")
        return self._heatmap(display.axes(ax), outcome)

    def plot_paths(self, ax: Axes | None = None, *, curve: str | None = None) -> Axes:
        """Draw a column of `paths` over time, a line a point. By default, the share infected."""
        model = model_of(self.game)
        curves = [name for name in self.paths if name not in (*self.parameters, "time")]
        if not curves:
            raise InputError("No point of this sweep was solved. Its table gives the reasons.")
        infected = [model.space.labels[state][0] for state in np.flatnonzero(model.infected)]
        curve = one_of("curve", curve or (infected or curves)[-1], curves)
        ax = display.axes(ax)
        if self.is_table:
            points = (self.paths["time"] == 0).cumsum()
            for _, path in self.paths.groupby(points):
                ax.plot(path["time"], path[curve], color=display.BLUE, alpha=0.2, linewidth=1)
        else:
            _draw_lines(ax, self.paths, "time", curve, list(self.parameters), marker="")
        is_share = curve in display.health_labels(model)
        return self._labelled(ax, "time", f"share in {curve}" if is_share else curve)

    def _lines(self, ax: Axes, outcome: str) -> Axes:
        across, *others = self.parameters
        if self.is_table:
            ax.plot(self.table[across], self.table[outcome], ".", color=display.BLUE)
        else:
            _draw_lines(ax, self.table.sort_values(across), across, outcome, others, marker="o")
        failed = self.table.loc[~self.table["converged"], across]
        _mark_failures(ax, failed, np.full(len(failed), 0.03), ax.get_xaxis_transform())
        return self._labelled(ax, across, outcome)

    def _heatmap(self, ax: Axes, outcome: str) -> Axes:
        up, across = self.parameters
        cells = self.table.pivot(index=up, columns=across, values=outcome)
        image = ax.imshow(cells.to_numpy(float), origin="lower", aspect="auto", cmap="viridis")
        ax.figure.colorbar(image, ax=ax, label=outcome)
        for axis, values in ((ax.xaxis, cells.columns), (ax.yaxis, cells.index)):
            places = range(0, len(values), -(-len(values) // _MOST_TICKS))
            axis.set_ticks(places, [f"{values[place]:.3g}" for place in places])
        ax.tick_params(axis="x", labelrotation=45)
        failed = self.table[~self.table["converged"]]
        places_across = cells.columns.get_indexer(failed[across])
        _mark_failures(ax, places_across, cells.index.get_indexer(failed[up]), ax.transData)
        ax.grid(False)
        return self._labelled(ax, across, up)

    def _labelled(self, ax: Axes, across: str, up: str) -> Axes:
        title = f"{self.game.name}, {self.concept} policy"
        ax.set(xlabel=across, ylabel=display.literal(up), title=display.literal(title))
        if ax.get_legend_handles_labels()[0]:
            ax.legend(frameon=bool(ax.images), fontsize="small")  # or its cross marks a cell
        return ax

    def _title(self) -> str:
        joined = (", " if self.is_table else " × ").join(self.parameters)
        return (
            f"{self.game.name} under {self.concept}, over {joined}: "
            f"{self.table['converged'].sum():,} of {len(self.table):,} points solved"
        )

    def _shown(self) -> pd.DataFrame:
        return self.table.drop(columns=["converged", "reason"]).head(_MOST_ROWS_SHOWN)

    def _notes(self) -> list[str]:
        failed = self.table[~self.table["converged"]]
        notes = [
            f"Not solved at {_setting(self.parameters, [row[p] for p in self.parameters])}: "
            f"{row['reason']}"
            for _, row in failed.head(5).iterrows()
        ]
        solved = self.table.loc[self.table["converged"], times_among(self.game)]
        notes += display.crossing_notes(solved, "solved points")
        if self.game.events:
            notes.append(
                "The outcomes are expectations over the date of the event. The paths are those "
                "while it has yet to come."
            )
        if len(self.table) > _MOST_ROWS_SHOWN or len(failed) > 5:
            notes.append("The rest is in the table.")
        return notes

    def __repr__(self) -> str:
        rows = self._shown().map(display.shown).to_string(index=False)
        return "\n".join([self._title(), rows, *self._notes()])

    def _repr_html_(self) -> str:
        return display.summary_html(self._title(), self._shown(), self._notes())


def _setting(names: Any, values: Any) -> str:
    return ", ".join(f"{name} = {value:.4g}" for name, value in zip(names, values, strict=True))


def _draw_lines(
    ax: Axes, rows: pd.DataFrame, across: str, up: str, by: list[str], marker: str
) -> None:
    """A line for each setting of the parameters `by`, from dark to light."""
    from matplotlib import colormaps

    groups = list(rows.groupby(by)) if by else [((), rows)]
    named = np.linspace(0, len(groups) - 1, min(len(groups), _MOST_LINES_NAMED)).round()
    for rank, (setting, group) in enumerate(groups):
        shade = colormaps["viridis"](0.9 * rank / max(len(groups) - 1, 1))
        label = _setting(by, setting) if rank in named else None
        colour = shade if by else display.BLUE
        ax.plot(group[across], group[up], color=colour, marker=marker, markersize=4, label=label)


def _mark_failures(ax: Axes, across: Any, up: Any, transform: Any) -> None:
    if len(across):
        ax.plot(across, up, "x", color=display.RED, transform=transform, label="not solved")
