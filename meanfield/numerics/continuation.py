"""Follow the curve on which n equations in n + 1 unknowns hold, by pseudo-arclength continuation.

Each step goes along the tangent, and Newton's method returns to the curve at right angles to it.
So the curve may turn back in any one unknown. All unknowns should change on a scale of about 1.
"""

from collections.abc import Callable, Iterator

import numpy as np

from meanfield.arrays import Floats

# From a point: the residuals, and their Jacobian.
Equations = Callable[[Floats], tuple[Floats, Floats]]

_ON_THE_CURVE = 1e-6  # a Newton step this short leaves an error of about its square
_FIRST, _SHORTEST, _LONGEST = 1.0, 1e-7, 4.0  # steps, in the unknown that changes most
_MOST_CORRECTIONS = 7
_FARTHEST = 0.7  # a longer correction may land on another branch
_EASY = 4  # corrections, within which the next step may be longer
_LONGER, _SHORTER = 1.7, 0.4


def curve(equations: Equations, near: Floats, heading: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Points and their tangents, from `near` on in the direction of `heading`, until it is lost."""
    found, length = _corrected(equations, near, heading), _FIRST
    while found:
        point, tangent, corrections = found
        yield point, tangent
        length = min(length * (_LONGER if corrections <= _EASY else 1), _LONGEST)
        while not (found := _corrected(equations, point + length * tangent, tangent)):
            if (length := length * _SHORTER) < _SHORTEST:
                return


def _corrected(
    equations: Equations, point: Floats, heading: Floats
) -> tuple[Floats, Floats, int] | None:
    sides, allowed = np.zeros((len(point), 2)), _FARTHEST
    sides[-1, 1] = 1.0  # the second solution is the tangent, which keeps to the heading
    for corrections in range(1, _MOST_CORRECTIONS + 1):
        residuals, jacobian = equations(point)
        sizes = np.abs(jacobian).max(axis=1)
        sides[:-1, 0] = -residuals / sizes
        try:
            step, tangent = np.linalg.solve(
                np.vstack([jacobian / sizes[:, None], heading]), sides
            ).T
        except np.linalg.LinAlgError:
            return None
        if not (moved := np.abs(step).max()) <= allowed:
            return None
        point, allowed = point + step, min(2 * moved, _FARTHEST)
        if moved < _ON_THE_CURVE:
            return point, tangent / np.abs(tangent).max(), corrections
    return None
