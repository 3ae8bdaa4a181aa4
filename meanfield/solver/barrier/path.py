"""Follow a game's equilibrium as the barrier ε falls.

The path may fold back, so it is followed by its length and not by ε (pseudo-arclength). Each step
goes along the tangent, and Newton's method returns to the path at right angles to it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from meanfield.arrays import Floats, Ints
from meanfield.solver.barrier.conditions import LARGEST_LOGIT, Conditions
from meanfield.solver.task import Task

_CLOSE = 0.1  # a Newton step in the logits, after which a point counts as on the path
_MOST_STEPS = 120  # of Newton's, on the way from one level to the next
_LEADS = (0.25, 1.0, 2.0, 4.0)  # each is tried when the path is lost with the one before
_HIGHEST_LEVEL = 40.0
_START_SPACING = 2.0  # of the levels at which the path's start is sought
_TO_CORRECT, _TO_REJOIN, _TO_START = 8, 12, 4  # the most Newton steps, by their purpose
_CONVERGING, _DIVERGING = 3, 2.5  # times that a Newton step is shorter, or longer, than before
_UNPROVEN = 30  # times closer than _CLOSE a step must be, unless steps are seen to converge

# The control of the step length, which rewards a point that took few Newton steps to correct.
_EASY_STEPS, _FAIR_STEPS = 2, 4
_AFTER_EASY, _AFTER_FAIR, _AFTER_HARD = 2.5, 1.5, 0.9
_RETREAT = 3  # times shorter, after a failure
_SHORTEST = 1e-4  # at which the path is lost
_MOST_IN_LOGITS, _MOST_IN_LEVEL = 4, 2  # that one step may change
_PLACE_WEIGHT = 0.1  # of the places in a length, beside the level


class Point(NamedTuple):
    """A solution at ε = e^level, with its slope by the level and the sign of its determinant."""

    logits: Floats
    level: float
    slope: Floats
    sign: float


class EquilibriumPath:
    def __init__(self, task: Task, conditions: Conditions) -> None:
        self.task, self.conditions = task, replace(conditions, lead=_LEADS[0])
        self.logits, self.level = conditions.logits(conditions.anchors), np.inf
        self._point: Point | None = None
        self._passed: list[tuple[Floats, float]] = []  # logits and levels to fall back on

    def reach(self, level: float) -> bool:
        """Put the solution at `level`, or a little below it, on the mesh."""
        while not self._descend(level):
            later = [lead for lead in _LEADS if lead > self.conditions.lead]
            if not (later and self.conditions.problem.linear.any()):
                return False
            self.conditions, self._point = replace(self.conditions, lead=later[0]), None
        assert self._point is not None
        self.logits, self.level = self._point[:2]
        self._passed = [*(old for old in self._passed if old[1] > self.level), self._point[:2]]
        for _ in range(2):
            self.logits = newton_step(self.conditions, self.logits, self.level)[0].logits
        self.conditions.play(self.logits)
        return True

    def forget_place(self) -> None:
        """Find the path again at the next `reach`, because the game has changed."""
        self._point = None

    def refine(self, parts: Ints) -> None:
        old = self.conditions
        self._passed = [(old.split_logits(logits, parts), level) for logits, level in self._passed]
        self.conditions, self._point = old.split(parts), None

    def _descend(self, level: float) -> bool:
        here = self._point or self._rejoined()
        length = 1.0
        while here and here.level > level + 1e-9:
            # The allowance is for each fall of the level by 1.
            stage, last = here.level - 1, self.task.iterations + _MOST_STEPS
            while here.level > max(stage, level + 1e-9):
                if length < _SHORTEST or self.task.iterations > last or here.level > _HIGHEST_LEVEL:
                    return False
                here, length = self._step(here, length, level)
        self._point = here
        return here is not None

    def _rejoined(self) -> Point | None:
        """The lowest point passed that Newton's method finds again, or else the path's start."""
        for logits, level in reversed(self._passed):
            if (point := self._corrected(logits, level, most=_TO_REJOIN)) and point.sign > 0:
                return point
        logits = self.conditions.logits(self.conditions.anchors)
        for level in np.arange(0.0, _HIGHEST_LEVEL, _START_SPACING):
            point = self._corrected(logits, level, most=_TO_START)
            if point and point.sign > 0 and np.abs(point.logits - logits).max() < 1:
                return point
        return None

    def _step(self, here: Point, length: float, lowest: float) -> tuple[Point, float]:
        """The next point, or `here` again, and the length of the step to try after it."""
        normal = (
            _PLACE_WEIGHT * here.slope / (1 + np.cosh(here.logits)) ** 2
        )  # lengths are those in w
        rate = -here.sign / np.sqrt(1 + np.vdot(normal, here.slope))
        fastest = np.abs(rate * here.slope).max(initial=1e-9)
        length = min(length, _MOST_IN_LOGITS / fastest, _MOST_IN_LEVEL / abs(rate))
        landing = here.level + length * rate <= lowest
        change = lowest - here.level if landing else length * rate
        guess = (here.logits + change * here.slope).clip(-LARGEST_LOGIT, LARGEST_LOGIT)
        before = self.task.iterations
        there = self._corrected(guess, here.level + change, None if landing else normal)
        if there and there.sign != here.sign and 1 + np.vdot(normal, there.slope) > 0:
            there = None  # not round a fold, but across to another branch
        if there is None:
            return here, abs(change / rate) / _RETREAT
        taken = self.task.iterations - before
        if taken > _FAIR_STEPS:
            return there, length * _AFTER_HARD
        return there, length * (_AFTER_EASY if taken <= _EASY_STEPS else _AFTER_FAIR)

    def _corrected(
        self, logits: Floats, level: float, normal: Floats | None = None, most: int = _TO_CORRECT
    ) -> Point | None:
        sizes = [np.inf]
        for _ in range(most):
            self.task.count_iteration()
            point, size = newton_step(self.conditions, logits, level, normal)
            hopeful = size < _DIVERGING * min(sizes) or most > _TO_CORRECT
            if not (hopeful and abs(point.level - level) < _MOST_IN_LEVEL):
                return None
            shrinking = len(sizes) > 1 and size < sizes[-1] / _CONVERGING
            if size < (_CLOSE if shrinking else _CLOSE / _UNPROVEN):
                return point
            logits, level = point[:2]
            sizes.append(size)
        return None


def newton_step(
    conditions: Conditions, logits: Floats, level: float, normal: Floats | None = None
) -> tuple[Point, float]:
    """One step and its size: at this `level`, or else at right angles to (`normal`, 1)."""
    conditions.play(logits)
    barrier = np.exp(level)
    push = barrier * conditions.push(logits)
    sides = np.stack([push - conditions.margins(), push], axis=-1)
    solved, sign = conditions.solve(logits, barrier, sides)
    step, slope, rise = solved[..., 0], solved[..., 1], 0.0
    if normal is not None:
        rise = float(-np.vdot(normal, step) / (1 + np.vdot(normal, slope)))
    moved = conditions.moved(logits, step + rise * slope)
    return Point(moved, level + rise, slope, sign), np.abs(moved - logits).max(initial=abs(rise))
