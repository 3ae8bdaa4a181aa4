"""Figures of errors and gains, from the tables of results. Seaborn is slow to import."""

from __future__ import annotations

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes

from meanfield.results.display import BLUE, GREEN, GREY, ORANGE, RED, axes

_RAISED = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
_MARKERS = {"mesa": "s", "compiled": "o"}
_ENGINE_NAMES = {"mesa": "Mesa", "compiled": "compiled"}


def draw_errors(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    ax = axes(ax)
    _points(ax, table, "rms", BLUE, "RMS distance")
    if "rms_ode" in table:  # on a fixed graph, whose limit that is not
        _points(ax, table.dropna(subset="rms_ode"), "rms_ode", RED, "from the degree-class ODE")
    resolved = table[table.bias_resolved]
    if len(resolved):
        label = "distance of the mean, where resolved"
        sns.scatterplot(resolved, x="n", y="bias", marker="^", color=ORANGE, label=label, ax=ax)
    if len(table) > 1 and table.rms.iloc[-1] > 0:
        theory = table.rms.iloc[-1] * (table.n / table.n.iloc[-1]) ** -0.5
        ax.plot(table.n, theory, color=GREY, linestyle=":", label="slope −1/2")
    sizes_axis(ax, table.n)
    ax.set_yscale("log" if (table.rms > 0).all() else "linear")
    ax.set(xlabel="agents, N", ylabel="distance from the limit (shares)")
    ax.legend(frameon=False)
    return ax


def draw_gains(
    table: pd.DataFrame, start: str, tolerance: float, lasting: float | None, ax: Axes | None
) -> Axes:
    """`lasting` is the gain as N → ∞, where one has been shown to stay."""
    ax, table = axes(ax), table[table.start == start]
    ax.set(xlabel="agents, N", ylabel=f"gain from {start or 'deviating'} (payoff units)")
    if table.empty:
        ax.text(0.5, 0.5, "Nobody has a choice.", ha="center", transform=ax.transAxes)
        return ax
    if table.upper_bound.notna().any():
        _points(ax, table, "upper_bound", ORANGE, "upper bound")
    _points(ax, table, "gain", BLUE, "best deviation")
    ax.axhline(tolerance, color=GREEN, linestyle="--", linewidth=1, label="tolerance")
    if lasting is not None:
        ax.axhline(lasting, color=RED, linewidth=1, label="gain as N → ∞")
    elif len(table) > 1 and table.gain_low.iloc[-1] > tolerance * 1e-3:
        theory = table.gain.iloc[-1] * table.n.iloc[-1] / table.n
        ax.plot(table.n, theory, color=GREY, linestyle=":", label="slope −1")
    sizes_axis(ax, table.n)
    if (table.gain > tolerance * 1e-3).all():
        ax.set_yscale("log")
    else:  # a log axis would hide a gain of zero
        ax.set_yscale("symlog", linthresh=tolerance)
    ax.legend(frameon=False)
    return ax


def draw_deviations(table: pd.DataFrame, n: int, upper_bound: float, ax: Axes | None) -> Axes:
    ax = axes(ax)
    colours = [BLUE if chosen else GREY for chosen in table.chosen]
    ax.hlines(table.deviation, table.gain_low, table.gain_high, color=colours)
    ax.scatter(table.gain, table.deviation, color=colours, zorder=3)
    ax.axvline(0, color=GREY, linewidth=0.5)
    if np.isfinite(upper_bound):
        ax.axvline(upper_bound, color=ORANGE, linestyle="--", label="upper bound")
        ax.legend(frameon=False)
    ax.set(xlabel=f"gain among N = {n:,} (pilot replicas)", ylabel="deviation")
    return ax


def size_label(n: int) -> str:
    """N in few characters: "32,000", but "1.28·10⁹"."""
    if n < 10**6:
        return f"{n:,}"
    digits, power = f"{n:.2e}".split("e")
    return f"{float(digits):g}·10{str(int(power)).translate(_RAISED)}"


def sizes_axis(ax: Axes, sizes: pd.Series) -> None:
    """A log axis with ticks at the sizes themselves, as far as their labels have room."""
    ax.set_xscale("log")
    room = (sizes.iloc[-1] / sizes.iloc[0]) ** (1 / 7)
    ticks = [sizes.iloc[0]]
    for n in sizes:
        if n > room * ticks[-1]:
            ticks.append(n)
    ax.set_xticks(ticks, [size_label(n) for n in ticks])
    ax.set_xticks([], minor=True)


def _points(ax: Axes, table: pd.DataFrame, column: str, colour: str, label: str) -> None:
    """Estimates with their intervals, joined by a line. The marker tells the engine."""
    sns.lineplot(table, x="n", y=column, color=colour, linewidth=1, ax=ax)
    ax.vlines(table.n, table[f"{column}_low"], table[f"{column}_high"], color=colour)
    for engine, rows in table.groupby("engine", sort=False):
        name = f"{label}, {_ENGINE_NAMES[engine]}" if table.engine.nunique() > 1 else label
        sns.scatterplot(
            rows, x="n", y=column, marker=_MARKERS[engine], color=colour, label=name, ax=ax
        )
