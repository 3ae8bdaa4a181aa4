"""Climb to the planner's optimum under a barrier ε.

The barrier's conditions are then those of a maximum of the payoff plus ε times the logarithms of
the distances to the bounds. So every Newton step can be damped until it gains (Levenberg and
Marquardt), and the climb cannot end at a saddle or be led astray by a fold.
"""

from dataclasses import replace

import numpy as np
import scipy

from meanfield.arrays import Floats, Ints
from meanfield.dynamics.flow import parts_for_accuracy, split
from meanfield.solver.barrier.conditions import Conditions, duration, places_on
from meanfield.solver.barrier.path import newton_step
from meanfield.solver.choice import payoff_size
from meanfield.solver.pontryagin import objective_on
from meanfield.solver.task import Task

_MOST_STEPS = 300  # at one level
_MOST_UNDAMPED = 20
_REVIEW = 15  # steps between two checks that the mesh still suits the flow
_LENGTHS = (1.0, 0.3, 0.08, 0.02)
_INSET = 1e-3  # of the first controls from the bounds
_CLOSE, _AT_REST = 1e-2, 0.02  # a step in the logits that ends Newton's method, and a climb
_FLOW_ERROR = 1e-3  # beyond which a climb may gain from it
_LOWEST_SHARE = -1e-6  # below which the integration has broken down
_KEPT_PROMISE = 0.05  # of its first-order gain, that a step must bring (Armijo's condition)
_SLIGHT = 1e-3  # of what the barrier costs: a gain that errors of integration may hide
_SLIGHT_LOSS, _MOST_SLIGHT_STEPS = 30, 8  # times that gain which such a step may lose; how many

# The control of the damping, as Marquardt's: less after a full step, and more after a short one.
_EASING, _STIFFENING, _LEAP = 4, 2, 10  # the last after a failure, and near the top
_MOST_DAMPINGS = 12  # for one step


