"""Iterate the best reply with Anderson's acceleration. This is the fastest way for smooth games."""

from meanfield.numerics.mesh import Mesh
from meanfield.solver.iteration import ControlIteration
from meanfield.solver.jumps import converged
from meanfield.solver.task import Task


def suits(task: Task) -> bool:
    return not (task.problem.linear.any() or task.is_constrained)


def solve(task: Task, opening: Mesh) -> Mesh | None:
    # A game with types is mostly solved from one with fewer classes, and the next method costs the
    # cube of their number. So Newton's method is worth its cost from the start.
    return converged(ControlIteration(task, opening), near=bool(task.model.game.types))
