"""Pieces of HTML. Each escapes the text that it is given."""

import base64
import io
import math
from collections.abc import Callable, Sequence
from html import escape

import matplotlib
import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from meanfield.results.display import shown

_MOST_ROWS = 20
_HEADINGS = {  # of the columns whose names in the CSV files are too terse for a reader
    "n": "N",
    "low": "95 % interval, from",
    "high": "to",
    "se": "standard error",
    "all_se": "standard error",
    "major_only_se": "standard error",
    "bias_times_n": "N × bias",
    "rms_infected": "√N × RMS of the infected share",
    "predicted_rms_infected": "predicted",
    "p_mean": "p, of the means",
    "p_distribution": "p, of the distributions",
}


def heading(text: str) -> str:
    return f"<h2>{escape(text)}</h2>"


def paragraph(text: str, kind: str = "") -> str:
    return f'<p class="{kind}">{escape(text)}</p>' if kind else f"<p>{escape(text)}</p>"


def verbatim(text: str) -> str:
    return f"<pre>{escape(text)}</pre>"


def verdict_box(question: str, verdict: str, reason: str) -> str:
    word = escape(verdict)
    return (
        f'<div class="verdict {word}"><strong>{escape(question)}</strong> '
        f'<span class="word">{word}</span>{paragraph(reason)}</div>'
    )


def table(frame: pd.DataFrame, file: str = "") -> str:
    """A table with four significant digits. A long one is cut, and points to its `file`."""
    kinds = [' class="text"' if not pd.api.types.is_numeric_dtype(frame[c]) else "" for c in frame]

    def row(tag: str, cells: Sequence[object]) -> str:
        pairs = zip(kinds, cells, strict=True)
        return "".join(f"<{tag}{kind}>{escape(number(x))}</{tag}>" for kind, x in pairs)

    head = row("th", [_HEADINGS.get(name, str(name).replace("_", " ")) for name in frame])
    rows = frame.head(_MOST_ROWS).itertuples(index=False)
    body = "".join(f"<tr>{row('td', cells)}</tr>" for cells in rows)
    html = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
    html = f'<div class="table">{html}</div>'
    if len(frame) > _MOST_ROWS:
        html += paragraph(f"The first {_MOST_ROWS} of {len(frame):,} rows; {file} has all.", "note")
    return html


def number(value: object) -> str:
    if isinstance(value, float) and np.isfinite(value):
        return f"{value:,.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.4g}"
    return shown(value)


def plus_minus(mean: float, error: float) -> str:
    """A mean, to the first digit of its standard error."""
    if not error > 1e-9 * abs(mean):
        return number(mean)
    decimals = max(0, -math.floor(math.log10(error * 1.05)))
    return f"{mean:.{decimals}f} ± {error:.{decimals}f}"


def alike(width: float, *numbers: float) -> list[str]:
    """Numbers that are to be compared, to two digits of the `width` of their interval."""
    if not width > 0:
        return [number(x) for x in numbers]
    decimals = max(0, 1 - math.floor(math.log10(width)))
    return [f"{round(x, decimals) + 0.0:.{decimals}f}" for x in numbers]


def with_interval(frame: pd.DataFrame, column: str) -> list[str]:
    rows = frame[[column, f"{column}_low", f"{column}_high"]].to_numpy(dtype=float)
    return ["–" if np.isnan(x) else f"{x:.3g} ({low:.3g} to {high:.3g})" for x, low, high in rows]


def image(draw: Sequence[Callable[[Axes], object]], kind: str) -> bytes:
    """A row of panels, as the contents of an "svg" or a "png" file."""
    style = sns.axes_style("ticks") | sns.plotting_context("paper", font_scale=1.1)
    style |= {"svg.hashsalt": "epinash", "axes.spines.top": False, "axes.spines.right": False}
    with matplotlib.rc_context(style):
        size = (6.4, 3.8) if len(draw) == 1 else (9.0, 3.2)
        canvas = Figure(figsize=size, layout="constrained")
        panels = canvas.subplots(1, len(draw), sharey=True, squeeze=False)[0]
        for paint, ax in zip(draw, panels, strict=True):
            paint(ax)
        file, unsaid = io.BytesIO(), ("Date", "Creator", "Type") if kind == "svg" else ()
        canvas.savefig(file, format=kind, dpi=150, metadata=dict.fromkeys(unsaid))
    return file.getvalue()


def figure(draw: Sequence[Callable[[Axes], object]], caption: str) -> str:
    """A row of panels, as an image within the page."""
    source = "data:image/svg+xml;base64," + base64.b64encode(image(draw, "svg")).decode()
    return (
        f'<figure><img alt="{escape(caption.partition(". ")[0])}" src="{source}">'
        f"<figcaption>{escape(caption)}</figcaption></figure>"
    )
