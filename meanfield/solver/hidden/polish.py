"""Newton's method for the equilibria around which small adjustments only circle.

With several cohorts on singular arcs at once, an equilibrium may repel the steps of adjustment.py.
The conditions that they rest on, 0 ≤ u ≤ 1 with σ = 0 or pointing outwards, are written as
equations with Fischer and Burmeister's function a + b − √(a² + b²), which is zero exactly when a
and b are non-negative and one is zero. Levenberg–Marquardt steps then solve them in those cells
where the choice is in doubt.
"""

import numpy as np

from meanfield.arrays import Floats, Ints
from meanfield.solver.hidden.adjustment import Crowd

_SLOPE_WEIGHT = 20.0  # in step lengths: how much a slope counts beside a fraction
_IN_DOUBT = 0.2  # a weighted slope below this could change sign
_MOST_UNKNOWNS = 900
_STEPS_A_JACOBIAN = 4
_NUDGE = 1e-6


def polish(crowd: Crowd, fractions: Floats, lengths: Floats, jacobians: int) -> Floats:
    weights, damping = _SLOPE_WEIGHT * lengths, 1e-2
    slopes = weights * crowd.slopes(fractions)
    for _ in range(jacobians):
        free = _unknowns(crowd, _equations(fractions, slopes)[0], slopes)
        response = np.empty((len(free), len(free)))
        for column, place in enumerate(free):
            nudged = fractions.copy()
            nudged.flat[place] += _NUDGE
            response[:, column] = (weights * crowd.slopes(nudged) - slopes).flat[free] / _NUDGE
        for _ in range(_STEPS_A_JACOBIAN):
            residual, by_fraction, by_slope = _equations(fractions, slopes)
            jacobian = by_slope.flat[free][:, None] * response + np.diag(by_fraction.flat[free])
            normal, downhill = jacobian.T @ jacobian, -jacobian.T @ residual.flat[free]
            for more in damping * 4.0 ** np.arange(5):
                tried = fractions.copy()
                tried.flat[free] += np.linalg.solve(normal + more * np.eye(len(free)), downhill)
                tried_slopes = weights * crowd.slopes(tried)
                if np.linalg.norm(_equations(tried, tried_slopes)[0]) < np.linalg.norm(residual):
                    fractions, slopes, damping = tried, tried_slopes, max(more / 4, 1e-8)
                    break
            else:
                break
    return np.clip(fractions, 0, 1)


def _unknowns(crowd: Crowd, residual: Floats, slopes: Floats) -> Ints:
    """Where the choice is wrong or nearly a tie; if that is too many places, the weightiest."""
    doubt = (np.abs(residual) > 1e-6) | (np.abs(slopes) < _IN_DOUBT)
    places = np.flatnonzero(doubt & crowd.shared | (np.abs(residual) > 1e-3))
    weight = crowd.weights[places // slopes.shape[1]] * (np.abs(residual.flat[places]) + 1e-2)
    return places[np.argsort(-weight, kind="stable")[:_MOST_UNKNOWNS]]


def _equations(fractions: Floats, slopes: Floats) -> tuple[Floats, Floats, Floats]:
    """The residual, and its derivatives by the fraction and by the slope in the same place."""
    top, top_by_room, top_by_slope = _complementary(1 - fractions, slopes)
    residual, by_fraction, by_top = _complementary(fractions, -top)
    return residual, by_fraction + by_top * top_by_room, -by_top * top_by_slope


def _complementary(a: Floats, b: Floats) -> tuple[Floats, Floats, Floats]:
    length = np.sqrt(a * a + b * b + 1e-20)
    return a + b - length, 1 - a / length, 1 - b / length
