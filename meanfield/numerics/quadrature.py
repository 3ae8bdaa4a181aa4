"""Gauss rules for any distribution, with one node at a chosen place.

The nodes are the eigenvalues of the distribution's Jacobi matrix (Golub and Welsch). Changing its
last row puts a node at the chosen place, and costs one degree of exactness. If that throws another
node out of the support, it is held just inside, which costs one more.
"""

import numpy as np

from meanfield.arrays import Floats


def gauss_rule(points: Floats, masses: Floats, count: int, through: float) -> tuple[Floats, Floats]:
    """Nodes and weights for the distribution that has `masses` at many rising `points`."""
    if count == 1:
        return np.array([through]), np.ones(1)
    scale = points[-1] - points[0]
    points = (points - through) / scale
    diagonal, squares = _recurrence(points, masses / masses.sum(), count)
    plain, _ = _rule(diagonal, squares)
    ends = (points[0] + plain[0]) / 2, (points[-1] + plain[-1]) / 2

    def ratio(place: float) -> float:
        """Of the last two orthogonal polynomials before the one whose roots are the nodes."""
        found = 0.0
        for a, b in zip(diagonal[:-1], [0.0, *squares], strict=False):
            found = 1 / ((place - a - b * found) or 1e-100)
        return found

    diagonal[-1] = -squares[-1] * ratio(0.0)
    below, above = (diagonal[-1] - (end - squares[-1] * ratio(end)) for end in ends)
    if below < 0 or above > 0:
        end = ends[0] if below < 0 else ends[1]
        squares[-1] = end / (ratio(end) - ratio(0.0))
        diagonal[-1] = -squares[-1] * ratio(0.0)
    nodes, weights = _rule(diagonal, squares)
    nodes[np.abs(nodes).argmin()] = 0.0
    return through + scale * nodes, weights


def _recurrence(points: Floats, masses: Floats, count: int) -> tuple[Floats, Floats]:
    """The Jacobi matrix's diagonal and the squares beside it, by Lanczos's method."""
    basis, diagonal, squares = np.zeros((count + 1, len(points))), np.zeros(count), np.zeros(count)
    basis[0] = np.sqrt(masses)
    for row in range(count):
        vector = points * basis[row]
        diagonal[row] = vector @ basis[row]
        for _ in range(2):  # once is not enough to keep the basis orthogonal
            vector -= (basis[: row + 1] @ vector) @ basis[: row + 1]
        squares[row] = vector @ vector
        basis[row + 1] = vector / np.sqrt(squares[row])
    return diagonal, squares[:-1]


def _rule(diagonal: Floats, squares: Floats) -> tuple[Floats, Floats]:
    nodes, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(np.sqrt(squares), -1))
    return nodes, vectors[0] ** 2
