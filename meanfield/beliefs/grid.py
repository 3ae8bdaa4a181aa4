"""A grid of beliefs: those whose chances are all multiples of 1/n, and stencils on it.

Every class of states has its own nodes, numbered from 0, so a table is indexed by node and state.
A class with fewer nodes than another leaves the rest of its column unused.

Values between nodes are interpolated by quadratics, and slopes are taken upwind to third order. A
`monotone` grid has linear interpolation and first-order slopes instead. It is less accurate, but
none of its weights is negative.
"""

from itertools import combinations_with_replacement
from math import comb
from typing import NamedTuple

import numpy as np

from meanfield.arrays import Floats, Ints
from meanfield.beliefs.observations import Observations
from meanfield.symbolic.jit import inline, jit


class Grid(NamedTuple):
    n: int
    monotone: bool
    beliefs: Floats  # by node and state
    sizes: Ints  # how many nodes each class has
    ranks: Ints  # ranks[x, m] = C(x + m − 1, m), from which a node's number is summed


class Stencil(NamedTuple):
    """Where a stencil is written, and room to work it out."""

    nodes: Ints
    weights: Floats
    point: Floats  # a belief or a drift, by place
    counts: Ints  # a node's chances, times n
    rests: Floats


def node_count(states: int, n: int) -> int:
    return comb(n + states - 1, states - 1)


def lattice(states: int, n: int) -> Floats:
    """The beliefs over so many states, in the order of their nodes."""
    tails = sorted(row[::-1] for row in combinations_with_replacement(range(n + 1), states - 1))
    return -np.diff(np.array([(n, *row, 0) for row in tails]), axis=1) / n


def rank_table(states: int, n: int) -> Ints:
    return np.array([[comb(max(x + m - 1, 0), m) for m in range(states)] for x in range(n + 1)])


def grid_of(seen: Observations, n: int, *, monotone: bool = False) -> Grid:
    widths = np.diff(seen.firsts).tolist()
    lattices = {width: lattice(width, n) for width in set(widths)}
    sizes = np.array([len(lattices[width]) for width in widths])
    beliefs = np.zeros((sizes.max(), len(seen.members)))
    for states, width in zip(np.split(seen.members, seen.firsts[1:-1]), widths, strict=True):
        beliefs[:, states] = lattices[width][
            np.minimum(range(len(beliefs)), len(lattices[width]) - 1)
        ]
    return Grid(n, monotone, beliefs, sizes, rank_table(max(widths), n))


def new_stencil(grid: Grid) -> Stencil:
    width = grid.ranks.shape[1]
    room = 4 * width * width
    nodes, counts = np.zeros(room, dtype=np.int64), np.zeros(width, dtype=np.int64)
    return Stencil(nodes, np.zeros(room), np.zeros(width), counts, np.zeros(width))


@inline
def _node(grid: Grid, counts: Ints, size: int, up: int, down: int, steps: int, also: int) -> int:
    """The node at `counts`, after `steps` from the place `down` to `up` and one more to `also`."""
    node = tail = 0
    for place in range(size - 1, 0, -1):
        tail += counts[place] + steps * ((place == up) - (place == down)) + (place == also)
        node += grid.ranks[tail, size - place]
    return node


@inline
def interpolate(grid: Grid, size: int, stencil: Stencil) -> int:
    """Write the stencil of the belief `stencil.point` over `size` states. Returns its length."""
    if size == 1:
        stencil.nodes[0], stencil.weights[0] = 0, 1.0
        return 1
    return _linear(grid, size, stencil) if grid.monotone else _quadratic(grid, size, stencil)


@inline
def _fraction(chance: float) -> float:
    """Nothing checks an index, so not even a NaN may lead off the grid."""
    return min(chance, 1.0) if chance > 0 else 0.0


