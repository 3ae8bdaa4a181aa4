"""Newton's method for the equilibria that small adjustments circle around or run from.

The conditions that the steps of adjustment.py rest on, 0 ≤ u ≤ 1 with σ = 0 or pointing outwards,
are written as equations with Fischer and Burmeister's function a + b − √(a² + b²), which is zero
exactly when a and b are non-negative and one is zero. Levenberg–Marquardt steps then lower the sum
of their squares, whether or not the solution attracts those adjustments.

The times at which the policy jumps are unknowns too. Where agents gain from acting together, a cell
cannot pass from one bound to the other without getting worse on the way, so a jump would otherwise
stay where it is. A small penalty on roughness picks the smooth one among the solutions.
"""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy

from meanfield.arrays import Bools, Floats, Ints
from meanfield.solver.hidden.adjustment import Crowd

JUMP = 0.15  # of a control's range, from one cell to the next
_IN_DOUBT = 0.02  # a weighted slope below this could change sign
_MOST_UNKNOWNS = 1500
_MOST_JACOBIANS = 6
_STEPS_A_JACOBIAN = 5
_NUDGE = 1e-6
_GENTLE = 1e-3  # the square of a change between cells, past which its penalty levels off
_HELPS = 0.97  # of the misfit before: what a new Jacobian must bring it below
_FIRST_DAMPING, _LEAST_DAMPING = 1e-2, 1e-8
_EASING, _STIFFENING = 4, 5  # of the damping, after a gain and after a loss (Marquardt's rule)
_TRIES_WHEN_FRESH, _TRIES_WHEN_STALE = 7, 2  # dampings for one step, by the age of the Jacobian
_CORNER_PARTS = 8  # how many times narrower than the others a cell beside a corner is
_WRONG, _INSIDE = 1e-4, 0.499  # a residual, and a distance from the middle, that free a fraction


class Setting(NamedTuple):
    width: float  # of the widest cell in which the policy is not flat
    weights: Floats  # by decision: how much a slope counts beside a fraction
    roughness: float  # the weight of the penalty, as a length of time


class _Point:
    """A policy, and how far it is from meeting the conditions."""

    def __init__(self, crowd: Crowd, fractions: Floats, setting: Setting) -> None:
        self.crowd, self.fractions, self.setting = crowd, fractions, setting
        self.slopes = setting.weights * crowd.slopes(fractions)
        self.residual, self.by_fraction, self.by_slope = _equations(fractions, self.slopes)
        # Half of the discount, so that late times are solved too, though they count for less.
        lasting = np.exp(-crowd.model.discount * crowd.mesh.times[:, 1:2] / 2)
        self.measure = np.broadcast_to(crowd.mesh.widths[:, None] * lasting, fractions.shape)
        self.changes = np.diff(fractions, axis=0)
        self.penalty = setting.roughness * lasting[1:]
        rough = self.penalty * np.log1p(self.changes**2 / _GENTLE)
        self.misfit = float((self.measure * self.residual**2).sum() / 2 + rough.sum())


def polish(crowd: Crowd, fractions: Floats, setting: Setting, base: float) -> tuple[Crowd, Floats]:
    """The nearest policy that meets the conditions best, in cells no wider than `base`."""
    damping = _FIRST_DAMPING
    for _ in range(_MOST_JACOBIANS):
        point = _Point(*_on_even_cells(crowd, fractions, setting.width, base), setting)
        linear, before = _Linearised(point), point.misfit
        for step in range(_STEPS_A_JACOBIAN):
            tries = _TRIES_WHEN_STALE if step else _TRIES_WHEN_FRESH
            better, damping = linear.descend(point, damping, tries)
            if better is None:
                break
            point = better
        crowd, fractions = point.crowd, point.fractions
        if not point.misfit < _HELPS * before:
            break
    return crowd, fractions


def jumps_of(fractions: Floats) -> Bools:
    """By inner edge and decision, whether the policy jumps there."""
    return np.abs(np.diff(fractions, axis=0)) > JUMP


def _corners(crowd: Crowd, fractions: Floats) -> tuple[Ints, Bools]:
    """The edges at which the policy or the game jumps, and which of them are free to move."""
    fixed = np.isin(crowd.mesh.edges, crowd.model.breakpoints)
    fixed[[0, -1]] = True
    corners = np.flatnonzero(fixed | np.pad(jumps_of(fractions).any(axis=1), 1))
    return corners, ~fixed[corners]


def _on_even_cells(
    crowd: Crowd, fractions: Floats, width: float, base: float
) -> tuple[Crowd, Floats]:
    """The same policy on new cells. A narrow one beside each corner shows if it is misplaced."""
    old, middles = crowd.mesh.edges, crowd.mesh.times[:, 1]
    (corners, free), edges, rows = _corners(crowd, fractions), [0.0], []
    for (first, last), may_go in zip(pairwise(corners), free[1:], strict=True):
        if may_go and old[last] - edges[-1] < 1e-3 * width:
            continue
        known, held = middles[first:last], fractions[first:last]
        changing = known[1:][np.diff(held, axis=0).any(axis=1)]
        calm = min(changing.max(initial=edges[-1]) + base, old[last])
        calm = calm if old[last] - calm > base else old[last]
        new = np.append(_evenly(edges[-1], calm, width), _evenly(calm, old[last], base))
        if old[last] - edges[-1] > width / 2:
            new = np.append(
                new, [edges[-1] + width / _CORNER_PARTS, old[last] - width / _CORNER_PARTS]
            )
        new = np.unique(new)
        rows.append(np.array([np.interp((new[1:] + new[:-1]) / 2, known, u) for u in held.T]).T)
        edges += new[1:].tolist()
    return crowd.on(np.array(edges)), np.concatenate(rows)


