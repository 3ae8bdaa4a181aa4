"""How the results for N agents are tabulated and drawn, beside the mean field."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from meanfield.game import model_of
from meanfield.results import display
from meanfield.results.equilibrium import Equilibrium

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def outcome_table(
    equilibrium: Equilibrium, found: Mapping[str, tuple[float, float]]
) -> pd.DataFrame:
    """A row for each outcome that was found, in the order of the mean field's."""
    rows = {name: (*found[name], x) for name, x in equilibrium.outcomes.items() if name in found}
    table = pd.DataFrame.from_dict(rows, "index", float, ["mean", "sd", "mean_field"])
    return table.rename_axis("outcome")


def tidy_paths(
    equilibrium: Equilibrium, mean: pd.DataFrame | None, sd: pd.DataFrame | None
) -> pd.DataFrame:
    shares = equilibrium.shares
    columns = {"mean": mean, "sd": sd, "mean_field": shares}
    return pd.DataFrame(
        {
            "time": np.repeat(shares.index.to_numpy(), shares.shape[1]),
            "state": np.tile(shares.columns, len(shares)),
        }
        | {name: np.nan if x is None else x.to_numpy().ravel() for name, x in columns.items()}
    )


def draw_paths(
    equilibrium: Equilibrium,
    mean: pd.DataFrame | None,
    health_sd: pd.DataFrame | None,
    title: str,
    ax: Axes | None,
) -> Axes:
    """Each health state's mean with a band of one sd, over the mean field."""
    ax, model, times = display.axes(ax), model_of(equilibrium.game), equilibrium.shares.index
    limits = display.by_health(model, equilibrium.shares.to_numpy())
    centres = limits if mean is None else display.by_health(model, mean.to_numpy())
    for column, (label, colour) in enumerate(display.health_colours(model).items()):
        centre = centres[:, column]
        ax.plot(times, limits[:, column], "--", color=colour, linewidth=1)
        ax.plot(times, centre, "--" if mean is None else "-", color=colour, label=label)
        if health_sd is not None:
            band = np.clip(
                [centre - health_sd[label], centre + health_sd[label]], 0, model.most_share
            )
            ax.fill_between(times, *band, color=colour, alpha=0.18, linewidth=0)
    ax.plot([], [], "--", color=display.GREY, linewidth=1, label="mean field")
    quantity = "share of the population" + ("" if health_sd is None else " (mean ± sd)")
    ax.set(xlabel="time", ylabel=quantity, title=display.literal(title))
    ax.legend(frameon=False)
    return ax
