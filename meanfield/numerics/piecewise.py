"""Functions of time that are a polynomial in each cell, as numbers and as formulas."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from meanfield.arrays import Floats
from meanfield.symbolic.graph import Node, apply, constant


class Piecewise(NamedTuple):
    """Continuous from the right. The first and the last cell go on beyond their edges.

    `terms` is indexed by cell, power and function. The variable runs from −1 to 1 in each cell.
    """

    edges: Floats
    terms: Floats

    def __call__(self, times: ArrayLike) -> Floats:
        """Each function at `times`, along a new last axis."""
        times = np.asarray(times, dtype=float)
        cells = np.searchsorted(self.edges[1:-1], times, side="right")
        places = 2 * (times - self.edges[cells]) / np.diff(self.edges)[cells] - 1
        powers = places[..., None] ** np.arange(self.terms.shape[1])
        return np.einsum("...p,...pf->...f", powers, self.terms[cells])

    def nodes(self, time: Node) -> list[Node]:
        """Each function as a formula of `time`."""
        later = [apply("le", edge, time) for edge in self.edges[1:-1].tolist()]
        middles, halves = (self.edges[1:] + self.edges[:-1]) / 2, np.diff(self.edges) / 2
        place = (time - _chosen(later, middles)) / _chosen(later, halves)
        functions = []
        for terms in self.terms.T:
            node = constant(0.0)
            for term in terms[::-1]:
                node = node * place + _chosen(later, term)
            functions.append(node)
        return functions

    def integral(self) -> Piecewise:
        """From the first edge."""
        powers = np.arange(1, self.terms.shape[1] + 1)[:, None]
        terms = self.terms / powers * np.diff(self.edges)[:, None, None] / 2
        at_start, at_end = (terms * (-1.0) ** powers).sum(axis=1), terms.sum(axis=1)
        before = np.cumsum(at_end - at_start, axis=0) - at_end
        return Piecewise(self.edges, np.concatenate([before[:, None], terms], axis=1))


def steps(edges: Floats, levels: Floats) -> Piecewise:
    """Functions that are constant in each cell. `levels` is indexed by cell and function."""
    return Piecewise(edges, levels[:, None])


def _chosen(later: Sequence[Node], numbers: Floats) -> Node:
    """The number of the cell that holds the time, given whether it is past each inner edge."""
    if (numbers == numbers[0]).all():
        return constant(numbers[0])
    half = len(numbers) // 2
    early, late = _chosen(later[: half - 1], numbers[:half]), _chosen(later[half:], numbers[half:])
    return apply("select", later[half - 1], late, early)
