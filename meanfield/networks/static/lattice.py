"""The counts of neighbours that the equations tell apart.

Usually that is every count. Where those would be too many, high counts are thinned out. An agent
between two counts that are kept is then split between them, so that the mean stays as it is.
"""

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

Counts = tuple[int, ...]

_NEGLIGIBLE = 1e-15  # a chance
# Split counts drift apart, so their sum may pass the degree. Beyond this multiple it is held back.
_ROOM = 1.25


class Fineness(NamedTuple):
    """The gap after a count n is n × `sources` for sources, and √n × `others` for the others.

    Few agents have many infectious neighbours, but many have many quiet ones.
    """

    sources: float
    others: float

    def times(self, factor: float) -> "Fineness":
        return Fineness(factor * self.sources, factor * self.others)


# In the order in which they are tried. The first keeps every count.
FINENESSES = (Fineness(0.0, 0.0), *(Fineness(0.05 * 1.15**n, 0.1 * 1.15**n) for n in range(32)))


class Lattice:
    """For agents with at most `degree` neighbours. The kinds from `first_source` on are sources."""

    def __init__(self, degree: int, kinds: int, first_source: int, fineness: Fineness) -> None:
        self.degree = degree
        others, sources = _axis(degree, fineness.others, 0.5), _axis(degree, fineness.sources, 1)
        self._axes = [others] * first_source + [sources] * (kinds - first_source)
        self.is_full = all(len(axis) == degree + 1 for axis in self._axes)

    def around(self, counts: Sequence[int]) -> dict[Counts, float]:
        """The points among which an agent with these counts is split, with the part of each."""
        if self.is_full:
            return {tuple(counts): 1.0}
        sides = [_sides(axis, count) for axis, count in zip(self._axes, counts, strict=True)]
        return {
            tuple(side[0] for side in corner): math.prod(side[1] for side in corner)
            for corner in product(*sides)
            if sum(side[2] for side in corner) <= _ROOM * self.degree
        }

    def after(self, counts: Counts, old: int, new: int) -> dict[Counts, float]:
        """The same, once a neighbour has changed its kind. The spent have no count."""
        changed = [count - (kind == old) + (kind == new) for kind, count in enumerate(counts)]
        return self.around([min(count, self.degree) for count in changed])

    def start(self, degree: int, chances: Sequence[float]) -> dict[Counts, float]:
        """For an agent whose neighbours are each of a kind with these `chances`, or else spent."""
        found: dict[Counts, float] = {}
        for counts, chance in _multinomial(degree, list(chances), 1.0, 1.0):
            for point, part in self.around(counts).items():
                found[point] = found.get(point, 0.0) + chance * part
        return found


def _axis(degree: int, factor: float, power: float) -> list[int]:
    counts = [0]
    while counts[-1] < degree:
        counts.append(min(counts[-1] + max(round(factor * counts[-1] ** power), 1), degree))
    return counts


def _sides(axis: list[int], count: int) -> list[tuple[int, float, int]]:
    """The kept counts beside `count`, each with its part and the least count that it stands for."""
    above = bisect_left(axis, count)
    part = (
        1.0 if axis[above] == count else (count - axis[above - 1]) / (axis[above] - axis[above - 1])
    )
    parts = {above - 1: 1 - part, above: part}
    return [(axis[at], x, axis[at - 1] + 1 if at else 0) for at, x in parts.items() if x]


def _multinomial(
    trials: int, chances: list[float], rest: float, weight: float
) -> Iterator[tuple[Counts, float]]:
    """`rest` is the chance that these kinds share with the spent."""
    if not chances:
        yield (), weight
        return
    first, *later = chances
    if rest - first <= 4 * _NEGLIGIBLE or first == 0:
        options = [(trials if first else 0, 1.0)]
    else:
        hit, miss = math.log(first / rest), math.log1p(-first / rest)
        options = [
            (n, math.exp(_log_choices(trials, n) + n * hit + (trials - n) * miss))
            for n in range(trials + 1)
        ]
    for count, chance in options:
        if weight * chance > _NEGLIGIBLE:
            for others, whole in _multinomial(trials - count, later, rest - first, weight * chance):
                yield (count, *others), whole


def _log_choices(trials: int, hits: int) -> float:
    return math.lgamma(trials + 1) - math.lgamma(hits + 1) - math.lgamma(trials - hits + 1)
