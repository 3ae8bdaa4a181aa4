"""The replicas' band over the deterministic path."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from meanfield.game import model_of
from meanfield.results.display import axes, health_colours, literal, share_label
from validation.results.evidence import Evidence

_NORMAL_90 = 1.6449  # half the width of the central 90 % of a normal law, in standard deviations


def draw_bands(study: Evidence, n: int, ax: Axes | None = None) -> Axes:
    game, paths = study.equilibrium.game, study.convergence.paths
    ax, colours = axes(ax), health_colours(model_of(game))
    for state, rows in paths[paths.n == n].groupby("state", sort=False):
        colour = colours[state]
        ax.plot(rows.time, rows.limit, color=colour, label=literal(state))
        ax.fill_between(rows.time, rows.low, rows.high, color=colour, alpha=0.25, lw=0)
        if study.predicted_sd is not None and n >= study.predicted_from:
            reach = _NORMAL_90 * study.predicted_sd[state].to_numpy() / np.sqrt(n)
            for edge in (rows.limit - reach, rows.limit + reach):
                possible = edge.clip(0, None if game.is_open else 1)
                ax.plot(rows.time, possible, color=colour, linestyle=":", linewidth=1)
    ax.set(xlabel="time", ylabel=share_label(model_of(game)), title=f"N = {n:,}")
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return ax