@inline
def _quadratic(grid: Grid, size: int, stencil: Stencil) -> int:
    """Lagrange's polynomials on the simplex of side 2 whose middle is nearest to the point."""
    counts, rests, excess = stencil.counts, stencil.rests, 2 - grid.n
    for place in range(size):
        rests[place] = grid.n * _fraction(stencil.point[place])
        counts[place] = int(rests[place])
        rests[place] -= counts[place]
        excess += counts[place]
    while excess:
        step, chosen = 1 if excess > 0 else -1, -1
        for place in range(size):
            if counts[place] >= step and (chosen < 0 or step * rests[place] < step * rests[chosen]):
                chosen = place
        counts[chosen] -= step
        rests[chosen] += step
        excess -= step
    length = 0
    for i in range(size):
        for j in range(i + 1):
            stencil.nodes[length] = _node(grid, counts, size, i, -1, 1, j)
            stencil.weights[length] = rests[i] * (rests[j] if j < i else (rests[i] - 1) / 2)
            length += 1
    return length


@inline
def _linear(grid: Grid, size: int, stencil: Stencil) -> int:
    """Freudenthal's triangulation, in the chances of being at or past each place."""
    tails, rests, tail, node = stencil.counts, stencil.rests, 0.0, 0
    for place in range(size - 1, 0, -1):
        tail = _fraction(tail + _fraction(stencil.point[place]))
        tails[place] = int(grid.n * tail)
        rests[place] = grid.n * tail - tails[place]
        node += grid.ranks[tails[place], size - place]
    left = 1.0
    for corner in range(size):
        chosen = 1
        for place in range(2, size):
            chosen = place if rests[place] > rests[chosen] else chosen
        stencil.nodes[corner], stencil.weights[corner] = node, left - rests[chosen]
        left, rests[chosen], x = rests[chosen], 0.0, tails[chosen]
        if left == 0:
            return corner + 1
        node += grid.ranks[x + 1, size - chosen] - grid.ranks[x, size - chosen]
    return size


@inline
def differentiate(grid: Grid, size: int, stencil: Stencil) -> int:
    """Write the stencil of the slope along the drift `stencil.point`, at `stencil.counts`.

    The drift is split into flows from the states that lose to those that gain, each along a line
    of the grid. The weights apply to differences from the node itself.
    """
    drift, counts, gained, length = stencil.point, stencil.counts, 0.0, 0
    for place in range(size):
        gained += max(drift[place], 0.0)
    for down in range(size):
        for up in range(size):
            if not (drift[down] < 0 < drift[up] and counts[down] > 0):
                continue
            ahead, behind = counts[down] > 1, counts[up] > 0
            if grid.monotone or not (ahead or behind):
                weights = (0.0, 0.0, 1.0, 0.0)  # of one step back, none, one and two forward
            elif ahead:
                weights = (-1 / 3, 0.0, 1.0, -1 / 6) if behind else (0.0, 0.0, 2.0, -0.5)
            else:
                weights = (-0.5, 0.0, 0.5, 0.0)
            for steps in range(-1, 3):
                if weights[steps + 1]:
                    flow = -drift[down] * drift[up] / gained
                    stencil.nodes[length] = _node(grid, counts, size, up, down, steps, -1)
                    stencil.weights[length] = grid.n * flow * weights[steps + 1]
                    length += 1
    return length


def weights_at(grid: Grid, beliefs: Floats) -> Floats:
    """The matrix that takes a class's values at the nodes to those at the rows of `beliefs`."""
    matrix = np.zeros((len(beliefs), len(grid.beliefs)))
    _fill(grid, np.array(beliefs, dtype=float, order="C"), new_stencil(grid), matrix)
    return matrix


@jit
def _fill(grid: Grid, beliefs: Floats, stencil: Stencil, matrix: Floats) -> None:
    for row in range(len(beliefs)):
        for place in range(beliefs.shape[1]):
            stencil.point[place] = beliefs[row, place]
        for entry in range(interpolate(grid, beliefs.shape[1], stencil)):
            matrix[row, stencil.nodes[entry]] += stencil.weights[entry]
