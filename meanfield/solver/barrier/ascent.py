"""Climb to the planner's optimum under a barrier ε.

The barrier's conditions are then those of a maximum of the payoff plus ε times the logarithms of
the distances to the bounds. So every Newton step can be damped until it gains (Levenberg and
Marquardt), and the climb cannot end at a saddle or be led astray by a fold.
"""

from dataclasses import replace

import numpy as np
from scipy.special import log_expit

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
            if not size > 1e-2:
                break
        if not size <= 1e-2:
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
        parts = parts_for_accuracy(flow, mesh, halved, 1e-3)
        if parts.max() > 1:
            self.refine(parts)
        return bool(parts.max() > 1)

    def _climb(self, height: float) -> float | None:
        """Take a step from `height` and return the new one, or None at the top."""
        conditions, logits, barrier = self.conditions, self.logits, np.exp(self.level)
        push = barrier * conditions.push(logits)
        sides = np.stack([push - conditions.margins(), push], axis=-1)
        gradient = -sides[..., 0] * conditions.measure * conditions.mobility(logits)
        slight = 1e-3 * barrier * conditions.unit * duration(self.task.model, conditions.mesh)
        for attempt in range(12):
            self.task.count_iteration()
            solved, sign = conditions.solve(logits, barrier, sides, self._damping)
            step, self._slope = solved[..., 0], solved[..., 1]
            promise = float(np.vdot(gradient, step))
            if abs(promise) < slight:  # too little to tell from the errors of integration
                self._slight_steps += 1
                kept = self._try(conditions.moved(logits, step), height - 30 * slight)
                if kept is None:
                    self._play(logits)
                settled = self._damping <= barrier and np.abs(self.logits - logits).max() < 0.02
                self._damping = self._damping / 10 * (self._damping > barrier)
                return None if settled or attempt or self._slight_steps > 8 else kept or height
            for length in _LENGTHS if promise > 0 else ():
                wanted = height + 0.05 * length * promise
                if reached := self._try(conditions.moved(logits, length * step), wanted):
                    if length == 1:
                        self._damping = self._damping / 4 * (self._damping > barrier / 10)
                    elif length < 0.3 or sign < 0:
                        self._damping = max(2 * self._damping, barrier)
                    return reached
            self._play(logits)
            self._damping = 10 * max(self._damping, barrier)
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
        if not conditions.mesh.shares.min() > -1e-6:
            return -np.inf
        terms = barrier * (anchors * log_expit(logits) + (1 - anchors) * log_expit(-logits))
        if self.task.is_constrained:
            excess = conditions.margins()[..., chosen:]
            logits[..., chosen:] = priced = np.arcsinh(excess / barrier)
            conditions.play(logits)
            prices = np.exp(priced)
            terms[..., chosen:] = barrier * (prices**2 / 4 - priced / 2) - prices * excess
        payoff = objective_on(self.task.model, conditions.mesh)
        return payoff + float(np.vdot(conditions.measure, terms))
