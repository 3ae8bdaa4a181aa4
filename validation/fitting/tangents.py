"""Fit very many data sets at the price of a few solves.

Near a point at which the game was solved, the logarithm of each mean count is taken to be linear in
the parameters. Each data set is fitted on the tangent that suits it best. Then the game is solved
where the longest of those fits ended, and so on, until a new tangent no longer changes an estimate.
"""

from typing import NamedTuple

import numpy as np

from meanfield.arrays import Floats, Ints
from validation.fitting.noise import TINY, Noise
from validation.fitting.problem import UNSOLVED, Predictor

# A pull towards the centre, as from a prior whose sd is a factor of e². It keeps a parameter that
# the data do not settle from running off, and is lost in the information on any other.
PULL = 0.25

_MOST_TANGENTS = 30
_SMALL_CHANGE = 0.15  # of the estimates' sd. The longest fits err most, so the rest err far less.
_CONFIRMATIONS = 2  # one for each tail
_MOST_STEPS = 12
_LONGEST_STEP = 0.7  # in the logarithms of the means, as their weighted root mean square


class Tangent(NamedTuple):
    """Its coordinates are those of the parameters of the means."""

    point: Floats
    means: Floats
    slopes: Floats  # by row and coordinate

    def information(self, noise: Noise) -> Floats:
        return self.slopes.T @ (self.slopes / noise.variances(self.means)[:, None])

    def fitted(self, data: Floats, noise: Noise, centre: Floats) -> tuple[Floats, Floats]:
        """The estimate and the means for each data set, by Newton's method. Bounds do not apply."""
        is_normal, mean = noise.is_normal, np.maximum(self.means, TINY)
        design = np.where(is_normal[:, None], self.slopes, self.slopes / mean[:, None])
        design[~is_normal & (self.means <= TINY)] = 0.0
        size = design.shape[1]
        products = (design[:, :, None] * design[:, None, :]).reshape(len(design), -1)
        shifts, spread = np.zeros((len(data), size)), noise.spread

        def means_at(shifts: Floats) -> Floats:
            change = shifts @ design.T
            return np.where(is_normal, self.means + change, mean * np.exp(np.clip(change, -50, 50)))

        for _ in range(_MOST_STEPS if size else 0):
            means = means_at(shifts)
            damping = 1 / (1 + np.abs(means) / spread)
            scores = (data - means) * np.where(is_normal, spread**-2.0, damping)
            weights = np.where(is_normal, spread**-2.0, means * (1 + data / spread) * damping**2)
            curvature = (weights @ products).reshape(-1, size, size)
            curvature = curvature * (1 + 1e-12 * np.eye(size)) + PULL * np.eye(size)
            slope = scores @ design - PULL * (self.point + shifts - centre)
            steps = np.linalg.solve(curvature, slope[..., None])[..., 0]
            counted = np.where(is_normal, 0.0, weights + np.abs(scores))
            length = np.sqrt((counted * (steps @ design.T) ** 2).sum(1) / (counted.sum(1) + TINY))
            shifts += steps / np.maximum(length / _LONGEST_STEP, 1.0)[:, None]
            if (steps * slope).sum(axis=1).max() < 1e-2:
                break
        return self.point + shifts, means_at(shifts)


class Atlas(NamedTuple):
    """Some tangents, of which the first is at the centre, and the one for each replica."""

    tangents: list[Tangent]
    chosen: Ints
    is_accurate: bool

    def fitted(self, data: Floats, noise: Noise) -> tuple[Floats, Floats]:
        """`data` holds a data set for each replica, or several such rounds one after another."""
        chosen, centre = np.resize(self.chosen, len(data)), self.tangents[0].point
        points, means = np.empty((len(data), len(centre))), np.empty_like(data)
        for number in np.unique(chosen):
            own = chosen == number
            points[own], means[own] = self.tangents[number].fitted(data[own], noise.of(own), centre)
        return points, means


def tangent_at(predictor: Predictor, point: Floats) -> Tangent:
    free = predictor.problem.of_means
    return Tangent(point[free], predictor.means(point), predictor.slopes(point, free))


def atlas_for(predictor: Predictor, centre: Floats, data: Floats, noise: Noise) -> Atlas:
    """Tangents on which to fit `data`, which arose at the point `centre`."""
    problem, first = predictor.problem, tangent_at(predictor, centre)
    tangents, chosen = [first], np.zeros(len(data), dtype=np.int64)
    at_tangent = noise.deviance(data, first.means)
    points, means = first.fitted(data, noise, first.point)
    given_up, confirmed = np.zeros(len(data), dtype=bool), 0
    for _ in range(_MOST_TANGENTS if len(first.point) else 0):
        promised = np.where(given_up, -np.inf, at_tangent - noise.deviance(data, means))
        furthest = int(promised.argmax())
        origin, before = tangents[chosen[furthest]].point, points[furthest].copy()
        for share in (1.0, 0.5, 0.25):
            point = centre.copy()
            point[problem.of_means] = origin + share * (before - origin)
            point = np.clip(point, *problem.axes.box)
            try:
                there = noise.deviance(data, predictor.means(point))
            except UNSOLVED:
                continue
            if there[furthest] < at_tangent[furthest]:
                break
        else:
            given_up[furthest] = True
            continue
        # Against a bound, the rest of the way can only be gone along the tangent.
        given_up[furthest] = np.isin(point, problem.axes.box)[problem.of_means].any()
        tangents.append(tangent_at(predictor, point))
        nearer = there < at_tangent
        chosen[nearer], at_tangent[nearer] = len(tangents) - 1, there[nearer]
        points[nearer], means[nearer] = tangents[-1].fitted(data[nearer], noise, first.point)
        allowed = _SMALL_CHANGE * np.maximum(points.std(axis=0), 1e-9)
        confirmed = confirmed + 1 if (np.abs(points[furthest] - before) < allowed).all() else 0
        if confirmed == _CONFIRMATIONS:
            break
    return Atlas(tangents, chosen, confirmed == _CONFIRMATIONS or not len(first.point))