def _evenly(start: float, end: float, width: float) -> Floats:
    return np.linspace(start, end, int(np.ceil((end - start) / width)) + 1)


class _Linearised:
    """How the slopes answer the fractions that are in doubt, and then the times of the jumps."""

    def __init__(self, point: _Point) -> None:
        crowd, fractions, weights = point.crowd, point.fractions, point.setting.weights
        self._edges, self._free = crowd.mesh.edges, _unknowns(point)
        self._corners, self._moving = _corners(crowd, fractions)
        count, columns = len(self._free), []
        for nudge in _NUDGE * np.eye(count + self._moving.sum()):
            nudged, nudged_fractions = self._moved(point, nudge)
            columns.append((weights * nudged.slopes(nudged_fractions) - point.slopes).ravel())
        self._response = np.reshape(columns, (len(columns), fractions.size)).T / _NUDGE
        size, decisions = fractions.size, fractions.shape[1]
        differences = scipy.sparse.eye(size - decisions, size, decisions) - scipy.sparse.eye(
            size - decisions, size
        )
        self._differences = differences.tocsc()[:, self._free]
        beside = point.measure[self._corners[self._moving], 0] / point.setting.width**2
        widths = crowd.mesh.widths[self._corners[self._moving]] / point.setting.width
        self._inertia = np.append(point.measure.flat[self._free], beside / widths)

    def descend(self, point: _Point, damping: float, tries: int) -> tuple[_Point | None, float]:
        """A better point if a step finds one, and the damping for the next step."""
        curvature, gradient = self._normal_equations(point)
        held = np.full(len(gradient), 0.5)
        held[: len(self._free)] = point.fractions.flat[self._free]
        loose = ~np.where(gradient > 0, held <= 0, held >= 1)
        if not (loose.any() and np.isfinite(curvature).all()):
            return None, damping
        curvature, step = curvature[np.ix_(loose, loose)], np.zeros(len(gradient))
        inertia = self._inertia[loose] + 1e-4 * curvature.diagonal()
        for _ in range(tries):
            factor = scipy.linalg.cho_factor(
                curvature + np.diag(damping * inertia), check_finite=False
            )
            step[loose] = -scipy.linalg.cho_solve(factor, gradient[loose], check_finite=False)
            crowd, fractions = self._moved(point, step)
            tried = _Point(crowd, fractions.clip(0, 1), point.setting)
            if tried.misfit < point.misfit:
                return tried, max(damping / _EASING, _LEAST_DAMPING)
            damping *= _STIFFENING
        return None, damping

    def _normal_equations(self, point: _Point) -> tuple[Floats, Floats]:
        free, count = self._free, len(self._free)
        rows = np.union1d(free, np.flatnonzero(np.abs(point.by_slope) > 1e-3))
        jacobian = point.by_slope.flat[rows][:, None] * self._response[rows]
        jacobian[np.searchsorted(rows, free), np.arange(count)] += point.by_fraction.flat[free]
        roots = np.sqrt(point.measure.flat[rows])
        jacobian *= roots[:, None]
        curvature = jacobian.T @ jacobian
        gradient = jacobian.T @ (roots * point.residual.flat[rows])
        stiffness = (2 * point.penalty / (point.changes**2 + _GENTLE)).ravel()
        pulls = self._differences.T @ scipy.sparse.diags(stiffness)
        curvature[:count, :count] += (pulls @ self._differences).toarray()
        gradient[:count] += pulls @ point.changes.ravel()
        return curvature, gradient

    def _moved(self, point: _Point, step: Floats) -> tuple[Crowd, Floats]:
        """The cells between two corners stretch as those move."""
        fractions, shifts = point.fractions.copy(), step[len(self._free) :]
        fractions.flat[self._free] += step[: len(self._free)]
        if not shifts.any():
            return point.crowd, fractions
        times = point.crowd.mesh.edges[self._corners]
        wanted = times.copy()
        wanted[self._moving] += shifts
        # No corner passes another: between two that stay, the stretches share the time.
        lengths = np.maximum(np.diff(wanted), 1e-7 * point.setting.width)
        reached, staying = np.append(0.0, np.cumsum(lengths)), ~self._moving
        times = np.interp(reached, reached[staying], times[staying])
        return point.crowd.on(np.interp(self._edges, self._edges[self._corners], times)), fractions


def _unknowns(point: _Point) -> Ints:
    """Where the choice is wrong or nearly a tie; if that is too many places, the weightiest."""
    wrong, inside = np.abs(point.residual), np.abs(point.fractions - 0.5) < _INSIDE
    tied = (np.abs(point.slopes) < _IN_DOUBT) & point.crowd.shared
    places = np.flatnonzero((wrong > _WRONG) | inside | tied)
    weight = point.measure.flat[places] * (wrong.flat[places] + 1e-2)
    return np.sort(places[np.argsort(-weight, kind="stable")[:_MOST_UNKNOWNS]])


def _equations(fractions: Floats, slopes: Floats) -> tuple[Floats, Floats, Floats]:
    """The residual, and its derivatives by the fraction and by the slope in the same place."""
    top, top_by_room, top_by_slope = _complementary(1 - fractions, slopes)
    residual, by_fraction, by_top = _complementary(fractions, -top)
    return residual, by_fraction + by_top * top_by_room, -by_top * top_by_slope


def _complementary(a: Floats, b: Floats) -> tuple[Floats, Floats, Floats]:
    length = np.sqrt(a * a + b * b + 1e-20)
    return a + b - length, 1 - a / length, 1 - b / length