class Ascent:
    def __init__(self, task: Task, conditions: Conditions) -> None:
        self.task, self.conditions, self.level = task, conditions, np.inf
        places = conditions.anchors.copy()
        opening = places_on(task.model, conditions.mesh)[:, ::2]
        places[..., : conditions.chosen] = opening.clip(_INSET, 1 - _INSET)
        self.logits, self._damping = conditions.logits(places), 0.0
        self._slope: Floats | None = None
        self._slight_steps = 0

    def reach(self, level: float) -> bool:
        """Put the optimum at `level` on the mesh, or as near to it as the mesh lets it come."""
        fall, self.level, self._slight_steps = level - self.level, level, 0
        # The states are weighed, and the payoffs measured, as they are now.
        mesh = self.conditions.mesh
        unit = payoff_size(self.task.problem, mesh) / duration(self.task.model, mesh)
        self.logits[..., self.conditions.chosen :] += np.log(self.conditions.unit / unit)
        self.conditions = replace(self.conditions, unit=unit)
        if np.isfinite(fall):
            slope = 0.0 if self._slope is None else self._slope
            if self._by_newton(self.logits + fall * slope):
                return True
        height = self._play(self.logits)
        for step in range(1, _MOST_STEPS):
            if not np.isfinite(height):
                return False
            reached = self._climb(height)
            if reached is None or step % _REVIEW == 0:
                if not self._refined() and reached is None:
                    break
                reached = self._play(self.logits)
            height = reached
        if not self._by_newton(self.logits):
            self._play(self.logits)
        return True

    def _by_newton(self, logits: Floats) -> bool:
        """Solve the conditions by undamped steps, and move there if that is a maximum.

        Near the top this is far faster than a climb, which every sharp bend slows down.
        """
        conditions = self.conditions
        for _ in range(_MOST_UNDAMPED):
            self.task.count_iteration()
            point, size = newton_step(conditions, logits, self.level)
            logits = point.logits
            if not size > _CLOSE:
                break
        if not size <= _CLOSE:
            return False
        logits = newton_step(conditions, logits, self.level)[0].logits
        conditions.play(logits)
        if conditions.solve(logits, np.exp(self.level), logits[..., None], 0.0)[1] < 0:
            return False
        self.logits, self._slope = logits, point.slope
        return True

    def refine(self, parts: Ints) -> None:
        self.logits, self._slope = self.conditions.split_logits(self.logits, parts), None
        self.conditions = self.conditions.split(parts)

    def _refined(self) -> bool:
        """Refine the mesh if the climb has come to gain from its errors."""
        mesh, flow = self.conditions.mesh, self.task.problem.flow
        flow.run(halved := split(self.task.model, mesh, 2))
        parts = parts_for_accuracy(flow, mesh, halved, _FLOW_ERROR)
        if parts.max() > 1:
            self.refine(parts)
        return bool(parts.max() > 1)

    def _climb(self, height: float) -> float | None:
        """Take a step from `height` and return the new one, or None at the top."""
        conditions, logits, barrier = self.conditions, self.logits, np.exp(self.level)
        push = barrier * conditions.push(logits)
        sides = np.stack([push - conditions.margins(), push], axis=-1)
        gradient = -sides[..., 0] * conditions.measure * conditions.mobility(logits)
        slight = _SLIGHT * barrier * conditions.unit * duration(self.task.model, conditions.mesh)
        for attempt in range(_MOST_DAMPINGS):
            self.task.count_iteration()
            solved, sign = conditions.solve(logits, barrier, sides, self._damping)
            step, self._slope = solved[..., 0], solved[..., 1]
            promise = float(np.vdot(gradient, step))
            if abs(promise) < slight:  # too little to tell from the errors of integration
                self._slight_steps += 1
                kept = self._try(conditions.moved(logits, step), height - _SLIGHT_LOSS * slight)
                if kept is None:
                    self._play(logits)
                settled = self._damping <= barrier and np.abs(self.logits - logits).max() < _AT_REST
                self._damping = self._damping / _LEAP * (self._damping > barrier)
                is_over = settled or attempt or self._slight_steps > _MOST_SLIGHT_STEPS
                return None if is_over else kept or height
            for length in _LENGTHS if promise > 0 else ():
                wanted = height + _KEPT_PROMISE * length * promise
                if reached := self._try(conditions.moved(logits, length * step), wanted):
                    if length == 1:
                        self._damping = self._damping / _EASING * (self._damping > barrier / _LEAP)
                    elif length < _LENGTHS[1] or sign < 0:
                        self._damping = max(_STIFFENING * self._damping, barrier)
                    return reached
            self._play(logits)
            self._damping = _LEAP * max(self._damping, barrier)
        return None

    def _try(self, logits: Floats, wanted: float) -> float | None:
        """Move to `logits` and return their height, if it is above what is `wanted`."""
        if not (height := self._play(logits)) > wanted:
            return None
        self.logits = logits
        return height

    def _play(self, logits: Floats) -> float:
        """The height of `logits`, whose multipliers are first set to suit the flow."""
        conditions, barrier = self.conditions, np.exp(self.level)
        chosen, anchors = conditions.chosen, conditions.anchors
        conditions.play(logits)
        if not conditions.mesh.shares.min() > _LOWEST_SHARE:
            return -np.inf
        terms = barrier * (
            anchors * scipy.special.log_expit(logits)
            + (1 - anchors) * scipy.special.log_expit(-logits)
        )
        if self.task.is_constrained:
            excess = conditions.margins()[..., chosen:]
            logits[..., chosen:] = priced = np.arcsinh(excess / barrier)
            conditions.play(logits)
            prices = np.exp(priced)
            terms[..., chosen:] = barrier * (prices**2 / 4 - priced / 2) - prices * excess
        payoff = objective_on(self.task.model, conditions.mesh)
        return payoff + float(np.vdot(conditions.measure, terms))
