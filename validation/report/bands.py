"""The replicas' band over the deterministic path."""

from __future__ import annotations

import numpy as np
import seaborn as sns
from matplotlib.axes import Axes

from meanfield.game import model_of
from meanfield.results.display import axes, health_colours
from validation.results.evidence import Evidence

_NORMAL_90 = 1.6449  # half the width of the central 90 % of a normal law, in standard deviations


def draw_bands(study: Evidence, n: int, ax: Axes | None = None, *, legend: bool = True) -> Axes:
    ax, paths = axes(ax), study.convergence.paths
    paths, colours = paths[paths.n == n], health_colours(model_of(study.equilibrium.game))
    sns.lineplot(
        paths,
        x="time",
        y="limit",
        hue="state",
        palette=colours,
        estimator=None,
        legend=legend,
        ax=ax,
    )
    for state, rows in paths.groupby("state", sort=False):
        ax.fill_between(rows.time, rows.low, rows.high, color=colours[state], alpha=0.25, lw=0)
        if study.predicted_sd is not None and n >= study.predicted_from:
            reach = _NORMAL_90 * study.predicted_sd[state].to_numpy() / np.sqrt(n)
            for edge in (rows.limit - reach, rows.limit + reach):
                ax.plot(
                    rows.time, edge.clip(0, 1), color=colours[state], linestyle=":", linewidth=1
                )
    ax.set(xlabel="time", ylabel="share of the population", title=f"N = {n:,}")
    if legend:
        sns.move_legend(ax, "upper left", bbox_to_anchor=(1, 1), frameon=False, title=None)
    return ax
