"""What results share when they are shown: notebook tables, axes and the colours of states."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from html import escape
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from meanfield.arrays import Floats
from meanfield.dynamics.outcomes import NO_TIME
from meanfield.game.model import Model

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, ORANGE, RED, GREEN = "#0072B2", "#E69F00", "#D55E00", "#009E73"
PURPLE, SKY, YELLOW, GREY = "#CC79A7", "#56B4E9", "#F0E442", "#555555"
PALETTE = (BLUE, RED, GREEN, PURPLE, ORANGE, SKY, GREY, YELLOW)
_CUSTOMARY = {"S": BLUE, "E": ORANGE, "A": ORANGE, "I": RED, "R": GREEN, "D": GREY, "V": PURPLE}


def health_labels(model: Model) -> tuple[str, ...]:
    """The labels of the first dimension of the states, and then the stocks."""
    space = model.space
    return (*next(iter(space.dimensions.values())), *(space.names[state] for state in space.stocks))


def by_health(model: Model, shares: Floats) -> Floats:
    """Sum a last axis of states, the model's or those that are shown, into `health_labels`."""
    if shares.shape[-1] == len(model.space):
        shares = model.shown(shares)
    stocks = len(model.space.stocks)
    people, rest = np.split(shares, [shares.shape[-1] - stocks], axis=-1)
    shape = (*shares.shape[:-1], len(health_labels(model)) - stocks, -1)
    return np.concatenate([np.reshape(people, shape).sum(axis=-1), rest], axis=-1)


def share_label(model: Model) -> str:
    """What an axis of shares shows."""
    return "per head at the start" if model.game.is_open else "share of the population"


def health_colours(model: Model) -> dict[str, str]:
    """A colour for each health label, the same in every figure."""
    colours: dict[str, str] = {}
    for label in health_labels(model):
        customary = _CUSTOMARY.get(label.upper())
        if customary and customary not in colours.values():
            colours[label] = customary
    spare = cycle([colour for colour in PALETTE if colour not in colours.values()])
    return {label: colours.get(label) or next(spare) for label in health_labels(model)}


def axes(ax: Axes | None) -> Axes:
    """The user's axes, or new ones. Matplotlib is slow to import, so that waits until now."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(6.4, 4.0), layout="constrained")[1]


def literal(text: str) -> str:
    """Keep Matplotlib from reading a user's dollar signs as mathematics."""
    return text.replace("$", r"\$")


def shown(value: Any) -> str:
    """A figure as a person would write it."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, int | np.integer):
        return f"{value:,}"
    if isinstance(value, float):
        return "–" if np.isnan(value) else f"{value:.6g}"
    if isinstance(value, tuple):
        return " to ".join(map(shown, value))
    return "–" if value is None else str(value)


def crossing_notes(times: pd.DataFrame, rows: str) -> list[str]:
    """For each column of `times` that some of the `rows` lack: how many have it, and their mean."""
    notes = []
    for name, column in times.items():
        found, total = int(column.count()), len(column)
        if found == 0 < total:
            notes.append(f"There is no {name} in any of the {rows}: {NO_TIME}.")
        elif found < total:
            notes.append(
                f"{name} exists in {found:,} of {total:,} {rows} ({100 * found / total:.3g} %), "
                f"and its mean among them is {column.mean():.4g}. In the others {NO_TIME}."
            )
    return notes


def summary_text(title: str, figures: Mapping[str, Any], notes: Iterable[str] = ()) -> str:
    width = max(map(len, figures), default=0)
    rows = (f"  {name:<{width}}  {shown(value)}" for name, value in figures.items())
    return "\n".join([title, *rows, *notes])


def summary_html(
    title: str, figures: Mapping[str, Any] | pd.DataFrame, notes: Iterable[str] = ()
) -> str:
    if isinstance(figures, pd.DataFrame):
        table = figures.map(shown).to_html(border=0)
    else:
        rows = (f"<th>{escape(k)}</th><td>{escape(shown(v))}</td>" for k, v in figures.items())
        table = "<table>" + "".join(f"<tr>{row}</tr>" for row in rows) + "</table>"
    remarks = "".join(f"<p>{escape(note)}</p>" for note in notes)
    return f"<div><strong>{escape(title)}</strong>{table}{remarks}</div>"


class Summarised:
    """A result that shows its title, figures and notes, as text and in a notebook."""

    def _summary(self) -> tuple[str, Mapping[str, Any], Iterable[str]]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return summary_text(*self._summary())

    def _repr_html_(self) -> str:
        return summary_html(*self._summary())
