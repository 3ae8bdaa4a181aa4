"""One drawing as an SVG for the page, and as a PDF and a PNG for a paper.

A picture has one panel, and is so small that its text stays legible on a phone and in a column.
"""

import io
import warnings
from collections.abc import Callable, Iterable
from textwrap import fill
from typing import Any, cast

import matplotlib
import seaborn as sns
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import AutoLocator

from validation.results.figures import plain_powers

Draw = Callable[[Axes], object]

POINTS = 10  # the size of all text
WIDE, NARROW = 4.8, 3.3  # inches
_HEIGHT, _LEGEND_ROW = 0.62, 0.19  # as a share of the width; in inches
_LETTERS_AN_INCH, _KEY_LETTERS = 13, 5  # the second is the room for a legend's key
_DPI = 200
_STYLE: dict[str, Any] = {
    **dict.fromkeys(("font.size", "axes.labelsize", "axes.titlesize", "legend.fontsize"), POINTS),
    **dict.fromkeys(("xtick.labelsize", "ytick.labelsize"), POINTS),
    **dict.fromkeys(("axes.spines.top", "axes.spines.right", "text.usetex"), False),
    **dict.fromkeys(("figure.autolayout", "figure.constrained_layout.use"), False),
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Verdana"],  # the second is as wide, for a browser
    "savefig.bbox": None,
    "svg.fonttype": "none",
    "svg.hashsalt": "epinash",
}
# Without dates, the same result gives the same bytes.
_UNSAID = {"svg": ("Date", "Creator", "Type"), "pdf": ("CreationDate",), "png": ()}


def pictures(draw: Draw, kinds: Iterable[str], width: float, *, titled: bool) -> dict[str, bytes]:
    """The contents of a file of each kind: "svg", "pdf" or "png"."""
    style = sns.axes_style("ticks") | sns.plotting_context("paper") | _STYLE
    with matplotlib.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the page uses the browser's fonts
        canvas = Figure(figsize=(width, max(_HEIGHT * width, 2.5)), layout="constrained")
        ax = canvas.subplots()
        draw(ax)
        _tidy(canvas, ax, titled)
        # Laying out costs as much as drawing, so it is done once for all the files.
        canvas.get_layout_engine().execute(canvas)  # type: ignore[union-attr]
        canvas.set_layout_engine(None)
        return {kind: _saved(canvas, kind) for kind in kinds}


def _tidy(canvas: Figure, ax: Axes, titled: bool) -> None:
    width, height = canvas.get_size_inches()
    letters = int(_LETTERS_AN_INCH * width)
    ax.set_title(fill(ax.get_title(), letters - 10) if titled else "", y=1)  # spares a search
    ax.set_xlabel(_wrapped(ax.get_xlabel(), letters - 10))
    ax.set_ylabel(_wrapped(ax.get_ylabel(), int(_LETTERS_AN_INCH * (height - 0.6))))
    if isinstance(ax.xaxis.get_major_locator(), AutoLocator):  # it leaves no room for long numbers
        ax.locator_params("x", nbins=round(width) + 1 - _has_long_ticks(ax))
    plain_powers(ax)
    if (legend := ax.get_legend()) is None:
        return
    # Under the axes a legend hides nothing, and needs no search for a free corner.
    labels = [fill(text.get_text(), letters - 2 * _KEY_LETTERS) for text in legend.get_texts()]
    legend.remove()
    columns = max(letters // (max(map(len, labels), default=0) + _KEY_LETTERS), 1)
    rows = -(-len(labels) // columns) + sum(label.count("\n") for label in labels)
    canvas.set_size_inches(width, height + _LEGEND_ROW * rows)
    canvas.legend(
        cast(list[Artist], legend.legend_handles),
        labels,
        loc="outside lower center",
        ncols=columns,
        frameon=False,
        columnspacing=1.0,
        handlelength=1.6,
        handletextpad=0.4,
        labelspacing=0.3,
    )


def _wrapped(label: str, letters: int) -> str:
    """In lines of about equal length."""
    lines = -(-len(label) // letters)
    return fill(label, min(len(label) // lines + 6, letters)) if lines > 1 else label


def _has_long_ticks(ax: Axes) -> bool:
    low, high = ax.get_xlim()
    return not 0.1 < abs(high - low) < 1e4


def _saved(canvas: Figure, kind: str) -> bytes:
    file = io.BytesIO()
    canvas.savefig(file, format=kind, dpi=_DPI, metadata=dict.fromkeys(_UNSAID[kind]))
    return file.getvalue()
