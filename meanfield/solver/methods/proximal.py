"""Proximal steps, for linear controls in games too large for the interior-point method.

The best such control is at a bound, or anywhere at all where the agent is indifferent, so the
best-reply map cannot find a singular arc. The proximal method can: it takes ε (c − a)² / 2 from the
objective, solves that smooth game, moves the anchor a to the solution and lowers ε. The penalty
vanishes as the solutions converge.
"""

from collections.abc import Iterator

import numpy as np

from meanfield.arrays import Floats, Ints
from meanfield.dynamics.flow import parts_for_accuracy, payoff_scale
from meanfield.dynamics.policy import bernstein
from meanfield.numerics.mesh import Mesh, parts_needed
from meanfield.solver.iteration import FINER_REGRET, ROUGH, STAGE_RESIDUAL, ControlIteration
from meanfield.solver.jumps import with_sharp_jumps
from meanfield.solver.task import Task
from meanfield.symbolic.native import evaluate

_FEW_CLASSES = 4
_MOST_STEPS = 150
_MOST_ITERATIONS = 30_000
_MOST_FAILURES = 6  # in a row
_EASY = 120  # iterations within which a step must settle for the next to be bolder
_HARD = 800  # iterations in one step, past which a solution that will do is not polished further
_FIRST_TRY, _NEXT_TRY = 1e-3, 30  # a regret at which sharp switches are tried; how many times less
_FAST_FALL, _SLOW_FALL, _RISE = 3, 1.5, 3  # of ε: after an easy step, a hard one and a failure
_LEAST_PULL = 1e-3  # of the largest stake, for a control whose objective is flat at first
_LINEAR_MISFIT = 0.05  # of a linear control's range


def suits(task: Task) -> bool:
    is_large = not task.is_small or comes_first(task)
    return bool(task.problem.linear.any()) and is_large and not task.is_constrained


def comes_first(task: Task) -> bool:
    """Each class of a type switches at a time of its own, which makes a barrier's mesh dear."""
    return bool(task.model.game.types) and len(task.model.decisions) > _FEW_CLASSES


def solve(task: Task, opening: Mesh) -> Mesh | None:
    proximal, best = ProximalIteration(task, opening), None
    least, next_try = task.tolerance / 2, _FIRST_TRY
    for regret, iterations in proximal.steps():
        residual = task.residual
        if regret < next_try:  # close enough to see whether it is bang-bang, with sharp switches
            next_try = min(regret / _NEXT_TRY, task.tolerance * _NEXT_TRY)
            next_try *= regret > task.tolerance
            if sharp := with_sharp_jumps(task, proximal.mesh):
                return sharp
        if regret < least:
            least, best = regret, (proximal.mesh.copy(), residual)
        if regret < task.tolerance / FINER_REGRET or (best and iterations > _HARD):
            break
    if best is None:
        return None
    mesh, task.residual = best
    return mesh


class ProximalIteration(ControlIteration):
    def __init__(self, task: Task, mesh: Mesh) -> None:
        super().__init__(task, mesh)
        spare = self.model.spare
        self.mesh.rows[..., spare.at("pulls")] = self._pulls()
        self.mesh.rows[..., spare.at("anchors")] = self.mesh.crowd

    def _pulls(self) -> Floats:
        """Weights such that, at ε = 1, the steepest objective just moves a control end to end."""
        layout, mesh, shape = self.model.layout, self.mesh, self.problem.chooser.shape
        count, rows = layout.decisions, mesh.rows.copy()
        slopes = evaluate(shape, rows)[..., count : 2 * count]
        rows[..., layout.smoothing] = rows[..., self.model.spare.at("pulls")] = 1.0
        weights = np.maximum(-evaluate(shape, rows)[..., 2 * count :], 1e-300)
        span = np.maximum(self.span.max(axis=(0, 1)), 1e-100)
        with np.errstate(over="ignore", invalid="ignore"):
            steepest = np.nan_to_num(np.abs(slopes) / weights, posinf=0.0).max(axis=(0, 1))
        least = _LEAST_PULL * payoff_scale(mesh) / self.model.horizon / span
        return np.where(self.problem.linear, np.maximum(steepest, least) / span, 0.0)

    def steps(self) -> Iterator[tuple[float, int]]:
        """Take proximal steps, and yield the regret after each and the iterations it took."""
        layout, smoothing, failures = self.model.layout, 1.0, 0
        last = self.task.iterations + _MOST_ITERATIONS
        for _ in range(_MOST_STEPS):
            if (before := self.task.iterations) > last:
                return
            self.set(layout.smoothing, smoothing)
            if not self.settle(STAGE_RESIDUAL, insist=True):
                smoothing, failures = _RISE * smoothing, failures + 1
                if failures > _MOST_FAILURES:
                    return
                continue
            halved = self.halved()
            parts = self.parts_wanted(halved)
            if parts.max() > 1:
                self.refine(parts)
                continue
            iterations = self.task.iterations - before
            yield self.regret(halved), iterations
            self.mesh.rows[..., self.model.spare.at("anchors")] = self.mesh.crowd
            easy = iterations < _EASY and not failures
            smoothing, failures = smoothing / (_FAST_FALL if easy else _SLOW_FALL), 0

    def parts_wanted(self, halved: Mesh) -> Ints:
        # The misfit of a linear control is an error in the values divided by ε, so it is large.
        misfit = self.misfit(halved) / np.where(self.problem.linear, _LINEAR_MISFIT, ROUGH)
        parts = parts_for_accuracy(self.problem.flow, self.mesh, halved, self.task.tolerance)
        parts = np.maximum(parts, parts_needed(self.mesh, misfit.max(axis=-1), 3))
        # A policy keeps its parabolas within the bounds, and that must not change the flow.
        places = bernstein((self.mesh.crowd - self.low) * self.per_span)[:, 1]
        clipped = np.abs(places - places.clip(0, 1)).max(axis=-1) * self.mesh.widths
        allowed = self.task.tolerance * self.model.horizon
        return np.maximum(parts, parts_needed(self.mesh, clipped / allowed, 2))
