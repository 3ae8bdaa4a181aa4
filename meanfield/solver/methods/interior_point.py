"""An interior-point method, which treats switches, singular arcs and smooth controls alike.

A barrier ε keeps the controls off their bounds (barrier/conditions.py). It is lowered stage by
stage, and after each the mesh is refined where it, and not the barrier, is what costs most.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from meanfield.arrays import Floats, Ints
from meanfield.dynamics.constraints import breaches
from meanfield.dynamics.flow import bounds_on, parts_for_accuracy, resolved, split
from meanfield.errors import ConvergenceError
from meanfield.numerics.mesh import Mesh, drift_apart, parts_needed
from meanfield.solver.barrier.ascent import Ascent
from meanfield.solver.barrier.conditions import conditions_near, duration, places_on
from meanfield.solver.barrier.path import EquilibriumPath
from meanfield.solver.choice import CHATTERING, payoff_size, shortfalls, total_regret
from meanfield.solver.iteration import ROUGH, ControlIteration
from meanfield.solver.jumps import converged, with_sharp_jumps
from meanfield.solver.task import Task
from meanfield.symbolic.native import evaluate

_FALL = 1.5  # of the logarithm of ε, at each stage
_MOST_STAGES = 60
_MOST_CELLS = 20_000
_BREACH = 10  # a constraint broken by this many times a regret counts as that regret
_ENOUGH_WORK = 4e5  # iterations × cells, after which a solution that will do is not improved
_MOST_PARTS, _MOST_PARTS_FOR_CAPS = 3, 4  # into which one stage cuts a cell

# The barrier. Its gap is what it lets an agent gain, as a share of the stake.
_FIRST_LEVEL = -3.0  # of the logarithm of ε
_FIRST_FOR_PLANNER = (1e-4, 3e-3)  # the least and the most ε, from a policy that has climbed
_LAST_LINEAR, _LAST_SMOOTH = 30, 1000  # how many times smaller than the aim the last gap is
_OVERSHOOT = 10  # times smaller still, at which a solution that will do is not improved
_ROUNDING_GAP = 1e-13
_MESH_REGRET = 1.5  # times the gap: the regret for which a stage's mesh is refined
_FALLS_WITHIN, _FALLS_UP_TO = 3, 1.3  # regret by gap, and growth of the mesh, that let ε fall
_MOST_SHRINKING = 0.03  # of the flow's error, in one stage

_SOME_BREACH, _LARGE_BREACH = 1e-2, 2e-2  # of a constraint's size
_HOPELESS_GAP = 1e-6  # below which a large breach is not the barrier's doing
_RIPPLE = 3  # times a cell's mean breach, by which its largest stands out
_INSIDE, _ARC_CELLS = 0.45, 20  # so near the middle of its range in so many cells is an arc


Follower = EquilibriumPath | Ascent


def suits(task: Task) -> bool:
    return task.is_small and bool(task.model.decisions)


def solve(task: Task, opening: Mesh) -> Mesh | None:
    mesh = _best_stage(task, opening, task.tolerance / 2)
    if mesh is None:
        return None
    with suppress(ConvergenceError):
        if polished := _polished(task, mesh):
            return polished
    # The stages look only at nearby controls, and a distant one may be better still.
    regret = total_regret(task.model, task.problem, mesh, task.model.discount)
    task.residual = regret / payoff_size(task.problem, mesh)
    task.has_distant_gain = task.residual > task.acceptable
    task.nearest_regret = max(task.nearest_regret, task.residual)
    most = task.acceptable if task.problem.joint is None else max(task.acceptable, CHATTERING)
    return mesh if task.residual <= most else None


def roughly(task: Task, opening: Mesh) -> Mesh | None:
    """An optimum near `opening`, accurate enough to compare it with others."""
    with suppress(ConvergenceError):
        for follower, _, gap in stages(task, opening, 10 * ROUGH):
            mesh = follower.conditions.mesh
            if gap < ROUGH and not (
                task.is_constrained and breaches(task.model, mesh).max() > _LARGE_BREACH
            ):
                return mesh
    return None


def _best_stage(task: Task, opening: Mesh, aim: float) -> Mesh | None:
    best, least, work, counted = None, task.acceptable, 0, task.iterations
    # A barrier ε moves outcomes by more than it costs: by √ε where a smooth control meets a bound.
    lowest = aim / (_LAST_LINEAR if task.problem.linear.any() else _LAST_SMOOTH)
    with suppress(ConvergenceError):
        for follower, regret, gap in stages(task, opening, aim):
            mesh = follower.conditions.mesh
            work, counted = work + (task.iterations - counted) * len(mesh), task.iterations
            task.consider(mesh, regret)
            if regret < max(least, min(aim, task.acceptable)):
                best, least = mesh.copy(), regret
            if best and (
                work > _ENOUGH_WORK or (gap < lowest and least < aim) or gap < lowest / _OVERSHOOT
            ):
                break
    return best


def stages(task: Task, opening: Mesh, aim: float) -> Iterator[tuple[Follower, float, float]]:
    """After each stage, the regret and the barrier's part in it, as shares of the payoffs.

    The mesh is refined until the regret is below `aim`.
    """
    follower = _follower(task, opening)
    level = _FIRST_LEVEL if isinstance(follower, EquilibriumPath) else _first_level(task, follower)
    for _ in range(_MOST_STAGES):
        if not follower.reach(level):
            return
        mesh, gap = follower.conditions.mesh, follower.conditions.gap(follower.level)
        regret, parts = _review(task, mesh, gap, max(_MESH_REGRET * gap, aim))
        if task.is_constrained:
            breach, more = _review_constraints(task, mesh, max(gap, aim))
            regret, parts = regret + breach / _BREACH, np.maximum(parts, more)
            if gap < _HOPELESS_GAP and breach > _LARGE_BREACH:
                return
        yield follower, regret, gap
        if parts.sum() > _MOST_CELLS or not gap > _ROUNDING_GAP:
            return
        if parts.max() > 1:
            follower.refine(parts)
        if parts.max() == 1 or (
            regret < _FALLS_WITHIN * gap and parts.sum() < _FALLS_UP_TO * len(parts)
        ):
            level = follower.level - _FALL


def _follower(task: Task, opening: Mesh) -> Follower:
    model, problem, mesh = task.model, task.problem, opening.copy()
    mesh.rows[..., model.layout.foresight] = problem.foresight
    if problem.joint is None and not task.start_given:  # the path from the middle is the shortest
        mesh.play(np.mean(bounds_on(model, mesh), axis=0))
    conditions = conditions_near(model, problem, resolved(model, problem.flow, mesh, ROUGH)[0])
    return (EquilibriumPath if problem.joint is None else Ascent)(task, conditions)


def _first_level(task: Task, ascent: Ascent) -> float:
    """A barrier too low to push the planner from one optimum's slopes to another's."""
    mesh = ascent.conditions.mesh
    if task.is_constrained and breaches(task.model, mesh).max() > _SOME_BREACH:
        return _FIRST_LEVEL
    lost = shortfalls(task.model, task.problem, mesh, task.model.discount).sum()
    return float(np.log(np.clip(lost / payoff_size(task.problem, mesh), *_FIRST_FOR_PLANNER)))


def _review(task: Task, mesh: Mesh, gap: float, allowed: float) -> tuple[float, Ints]:
    """The regret on `mesh`, and how to cut its cells for one that is `allowed`."""
    model, problem = task.model, task.problem

    def losses(halved: Mesh) -> Floats:
        lost = shortfalls(model, problem, halved, model.discount).reshape(-1, 2).sum(axis=1)
        return lost / payoff_size(problem, mesh)

    problem.flow.run(halved := split(model, mesh, 2))
    lost = losses(mesh.split(2, first_kept=model.layout.shares))
    regret, accuracy = lost.sum(), min(max(allowed, task.tolerance), ROUGH)
    if problem.joint is None:  # on a singular arc, any error of integration shows as a gain
        regret = losses(halved).sum()
        if regret > max(allowed, lost.sum() + allowed / 3):
            shrunk = max(allowed / 4 / (regret - lost.sum()), _MOST_SHRINKING)
            accuracy = min(accuracy, shrunk * drift_apart(mesh.shares, halved.shares) + 1e-12)
    parts = parts_for_accuracy(problem.flow, mesh, halved, accuracy)
    if parts.max() > 1 and problem.joint is not None:
        regret = np.inf  # the planner may have gained from the errors
    if lost.sum() > allowed:
        barriers = gap * mesh.by_cell(np.exp(-model.discount * mesh.times)) / duration(model, mesh)
        # Cutting a cell into p leaves e / p², so the cheapest cut has p in proportion to ∛e.
        roots = np.cbrt(np.maximum(lost - barriers, 0))
        wanted = roots * np.sqrt(roots.sum() / (allowed / 2))
        parts = np.maximum(parts, parts_needed(mesh, wanted, 1).clip(max=_MOST_PARTS))
    return float(regret), parts


def _review_constraints(task: Task, mesh: Mesh, allowed: float) -> tuple[float, Ints]:
    """The largest breach, and how to cut the cells in which it comes and goes between samples."""
    task.problem.flow.run(halved := split(task.model, mesh, 2))
    found = breaches(task.model, halved).reshape(len(mesh), 6, -1)
    breach = max(float(found.max()), 0.0)
    task.consider_breach(mesh, breach)
    ripples = (found.max(axis=1) - _RIPPLE * found.mean(axis=1).clip(0)).max(axis=-1)
    # The cell in which a constraint starts to bind sends ripples on, so the worst go first.
    ripples[ripples < max(ripples.max() / 2, 0.0)] = 0.0
    return breach, parts_needed(mesh, ripples / (_BREACH * allowed / 2), 1).clip(
        max=_MOST_PARTS_FOR_CAPS
    )


def _polished(task: Task, mesh: Mesh) -> Mesh | None:
    """The solution near `mesh` without any barrier, unless it has a singular arc."""
    if task.is_constrained:
        return None
    if not task.problem.linear.any():
        return converged(ControlIteration(task, mesh), near=False)
    inside = np.abs(places_on(task.model, mesh)[:, 1, task.problem.linear] - 0.5) < _INSIDE
    # A control that makes no difference at all is on no arc, and a tie goes to the lowest.
    inside &= (
        evaluate(task.problem.derivatives.margin_kernel, mesh.rows[:, 1])[:, task.problem.linear]
        != 0
    )
    return with_sharp_jumps(task, mesh) if inside.sum(axis=0).max() < _ARC_CELLS else None
