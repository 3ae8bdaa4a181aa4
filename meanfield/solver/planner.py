"""The search for the planner's best optimum.

Pontryagin's conditions hold at every local optimum, so the planner climbs from several policies,
solves the conditions from the highest places that it reaches, and keeps the best.
"""

from contextlib import suppress

import numpy as np

from meanfield.dynamics.flow import base_edges, bounds_on, mesh_of, resampled, resolved, split
from meanfield.dynamics.policy import Policy, refined, samples_of
from meanfield.errors import ConvergenceError
from meanfield.game.model import Model
from meanfield.numerics.mesh import Mesh
from meanfield.solver.barrier.conditions import places_on
from meanfield.solver.choice import prescribed, shortfalls, total_regret, variations
from meanfield.solver.iteration import JUMP, ROUGH, ControlIteration
from meanfield.solver.methods import interior_point, solution, time_sharing
from meanfield.solver.pontryagin import (
    gain_from_breaches,
    joint_objective,
    objective_on,
    planner_cost,
)
from meanfield.solver.task import Task
from meanfield.symbolic.native import evaluate

_MOST_CLIMBS = 60
_MOST_LEAPS = 100
_SAME_PATH = 0.02  # in the shares
_CLOSE = 2e-3  # of the stake: a rough optimum this far behind the best may yet overtake it
_SAME_OPENING = 2e-3  # of a control's range
_ROUGH_EXCESS = 10 * ROUGH  # of the stake: how far a rough optimum may lie above the true one
_REVIEW = 10  # steps of a climb between two checks that the mesh still suits the flow
_SHORTEST, _LONGEST = 1e-3, 0.9  # steps, as parts of the way to the best reply
_GROWTH, _RETREAT = 2, 3  # times longer after a gain, and shorter after a loss
_LEAST_GAIN = 1e-8  # of the stake, for a whole step
_PARTS_AT_JUMPS = 4


def plan(task: Task, nash: Policy | None, guess: Policy | None, *, widely: bool) -> Mesh | None:
    """The best optimum found from `guess`, and if `widely` from several other policies too."""
    model = task.model
    openings = [_opening(task, guess, nash)] if guess else []
    if widely:
        usual = _opening(task, task.reference, nash)
        openings += [_opening(task, nash, nash)] if nash else []
        for controls in [usual.crowd, *variations(model, usual.rows, usual.crowd)]:
            openings.append(usual.copy())
            openings[-1].play(controls)
    climbed: list[tuple[float, Mesh]] = []
    reached: list[float] = []
    for opening in _distinct(model, openings):
        with suppress(ConvergenceError):  # the others may fare better
            height, mesh = _climbed(task, opening)
            if all(abs(height - other) > ROUGH * abs(height) for other in reached):
                reached.append(height)
                height, mesh = _leapt(task, mesh) if _may_leap(task, mesh) else (height, mesh)
            climbed.append((height, mesh))
    if not climbed:
        return None
    climbed.sort(key=lambda pair: -pair[0])
    scale = max(abs(climbed[0][0]), abs(climbed[0][0] - climbed[-1][0]))
    best, residual, most, tried = None, np.inf, climbed[0][0] - _ROUGH_EXCESS * scale, np.inf
    most -= 2 * gain_from_breaches(model, climbed[0][1])  # which a solution has to give up
    in_turns = False
    for height, mesh in climbed:
        if height < most - _CLOSE * scale or (best and tried - height < ROUGH * scale):
            continue
        if best and in_turns and _apart(best, mesh) < _SAME_PATH:
            continue  # a rough rota's height is too unsure to show that it is the same one
        found, tried = _solved(task, mesh), height
        if found and (achieved := objective_on(model, found)) > most:
            best, residual, in_turns, most = found, task.residual, task.has_distant_gain, achieved
    if best:
        task.residual, task.has_distant_gain = residual, in_turns
    return best


def _solved(task: Task, mesh: Mesh) -> Mesh | None:
    task.has_distant_gain = False
    invited = not task.is_constrained and time_sharing.invites_turns(task, mesh)
    if invited and time_sharing.takes_turns(task.model, mesh):  # the other methods would only fail
        with suppress(ConvergenceError):
            if found := time_sharing.solve(task, mesh):
                return found
    return solution(task, mesh)


def _apart(one: Mesh, other: Mesh) -> float:
    """The largest difference between the shares on two meshes."""
    times = one.times[:, 1:2]
    shares = other.between(other.shares, other.cells_of(times[:, 0]), times)
    return float(np.abs(shares - one.shares[:, 1:2]).max())


def _distinct(model: Model, openings: list[Mesh]) -> list[Mesh]:
    places = [places_on(model, mesh) for mesh in openings]
    return [
        mesh
        for number, mesh in enumerate(openings)
        if not any(
            other.shape == places[number].shape
            and np.allclose(other, places[number], atol=_SAME_OPENING)
            for other in places[:number]
        )
    ]


