"""Iterate the best reply to a fixed point, on a mesh that is refined as it goes.

The map takes controls at the samples of the mesh, runs the flow under them, and climbs from each
to the nearest maximum of its objective. A climb, unlike a global argmax, makes the map continuous.
"""

import numpy as np

from meanfield.arrays import Floats, Ints
from meanfield.dynamics.flow import (
    BASE_CELLS,
    bounds_on,
    parts_for_accuracy,
    resolved,
    split,
)
from meanfield.numerics.fixed_point import anderson, newton
from meanfield.numerics.mesh import Mesh, parts_needed
from meanfield.solver.choice import payoff_size, reply, total_regret
from meanfield.solver.task import Task

JUMP = 0.02  # of a control's range; anything smaller is left to the refinement of the mesh
ROUGH = 1e-4  # the accuracy that will do on the way to a solution
STAGE_RESIDUAL = ROUGH / 10  # that of a problem which only leads on to the next
FINER_REGRET = 100  # how many times smaller than the tolerance the regret of a fixed point must be

_MOST_REFINEMENTS = 40
_FINER_RESIDUAL = 1000  # how many times smaller than the tolerance the last residual must be
_FIRST_RESIDUAL = 1e-6  # which will do on a mesh that is yet to be refined
_MOST_GROWTH, _FAR = 4, 10 * ROUGH  # of the mesh, while the regret is as large as this
_NARROW, _TEAR = 2e-5, 5 * JUMP  # of the horizon, and a change within such a cell that is a jump
_MISFIT = 10  # times the tolerance, by which a control may miss the reply in a cell of usual width
_MISFIT_ORDER = 3  # a parabola's error falls with the cube of the width


class ControlIteration:
    """Holds a mesh with the latest controls, and their flow."""

    def __init__(self, task: Task, mesh: Mesh) -> None:
        self.task, self.model, self.problem = task, task.model, task.problem
        self.finest_residual = task.tolerance / _FINER_RESIDUAL
        mesh = mesh.copy()
        mesh.rows[..., self.model.layout.foresight] = self.problem.foresight
        self.move_to(resolved(self.model, self.problem.flow, mesh, ROUGH)[0])

    def move_to(self, mesh: Mesh) -> None:
        self.mesh = mesh
        self.low, high = bounds_on(self.model, mesh)
        self.span = high - self.low
        self.per_span = 1 / np.maximum(self.span, 1e-300)

    def point(self) -> tuple[Floats, int]:
        """What is iterated on, and how many of its entries must lie in [0, 1]."""
        return ((self.mesh.crowd - self.low) * self.per_span).ravel(), self.span.size

    def play(self, point: Floats) -> None:
        self.mesh.play(self.low + point.reshape(self.span.shape) * self.span)
        self.problem.flow.run(self.mesh)

    def image_of(self, point: Floats) -> Floats:
        self.task.count_iteration()
        self.play(point)
        if not np.isfinite(self.mesh.values[0, 0]).all():
            return np.full_like(point, np.nan)
        reply(self.problem, self.mesh.rows, locally=True)
        return ((self.mesh.own - self.low) * self.per_span).ravel()

    def settle(self, tolerance: float, *, insist: bool) -> bool:
        """Iterate from what the mesh holds. If that fails, leave it as it was."""
        start, bounded = self.point()
        attempt = anderson(self.image_of, start, tolerance, bounded)
        if insist and attempt.residual > tolerance:
            attempt = newton(self.image_of, attempt.point, tolerance, bounded)
        self.task.residual = attempt.residual
        self.play(attempt.point if attempt.residual <= tolerance else start)
        return attempt.residual <= tolerance

    def resolve(self) -> None:
        """Refine the mesh until the flow of its controls is roughly right."""
        self.move_to(resolved(self.model, self.problem.flow, self.mesh, ROUGH)[0])

    def set(self, slot: int, value: float) -> None:
        self.mesh.rows[..., slot] = value

    def converge(self, *, near: bool = False) -> bool:
        """Settle and refine in turn. True if that ends in a solution, on a mesh that suits it.

        Newton's method is worth its cost only `near` a solution.
        """
        cells = len(self.mesh)
        for refinement in range(_MOST_REFINEMENTS):
            wanted = (
                self.finest_residual if refinement else max(self.finest_residual, _FIRST_RESIDUAL)
            )
            if not self.settle(wanted, insist=near or refinement > 0) or self.is_torn():
                return False
            halved = self.halved()
            parts = self.parts_wanted(halved)
            if parts.sum() > _MOST_GROWTH * cells and self.regret(halved) > _FAR:
                return False  # no solution is near, and the mesh would grow without end
            if parts.max() > 1 or not self.is_aligned():
                self.refine(parts)
            elif self.task.residual <= self.finest_residual:
                return self.regret(halved) <= self.task.tolerance / FINER_REGRET
        return False

    def is_torn(self) -> bool:
        """Whether a control jumps within a cell, where only chance has put the jump."""
        narrow = self.mesh.widths < _NARROW * self.model.horizon
        change = np.ptp(self.mesh.crowd[narrow], axis=1) * self.per_span[narrow, 1]
        return bool((change > _TEAR).any())

    def is_aligned(self) -> bool:
        return True

    def refine(self, parts: Ints) -> None:
        self.move_to(split(self.model, self.mesh, parts))

    def halved(self) -> Mesh:
        mesh = split(self.model, self.mesh, 2)
        self.problem.flow.run(mesh)
        return mesh

    def misfit(self, halved: Mesh) -> Floats:
        """For each cell and decision, how far the reply between the samples is from the control."""
        layout, rows = self.model.layout, halved.rows[:, 1].copy()
        reply(self.problem, rows, locally=True)
        gaps = np.abs(rows[:, layout.own : layout.size] - halved.crowd[:, 1])
        return np.maximum(gaps[::2], gaps[1::2]) * self.per_span[:, 1]

    def parts_wanted(self, halved: Mesh) -> Ints:
        """How to cut the cells, for an accurate flow and for controls that fit between samples."""
        mesh, tolerance = self.mesh, self.task.tolerance
        parts = parts_for_accuracy(self.problem.flow, mesh, halved, tolerance)
        # A narrow cell may fit worse, or one that holds a kink would be split for ever.
        allowed = _MISFIT * tolerance * self.model.horizon / (BASE_CELLS * mesh.widths)
        misfit = self.misfit(halved).max(axis=-1, initial=0.0)
        return np.maximum(parts, parts_needed(mesh, misfit / allowed, _MISFIT_ORDER))

    def regret(self, halved: Mesh) -> float:
        """What the best controls of all would add, as a share of the largest stake."""
        regret = total_regret(self.model, self.problem, halved) / payoff_size(self.problem, halved)
        self.task.consider(halved, regret)
        return regret
