"""Figures of errors and gains, from the tables of results. Matplotlib is slow to import."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogFormatter, LogLocator, NullFormatter

from meanfield.results.display import BLUE, GREEN, GREY, ORANGE, RED, axes, literal

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_MARKERS = {"mesa": "s", "compiled": "o"}
_ENGINE_NAMES = {"mesa": "Mesa", "compiled": "compiled"}


def draw_errors(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    ax = axes(ax)
    _points(ax, table, "rms", BLUE, "RMS distance")
    if "rms_ode" in table:  # on a fixed graph, whose limit that is not
        _points(ax, table.dropna(subset="rms_ode"), "rms_ode", RED, "from the degree-class ODE")
    resolved = table[table.bias_resolved]
    if len(resolved):
        label = "bias, where resolved"
        ax.plot(resolved.n, resolved.bias, "^", color=ORANGE, markersize=4, label=label)
    if len(table) > 1 and table.rms.iloc[-1] > 0:
        theory = table.rms.iloc[-1] * (table.n / table.n.iloc[-1]) ** -0.5
        ax.plot(table.n, theory, color=GREY, linestyle=":", label="slope −1/2")
    sizes_axis(ax, table.n)
    ax.set_yscale("log" if (table.rms > 0).all() else "linear")
    ax.set(xlabel="agents, N", ylabel="distance from the limit (shares)")
    ax.legend(frameon=False)
    return ax


class Limits(NamedTuple):
    """As N → ∞: the gain and its upper bound, each with its interval, and the certificate's."""

    gain: tuple[float, float, float]
    upper_bound: tuple[float, float, float]
    certified: float


def draw_gains(
    table: pd.DataFrame, start: str, tolerance: float, limits: Limits, ax: Axes | None
) -> Axes:
    ax, table = axes(ax), table[table.start == start]
    ax.set(xlabel="agents, N", ylabel=literal(f"gain from {start or 'deviating'} (payoff units)"))
    if table.empty:
        ax.text(0.5, 0.5, "Nobody has a choice.", ha="center", transform=ax.transAxes)
        return ax
    if table.upper_bound.notna().any():
        _points(ax, table, "upper_bound", ORANGE, "upper bound")
    _points(ax, table, "gain", BLUE, "best deviation")
    ax.axhline(tolerance, color=GREEN, linestyle="--", linewidth=1, label="tolerance")
    sizes_axis(ax, table.n)
    lowest = table.gain.min()
    if len(table) > 1:
        _draw_limits(ax, table, limits)
        lowest = np.nanmin([lowest, limits.gain[1], limits.upper_bound[1], limits.certified])
    if lowest > tolerance:
        ax.set_yscale("log")
    else:  # a log axis would hide a gain of zero
        ax.set_yscale("symlog", linthresh=tolerance)
        _ticks_from_zero(ax, tolerance)
    ax.legend(frameon=False)
    return ax


def _draw_limits(ax: Axes, table: pd.DataFrame, limits: Limits) -> None:
    """Past the last size the axis is broken, and ends at N = ∞."""
    last = table.iloc[-1]
    step = (last.n / table.n.iloc[0]) ** 0.05
    edge, end = last.n * step**2, last.n * step**9.5
    ax.axvspan(edge, end, color=GREY, alpha=0.1, linewidth=0)
    for column, colour, place in (("upper_bound", ORANGE, 7.3), ("gain", BLUE, 6.3)):
        (mean, low, high), x = getattr(limits, column), last.n * step**place
        ax.plot([last.n, x], [last[column], mean], ":", color=colour, linewidth=1)
        ax.vlines(x, low, high, color=colour)
        ax.plot(x, mean, "o", color=colour, markerfacecolor="white", markersize=5)
    ax.plot([], [], "o:", color=GREY, markerfacecolor="white", markersize=5, label="extrapolated")
    if np.isfinite(limits.certified):
        ax.plot(last.n * step**8.3, limits.certified, "x", color=RED, label="certificate")
    labels = [label.get_text() for label in ax.get_xticklabels()]
    ax.set_xticks([*ax.get_xticks(), last.n * step**7.3], [*labels, "∞"])
    ax.set_xlim(table.n.iloc[0] / step, end)


def _ticks_from_zero(ax: Axes, tolerance: float) -> None:
    """Zero, and the powers of ten that are not so near it that their labels would touch."""
    low, high = ax.dataLim.intervaly
    ax.set_ylim(min(1.5 * low, -0.2 * tolerance), 1.5 * max(high, tolerance))
    powers = 10.0 ** np.arange(np.ceil(np.log10(0.6 * tolerance)), np.log10(ax.get_ylim()[1]))
    ticks = [0.0, *(powers[:: -(-len(powers) // 7)] if len(powers) else [tolerance])]
    ticks += [-tick for tick in ticks[1:] if -tick > ax.get_ylim()[0]]
    ax.set_yticks(ticks, [_tick_label(float(f"{tick:.3g}")) for tick in ticks])
    ax.set_yticks([], minor=True)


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
    return f"{n:,}" if n < 10**6 else _with_power(n)


def plain_powers(ax: Axes) -> None:
    """Label log axes in plain text. Matplotlib's typesetting takes longer than all the drawing."""
    for axis in (ax.xaxis, ax.yaxis):
        if not isinstance(axis.get_major_formatter(), LogFormatter):
            continue
        low, high = sorted(axis.get_view_interval())
        if axis.get_scale() == "log" and high < 100 * low:
            axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high > 4 * low else range(1, 10)))
        axis.set_major_formatter(lambda x, _: _tick_label(x))
        axis.set_minor_formatter(NullFormatter())
        axis.set_ticks([], minor=True)


def _tick_label(x: float) -> str:
    text = f"{x:,g}" if x == 0 or 1e-3 <= abs(x) < 1e5 else _with_power(x)
    return text.replace("-", "−")


def _with_power(x: float) -> str:
    digits, power = f"{x:.2e}".split("e")
    factor = {1.0: "", -1.0: "-"}.get(float(digits), f"{float(digits):g}·")
    return f"{factor}10{str(int(power)).translate(_RAISED)}"


def sizes_axis(ax: Axes, sizes: pd.Series) -> None:
    """A log axis with ticks at the sizes themselves, as far as their labels have room."""
    ax.set_xscale("log")
    room = (sizes.iloc[-1] / sizes.iloc[0]) ** (1 / 4.6)
    ticks = [sizes.iloc[-1]]  # the largest is the one that a verdict names
    for n in sizes.iloc[::-1]:
        if n * room < ticks[0]:
            ticks.insert(0, n)
    ax.set_xticks(ticks, [size_label(n) for n in ticks])
    ax.set_xticks([], minor=True)


def _points(ax: Axes, table: pd.DataFrame, column: str, colour: str, label: str) -> None:
    """Estimates with their intervals, joined by a line. The marker tells the engine."""
    ax.plot(table.n, table[column], color=colour, linewidth=1)
    ax.vlines(table.n, table[f"{column}_low"], table[f"{column}_high"], color=colour)
    for engine, rows in table.groupby("engine", sort=False):
        name = f"{label}, {_ENGINE_NAMES[engine]}" if table.engine.nunique() > 1 else label
        ax.plot(rows.n, rows[column], _MARKERS[engine], color=colour, markersize=4, label=name)
