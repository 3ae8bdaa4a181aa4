"""Draw the chart that a section describes."""

import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes

from meanfield.results.display import BLUE, GREY, PALETTE, RED, axes, literal
from validation.results.chart import Chart
from validation.results.figures import sizes_axis

_MOST_IN_LEGEND = 12


def draw_chart(chart: Chart, table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    ax, table = axes(ax), table.copy()
    for column in {chart.hue, chart.dashes} - {""}:
        table[column] = table[column].astype(str).map(literal)
    groups = list(table.groupby(chart.hue, sort=False)) if chart.hue else [("", table)]
    colours = PALETTE if len(groups) <= len(PALETTE) else sns.color_palette("crest", len(groups))
    palette = {name: colour for (name, _), colour in zip(groups, colours, strict=False)}
    roles = {"hue": chart.hue, "palette": palette} if chart.hue else {"color": BLUE}
    legend = "auto" if len(groups) <= _MOST_IN_LEGEND else False
    common = {"x": chart.x, "y": chart.y, "style": chart.dashes or None, "legend": legend, "ax": ax}
    if chart.points:
        sns.scatterplot(table, **common, **roles)
    else:
        sns.lineplot(table, estimator=None, **common, **roles)
    for name, rows in groups if chart.low else []:
        ends = rows[chart.x], rows[chart.low], rows[chart.high]
        if chart.points:
            ax.vlines(*ends, color=palette[name])
        else:
            ax.fill_between(*ends, color=palette[name], alpha=0.2, linewidth=0)
    if chart.predicted and table[chart.predicted].notna().any():
        ax.plot(table[chart.x], table[chart.predicted], "x:", color=RED, label="predicted")
        ax.plot([], [], "o", color=BLUE, label="simulated, with its 95 % interval")
        ax.legend(frameon=False)
    if chart.diagonal:
        ax.axline((0, 0), slope=1, color=GREY, linestyle=":", linewidth=1)
    if chart.log_x and chart.x == "n":
        sizes_axis(ax, table.n.drop_duplicates().sort_values())
    elif chart.log_x:
        ax.set_xscale("log")
    if chart.log_y and (table[chart.y] > 0).any():
        ax.set_yscale("log")
    ax.set(xlabel=literal(chart.x_label), ylabel=literal(chart.y_label))
    return ax