def _opening(task: Task, policy: Policy, nash: Policy | None) -> Mesh:
    model = task.model
    if nash is None or planner_cost(model).equals(0):
        return mesh_of(model, resampled(model, policy), base_edges(model), task.problem.spare_slots)
    mesh = mesh_of(model, policy, nash.times, task.problem.spare_slots)
    mesh.rows[..., model.spare.at("nash_policy")] = samples_of(refined(nash, mesh.edges))
    return mesh


def _climbed(task: Task, opening: Mesh) -> tuple[float, Mesh]:
    """Move towards the best reply for as long as that helps, which cannot end at a saddle."""
    if task.is_constrained:  # which the best reply knows nothing of
        if (mesh := interior_point.roughly(task, opening)) is None:
            raise ConvergenceError("The constraints were not met from this opening.")
        return objective_on(task.model, mesh), mesh
    model, iteration, length = task.model, ControlIteration(task, opening), 1.0
    for climb in range(_MOST_CLIMBS):
        if climb % _REVIEW == _REVIEW // 2:
            iteration.resolve()
        point = iteration.point()[0]
        direction = iteration.image_of(point) - point
        height = objective_on(model, iteration.mesh)
        while length > _SHORTEST:
            iteration.play(point + length * direction)
            if (gain := objective_on(model, iteration.mesh) - height) > 0:
                break
            length /= _RETREAT
        else:
            iteration.play(point)
            break
        if gain < _LEAST_GAIN * length * abs(height):
            break
        length = min(_GROWTH * length, _LONGEST)
    mesh = resolved(model, task.problem.flow, iteration.mesh, ROUGH)[0]
    height = objective_on(model, mesh)
    if total_regret(model, task.problem, mesh) > ROUGH * abs(height):
        if time_sharing.invites_turns(task, mesh):
            mesh = time_sharing.roughly(task, mesh)
        elif task.is_small:
            mesh = interior_point.roughly(task, mesh) or mesh
            mesh = resolved(model, task.problem.flow, mesh, ROUGH)[0]
    return objective_on(model, mesh), mesh


def _may_leap(task: Task, mesh: Mesh) -> bool:
    """Whether distant controls promise much more than nearby ones."""
    model, problem = task.model, task.problem
    if task.is_constrained:
        return False
    nearby = shortfalls(model, problem, mesh, model.discount).sum() if task.is_small else 0.0
    allowed = 2 * nearby + ROUGH * abs(objective_on(model, mesh))
    return total_regret(model, problem, mesh, model.discount) > allowed


def _leapt(task: Task, mesh: Mesh) -> tuple[float, Mesh]:
    """Move the times of the jumps, ever more finely. A climb cannot: it never crosses a dip."""
    model = task.model
    for _ in range(_MOST_LEAPS):
        if better := _leap(task, mesh):
            mesh = better
            continue
        low, high = bounds_on(model, mesh)
        jumps = (np.abs(np.diff(mesh.crowd[:, 1], axis=0)) > (high - low)[1:, 1] / 2).any(axis=-1)
        beside = (np.append(jumps, False) | np.append(False, jumps)) & (
            mesh.widths > task.tolerance * model.horizon
        )
        if not beside.any() or jumps.sum() > time_sharing.MOST_JUMPS:
            break
        mesh = split(model, mesh, np.where(beside, _PARTS_AT_JUMPS, 1))
        task.problem.flow.run(mesh)
    return objective_on(model, mesh), mesh


def _leap(task: Task, mesh: Mesh) -> Mesh | None:
    """`mesh` with the best controls of all in the cells where they promise most, if that helps."""
    model, problem, middles = task.model, task.problem, mesh.rows[:, 1].copy()
    height, joint = objective_on(model, mesh), model.kernel(joint_objective)
    best = prescribed(model, problem, middles, mesh.crowd[:, 1])
    middles[:, model.layout.crowd : model.layout.size] = np.tile(best, 2)
    promise = (evaluate(joint, middles) - evaluate(joint, mesh.rows[:, 1]))[:, 0]
    low, high = bounds_on(model, mesh)
    far = (np.abs(best - mesh.crowd[:, 1]) > JUMP * (high - low)[:, 1]).any(axis=-1)
    ranked = np.argsort(-promise * far)[: np.count_nonzero(far & (promise > 0))]
    while len(ranked):
        task.count_iteration()
        trial, controls = mesh.copy(), mesh.crowd.copy()
        controls[ranked] = best[ranked, None]
        trial.play(np.clip(controls, low, high))
        problem.flow.run(trial)
        if objective_on(model, trial) > height:
            return trial
        ranked = ranked[: len(ranked) // 2]
    return None
