"""One page that needs no network, with the files that it offers for a paper.

Any result gets a report in its folder by having the method

    def _report(self, page: Page, manifest: Mapping[str, Any]) -> None

which sets the page's title and adds its parts in order. Every part escapes the text that it is
given, and is followed by the meaning of each term that it is the first to use.
"""

import base64
import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from html import escape
from importlib.resources import files
from urllib.parse import quote

import pandas as pd

from validation.report.pictures import NARROW, WIDE, Draw, pictures
from validation.report.tables import table_of
from validation.report.terms import Terms

_MOST_ROWS = 30
_LABELS = {"csv": "CSV", "tex": "LaTeX", "pdf": "PDF", "png": "PNG", "toml": "TOML"}


class Page:
    """If `in_folder`, the page links to `files` and `tables`, which must be saved beside it."""

    def __init__(self, *, in_folder: bool) -> None:
        self.title = ""
        self.files: dict[str, bytes] = {}
        self.tables: dict[str, pd.DataFrame] = {}  # by the stem of their CSV file
        self._in_folder = in_folder
        self._parts: list[str] = []
        self._terms = Terms()
        self._table_widths: set[int] = set()
        self._counts = {"Figure": 0, "Table": 0}

    def heading(self, text: str, level: int = 2) -> None:
        self._parts.append(f"<h{level}>{escape(text)}</h{level}>")

    def paragraph(self, text: str, kind: str = "") -> None:
        """`kind` may be "lead" or "note"."""
        self._add(_paragraph(text, kind), text)

    def bullets(self, items: Iterable[str]) -> None:
        if texts := [text for text in dict.fromkeys(items) if text]:
            self._add(f"<ul>{''.join(f'<li>{escape(x)}</li>' for x in texts)}</ul>", *texts)

    def command(self, text: str) -> None:
        self._parts.append(f'<pre class="command">{escape(text)}</pre>')

    def verdict(self, question: str, verdict: str, *reasons: str) -> None:
        """A box with a paragraph for each reason. Only the three verdicts have a colour."""
        word = escape(verdict)
        kind = word if verdict in ("pass", "fail", "inconclusive") else ""
        self._add(
            f'<div class="verdict {kind}"><strong>{escape(question)}</strong> '
            f'<span class="word">{word}</span>{"".join(map(_paragraph, reasons))}</div>',
            question,
            *reasons,
        )

    def markup(self, html: str) -> None:
        """HTML that is already safe."""
        self._parts.append(html)

    @contextmanager
    def section(self, name: str) -> Iterator[None]:
        """The parts that are added meanwhile, under one id."""
        self._parts.append(f'<section id="{escape(name)}">')
        yield
        self._parts.append("</section>")

    def figure(self, stem: str, draw: Draw, caption: str, data: str = "") -> None:
        """What `draw` puts on the axes that it is given, also as `stem`.pdf and `stem`.png.

        The caption takes the place of a title, and the legend goes under the axes. `data` is the
        stem of a CSV file in the folder.
        """
        self.panels({stem: draw}, caption, data)

    def panels(
        self, drawings: Mapping[str, Draw], caption: str, data: str = "", *, titled: bool = False
    ) -> None:
        """A figure of several pictures by stem, side by side where there is room.

        They keep their own titles if `titled`.
        """
        width, several = NARROW if len(drawings) > 2 else WIDE, len(drawings) > 1
        kinds, panels = ("pdf", "png") * self._in_folder, []
        for place, (stem, draw) in enumerate(drawings.items(), 1):
            found = pictures(draw, ("svg", *kinds), width, titled=titled)
            self.files |= {f"{stem}.{kind}": found[kind] for kind in kinds}
            source = "data:image/svg+xml;base64," + base64.b64encode(found["svg"]).decode()
            alt = caption.partition(". ")[0] + f" ({place} of {len(drawings)})" * several
            links = self.links(f"{stem}.pdf", f"{stem}.png")
            panels.append(f'<div><img alt="{escape(alt)}" src="{source}">{links}</div>')
        links = self.links(f"{data}.csv") if data else ""
        self._add(
            f'<figure><div class="panels {"narrow" if width == NARROW else "wide"}">'
            f"{''.join(panels)}</div>{self._caption('Figure', caption, links)}</figure>",
            caption,
        )

    def table(
        self,
        stem: str,
        frame: pd.DataFrame,
        caption: str,
        data: pd.DataFrame | None = None,
        *,
        own_names: Collection[str] = (),
    ) -> None:
        """`frame`, rounded and cut if it is long, also as `stem`.tex.

        `stem`.csv gets `data`, by default the frame itself, unless the result has a table of that
        name. So a frame of text that was made for reading can link to the numbers behind it.
        Headings are put into words, but for those that are among the user's `own_names`.
        """
        table = table_of(frame.head(_MOST_ROWS), own_names)
        if len(frame) > _MOST_ROWS:
            caption += f" These are the first {_MOST_ROWS} of {len(frame):,} rows in {stem}.csv."
        self.tables[stem] = frame if data is None else data
        self.files[f"{stem}.tex"] = table.latex(caption).encode()
        self._table_widths.add(width := math.ceil(table.width()))
        links = self.links(f"{stem}.csv", f"{stem}.tex")
        self._add(
            f'<figure class="table needs-{width}">{self._caption("Table", caption, links)}'
            f"{table.html()}</figure>",
            caption,
            *table.headings,
        )

    def links(self, *names: str) -> str:
        """HTML that offers these files of the folder."""
        anchors = (
            f'<a href="{quote(name)}" title="{escape(name)}">{_LABELS[name.rpartition(".")[2]]}</a>'
            for name in names
        )
        return f' <span class="files">{" ".join(anchors)}</span>' if self._in_folder else ""

    def html(self) -> str:
        style, stacked = (
            (files("validation.report") / name).read_text(encoding="utf-8")
            for name in ("style.css", "stacked.css")
        )
        style += "".join(stacked.replace("WIDTH", str(x)) for x in sorted(self._table_widths))
        title, body = escape(self.title), "\n".join(self._parts)
        return (
            '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
            '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
            f"<title>{title}</title>\n<style>\n{style}</style>\n</head>\n"
            f"<body>\n<h1>{title}</h1>\n{body}\n</body>\n</html>\n"
        )

    def _caption(self, kind: str, text: str, links: str) -> str:
        self._counts[kind] += 1
        return f"<figcaption><b>{kind} {self._counts[kind]}.</b> {escape(text)}{links}</figcaption>"

    def _add(self, html: str, *texts: str) -> None:
        self._parts.append(html)
        if terms := self._terms.new_in(" ".join(texts)):
            entries = (f"<dfn>{escape(k)}</dfn>: {escape(x)}" for k, x in terms.items())
            self._parts.append(f'<p class="terms">{" ".join(entries)}</p>')


def _paragraph(text: str, kind: str = "") -> str:
    opening = f'<p class="{escape(kind)}">' if kind else "<p>"
    return f"{opening}{escape(text)}</p>" if text else ""
