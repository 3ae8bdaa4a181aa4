"""Draw the chart that a section describes."""

import seaborn as sns
from matplotlib.axes import Axes

from meanfield.errors import InputError
from meanfield.results.display import BLUE, GREY, PALETTE, RED, axes, literal
from validation.report.trends import sizes_axis
from validation.sections import Section

_MOST_IN_LEGEND = 12


def draw_section(section: Section, ax: Axes | None = None) -> Axes:
    chart, table = section.chart, section.table.copy()
    if chart is None:
        raise InputError(f"The section {section.name!r} has no chart. Use its table.")
    ax = axes(ax)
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
