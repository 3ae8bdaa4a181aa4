"""The paths of a regulator's parameters, as a few numbers θ that each lie between 0 and 1."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from meanfield.arrays import Floats
from meanfield.game.instruments import Range
from meanfield.game.syntax import Expression


@dataclass(frozen=True)
class Schedule:
    """A free parameter is straight between the `knots`, which run from 0 to the horizon.

    Any other is constant between its changes.
    """

    ranges: Sequence[Range]
    knots: Floats

    @property
    def sizes(self) -> list[int]:
        """How many of the numbers belong to each parameter."""
        return [len(self.knots) if r.changes is None else len(r.changes) + 1 for r in self.ranges]

    @property
    def is_free(self) -> bool:
        return any(one.changes is None for one in self.ranges)

    @property
    def times(self) -> Floats:
        """When a parameter jumps or bends."""
        return np.unique(np.concatenate([self._edges(one) for one in self.ranges]))

    def _edges(self, one: Range) -> Floats:
        return self.knots if one.changes is None else np.array([0, *one.changes, self.knots[-1]])

    def _levels(self, theta: Floats) -> list[tuple[Range, Floats]]:
        parts = np.split(theta, np.cumsum(self.sizes)[:-1])
        return [
            (r, r.low + part * (r.high - r.low)) for r, part in zip(self.ranges, parts, strict=True)
        ]

    def at(self, theta: Floats, times: Floats) -> Floats:
        """Each parameter at `times`, along a new last axis."""
        paths = [
            np.interp(times, self.knots, levels)
            if one.changes is None
            else levels[np.searchsorted(one.changes, times, side="right")]
            for one, levels in self._levels(theta)
        ]
        return np.stack(paths, axis=-1)

    def on_knots(self, theta: Floats, knots: Floats) -> Floats:
        """The numbers that give nearly the same paths with other `knots`."""
        parts = np.split(theta, np.cumsum(self.sizes)[:-1])
        return np.concatenate(
            [
                np.interp(knots, self.knots, part) if one.changes is None else part
                for one, part in zip(self.ranges, parts, strict=True)
            ]
        )

    def formulas(self, theta: Floats) -> dict[str, Expression]:
        """Each parameter as a number or an ordinary formula of `t`."""
        formulas: dict[str, Expression] = {}
        for one, exact in self._levels(theta):
            edges = self._edges(one).tolist()
            levels = np.clip([float(f"{x:.7g}") for x in exact], one.low, one.high).tolist()
            if len(set(levels)) == 1:
                formulas[one.name] = levels[0]
            elif one.changes is None:
                slopes = np.diff(levels) / np.diff(edges)
                lines = [
                    f"{level!r}{slope:+.8g}*(t-{edge!r})" if slope else repr(level)
                    for level, slope, edge in zip(levels, slopes, edges, strict=False)
                ]
                formulas[one.name] = f"clip({_by_time(lines, edges)}, {one.low!r}, {one.high!r})"
            else:
                formulas[one.name] = _by_time(list(map(repr, levels)), edges)
        return formulas

    def table(self, theta: Floats) -> pd.DataFrame:
        """The paths by time, to be joined by straight lines. A time given twice is a jump."""
        spans = np.array(list(pairwise(self.times)))
        inside = np.column_stack([spans[:, 0], np.nextafter(spans[:, 1], 0)]).ravel()
        rows = self.at(theta, inside)
        kept = np.ones(len(rows), dtype=bool)
        kept[1:-1:2] = np.isin(spans[:-1, 1], [t for one in self.ranges for t in one.changes or ()])
        names = [one.name for one in self.ranges]
        return pd.DataFrame(rows[kept], pd.Index(spans.ravel()[kept], name="time"), names)


def _by_time(pieces: Sequence[str], edges: Sequence[float]) -> str:
    """A formula that is each piece from its edge on. Halving keeps the nesting shallow."""
    if len(set(pieces)) == 1:
        return pieces[0]
    half = len(pieces) // 2
    early, late = _by_time(pieces[:half], edges[:half]), _by_time(pieces[half:], edges[half:])
    return f"({early} if t<{edges[half]!r} else {late})"
