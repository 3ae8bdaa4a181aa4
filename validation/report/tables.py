"""A table as a reader sees it: on the page, and in LaTeX."""

import re
import unicodedata
from collections.abc import Collection
from html import escape
from typing import NamedTuple

import pandas as pd

from meanfield.game.notation import latex
from validation.report.rounding import row_of

_HEADINGS = {  # of the columns whose names in the CSV files are too terse for a reader
    "n": "N",
    "low": "95 % interval, from",
    "high": "95 % interval, to",
    "gap_low": "95 % interval, from",
    "gap_high": "95 % interval, to",
    "se": "standard error",
    "sd": "standard deviation",
    "predicted_sd": "predicted standard deviation",
    "all": "all replicas",
    "all_se": "standard error",
    "major_only": "major outbreaks only",
    "major_only_se": "standard error",
    "bias_times_n": "N × bias",
    "spread": "√N × spread",
    "rms_infected": "√N × RMS of the infected share",
    "predicted_rms_infected": "the same, predicted",
    "mesa": "Mesa",
    "p_mean": "p, of the means",
    "p_distribution": "p, of the distributions",
}
# A generous letter and a cell's padding, in units of the table's font size.
_LETTER, _PADDING = 0.62, 1.0
_LONGEST_UNBROKEN = 18  # letters; a longer word of text is broken

_PIECES = re.compile(
    r"(?P<power>[⁻⁰¹²³⁴-⁹]+)|(?<=\d)e(?P<exponent>[-+]\d+)\b|(?P<minus>(?<![^\s(])-(?=\d))"
    r"|(?P<root>√)|.",
    re.DOTALL,
)


class Table(NamedTuple):
    headings: list[str]
    rows: list[list[str]]
    is_text: list[bool]  # by column

    def width(self) -> float:
        """What it needs with every line broken that can be, in units of its font size."""
        columns = zip(self.headings, self.is_text, *self.rows, strict=True)
        return sum(_PADDING + _LETTER * _letters(*column) for column in columns)

    def html(self) -> str:
        """Each cell carries its heading, for a page so narrow that a row is set as a block."""
        kinds = [' class="text"' if text else "" for text in self.is_text]
        names = [escape(name) for name in self.headings]
        head = "".join(f'<th scope="col"{k}>{x}</th>' for k, x in zip(kinds, names, strict=True))
        body = "".join(
            "<tr>"
            + "".join(
                f'<td{kind} data-heading="{name}">{escape(cell)}</td>'
                for kind, name, cell in zip(kinds, names, row, strict=True)
            )
            + "</tr>"
            for row in self.rows
        )
        return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"

    def latex(self, caption: str) -> str:
        """A `tabular` that needs no package. The caption is a comment above it."""
        head, *body = (
            " & ".join(map(latex_text, row)) + r" \\" for row in (self.headings, *self.rows)
        )
        columns = "".join("l" if text else "r" for text in self.is_text)
        lines = [f"% {latex_text(caption)}", rf"\begin{{tabular}}{{{columns}}}", r"\hline", head]
        return "\n".join([*lines, r"\hline", *body, r"\hline", r"\end{tabular}", ""])


def table_of(frame: pd.DataFrame, own_names: Collection[str] = ()) -> Table:
    headings = [
        x if x in own_names else _HEADINGS.get(x, x.replace("_", " ")) for x in map(str, frame)
    ]
    names = [str(name) for name in frame]
    names = names if len(set(names)) == len(names) else [str(k) for k in range(len(names))]
    rows = [row_of(dict(zip(names, x, strict=True))) for x in frame.itertuples(index=False)]
    is_text = [
        any(re.search(r"[^\W\d]{2}|^[^\W\d]", row[k]) and " to " not in row[k] for row in rows)
        for k in range(len(names))
    ]
    return Table(headings, rows, is_text)


def latex_text(text: str) -> str:
    """`text` as LaTeX that prints it and runs none of it, with numbers set as in print."""

    def written(piece: re.Match[str]) -> str:
        match piece.lastgroup:
            case "power":
                return f"$^{{{unicodedata.normalize('NFKC', piece[0]).replace('−', '-')}}}$"
            case "exponent":
                return rf"$\times 10^{{{int(piece['exponent'])}}}$"
            case "minus":
                return "$-$"
            case "root":
                return r"$\surd$"
        return latex.escape(piece[0])

    return _PIECES.sub(written, unicodedata.normalize("NFC", text))


def _letters(heading: str, is_text: bool, *cells: str) -> int:
    """A line breaks at a space, but not within an interval or a mean with its error."""
    if is_text:
        longest = min(max(map(len, " ".join(cells).split()), default=0), _LONGEST_UNBROKEN)
    else:
        longest = max(map(len, cells), default=0)
    return max(longest, *map(len, heading.split() or [""]))
