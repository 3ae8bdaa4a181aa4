"""Follow the solution from myopic agents to far-sighted ones.

This serves games that are too large for the interior-point method, and those in which a choice
leaps from one local maximum to another, which no barrier makes smooth.
"""

from meanfield.numerics.mesh import Mesh
from meanfield.solver.iteration import STAGE_RESIDUAL, ControlIteration
from meanfield.solver.jumps import JumpIteration, converged
from meanfield.solver.task import Task

_SHORTEST_STRIDE = 2e-3
_FIRST_STRIDE = 0.25
_GROWTH, _RETREAT = 2, 3  # times longer after a success, and shorter after a failure
_NEAR = 0.05  # a stride short enough for Newton's method to be worth its cost


def suits(task: Task) -> bool:
    return not task.is_constrained


def solve(task: Task, opening: Mesh) -> Mesh | None:
    if not task.problem.linear.any():
        smooth = ControlIteration(task, opening)
        if _reaches_full_foresight(smooth) and (mesh := converged(smooth, near=True)):
            return mesh
    jumping = JumpIteration(task, opening)
    return jumping.mesh if _reaches_full_foresight(jumping) and jumping.converge() else None


def _reaches_full_foresight(iteration: ControlIteration) -> bool:
    reached, stride, goal = 0.0, 0.0, iteration.problem.foresight
    while True:
        trial = min(reached + stride, goal)
        iteration.set(iteration.model.layout.foresight, trial)
        if iteration.settle(STAGE_RESIDUAL, insist=stride < _NEAR):
            iteration.resolve()
            if trial == goal:
                return True
            reached, stride = trial, _GROWTH * stride or _FIRST_STRIDE
        elif (stride := (trial - reached) / _RETREAT) < _SHORTEST_STRIDE:
            return False
