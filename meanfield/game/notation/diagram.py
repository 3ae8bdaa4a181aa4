"""A game's states and moves as an SVG picture, with one row of boxes for each dimension."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from html import escape
from itertools import accumulate, pairwise

from meanfield.game.notation.vocabulary import Vocabulary

_LETTER, _HEIGHT, _LANE, _MARGIN = 7.5, 32, 24, 12  # pixels
_LONGEST = 26  # letters on an arrow
_MOST_BOXES = 40

Arrows = Mapping[tuple[str, str], str]


def diagram(words: Vocabulary) -> str:
    rows, width, top, told = [], 0.0, 0.0, []
    dimensions = [*enumerate(words.indices.everybody), (0, tuple(words.game.stocks))]
    for axis, parts in dimensions:
        labels = tuple(dict.fromkeys(words.wholes.get(part, part) for part in parts))
        arrows = _arrows(words, axis, labels)
        if (arrows or not axis) and 0 < len(labels) <= _MOST_BOXES:
            row = _Row(labels, arrows, is_stocks=labels[0] in words.game.stocks)
            rows.append(f'<g transform="translate(0 {top + row.above:g})">{row.drawn()}</g>')
            width, top = max(width, row.width), top + row.above + row.below + _MARGIN
            told += [f"{source or 'outside'} to {to or 'outside'}" for source, to in arrows]
    if not rows:
        return ""
    about = escape(f"The states, and the moves between them: {', '.join(told) or 'none'}.")
    return (
        f'<div class="wide"><svg role="img" aria-label="{about}" viewBox="0 0 {width:g} {top:g}" '
        f'style="width:100%;height:auto;max-width:{width:g}px;min-width:{0.7 * width:.0f}px" '
        'font-family="sans-serif" font-size="13" text-anchor="middle" fill="currentColor">'
        f"{''.join(rows)}</svg></div>"
    )


def _arrows(words: Vocabulary, axis: int, labels: Sequence[str]) -> Arrows:
    """The names of the moves between each two labels, with "" for the world outside."""
    names: dict[tuple[str, str], dict[str, None]] = {}
    for move in [*words.moves, *words.arrivals]:
        if axis in move.target:
            for state in sorted(move.sources):
                ends = ("" if move.is_arrival else state[axis], move.target[axis])
                source, target = (words.wholes.get(end, end) for end in ends)
                target = "" if move.is_departure else target
                if source != target and {source, target} <= {"", *labels}:
                    names.setdefault((source, target), {})[move.name] = None
    texts = {pair: ", ".join(found) for pair, found in names.items()}
    return {p: t if len(t) <= _LONGEST else t[: _LONGEST - 1] + "…" for p, t in texts.items()}


class _Row:
    """A move to the next box is straight. Others go round: above if forwards, below if back.

    Arrivals come from above all of these, and departures leave below them.
    """

    def __init__(self, labels: Sequence[str], arrows: Arrows, *, is_stocks: bool) -> None:
        self._labels, self._arrows, self._is_stocks = labels, arrows, is_stocks
        self._sizes = [max(44.0, _LETTER * 1.15 * len(label) + 16) for label in labels]
        outer = [max(len(arrows.get(p, "")) for p in (("", x), (x, ""))) * _LETTER for x in labels]
        juts = [max(text - size, 0) / 2 for text, size in zip(outer, self._sizes, strict=True)]
        gaps = [
            max(34.0, _LETTER * len(arrows.get(pair, "")), sum(jut)) + 16
            for pair, jut in zip(pairwise(labels), pairwise(juts), strict=True)
        ]
        steps = (size + gap for size, gap in zip(self._sizes, gaps, strict=False))
        self._lefts = list(accumulate(steps, initial=_MARGIN + juts[0]))
        self.width = self._lefts[-1] + self._sizes[-1] + _MARGIN + juts[-1]
        self._lanes: dict[tuple[int, int], int] = {}
        ends = [(labels.index(one), labels.index(to)) for one, to in arrows if one and to]
        for start, end in sorted(ends, key=lambda pair: abs(pair[1] - pair[0])):
            self._lanes[start, end] = self._free_lane(start, end)
        lanes, edge = [0, *self._lanes.values()], _HEIGHT / 2 + _MARGIN + 8
        self.above = edge + _LANE * (max(lanes) + any(not source for source, _ in arrows))
        self.below = edge + _LANE * (any(not target for _, target in arrows) - min(lanes))

    def _free_lane(self, start: int, end: int) -> int:
        if end == start + 1:
            return 0
        low, high, side = min(start, end), max(start, end), 1 if end > start else -1
        crossed = [
            side * n for ends, n in self._lanes.items() if min(ends) < high and max(ends) > low
        ]
        return side * (max([0, *crossed]) + 1)

    def drawn(self) -> str:
        return "".join([*self._boxes(), *map(self._arrow, self._lanes)])

    def _boxes(self) -> Iterator[str]:
        dashes = ' stroke-dasharray="4 3"' if self._is_stocks else ""
        for label, left, size in zip(self._labels, self._lefts, self._sizes, strict=True):
            x, edge = left + size / 2, _HEIGHT / 2
            yield (
                f'<rect x="{left:g}" y="{-edge:g}" width="{size:g}" height="{_HEIGHT}" '
                f'rx="6" fill="#0072B2" fill-opacity=".12" stroke="#0072B2"{dashes}/>'
                f'<text x="{x:g}" y="5" font-size="15">{escape(label)}</text>'
            )
            if text := self._arrows.get(("", label)):
                top = 20 - self.above
                path, head = f"M{x:g} {top:g}V{-edge - 6:g}", f"M{x:g} {-edge:g}l-4 -8h8z"
                yield _stroked(path, head, text, x, top - 5)
            if text := self._arrows.get((label, "")):
                foot = self.below - 20
                path, head = f"M{x:g} {edge:g}V{foot - 6:g}", f"M{x:g} {foot:g}l-4 -8h8z"
                yield _stroked(path, head, text, x, foot + 14)

    def _arrow(self, ends: tuple[int, int]) -> str:
        (start, end), lane = ends, self._lanes[ends]
        text = self._arrows[self._labels[start], self._labels[end]]
        if not lane:
            left, right = self._lefts[start] + self._sizes[start], self._lefts[end]
            path, head = f"M{left:g} 0H{right - 6:g}", f"M{right:g} 0l-8 -4v8z"
            return _stroked(path, head, text, (left + right) / 2, -7)
        side = 1 if lane > 0 else -1
        # Longer arrows meet a box further from their way, so that they do not cross shorter ones.
        inset = side * max(24 - 7 * abs(lane), 4)
        first = self._lefts[start] + self._sizes[start] / 2 + inset
        last = self._lefts[end] + self._sizes[end] / 2 - inset
        edge, level = -side * _HEIGHT / 2, -side * _HEIGHT / 2 - _LANE * lane
        path = f"M{first:g} {edge:g}V{level:g}H{last:g}V{edge - 6 * side:g}"
        head = f"M{last:g} {edge:g}l-4 {-8 * side}h8z"
        return _stroked(path, head, text, (first + last) / 2, level - 5)


def _stroked(path: str, head: str, text: str, x: float, y: float) -> str:
    return (
        f'<path d="{path}" fill="none" stroke="currentColor"/><path d="{head}"/>'
        f'<text x="{x:g}" y="{y:g}">{escape(text)}</text>'
    )
