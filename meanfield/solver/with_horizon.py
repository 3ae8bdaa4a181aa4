"""Solve a game with a finite horizon, and have the certificate judge the answer."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from meanfield.dynamics.constraints import binding, check_start
from meanfield.dynamics.flow import (
    base_edges,
    mesh_of,
    myopic_reply,
    policy_of,
    resampled,
    resolved,
)
from meanfield.dynamics.net import largest_stake, net_model
from meanfield.dynamics.policy import Policy
from meanfield.errors import ConvergenceError, InputError
from meanfield.files.policies import PolicyLike, as_policy
from meanfield.game import Game, game_of, model_of
from meanfield.game.model import Model
from meanfield.numerics.mesh import Mesh
from meanfield.results.assessment import assess
from meanfield.results.equilibrium import Equilibrium, full
from meanfield.solver import planner, pontryagin, problem
from meanfield.solver.hidden.solution import solve_hidden
from meanfield.solver.iteration import ROUGH
from meanfield.solver.methods import solution
from meanfield.solver.near_miss import NearMissError
from meanfield.solver.remarks import accuracy_notes, failure, shape_notes
from meanfield.solver.task import SMALL, Task

PROBLEMS = {
    "nash": problem.nash,
    "internalised": problem.internalised,
    "optimum": pontryagin.optimum,
    "myopic": problem.myopic,
}


def solve_with_horizon(
    game: Game,
    concept: str,
    guess: Policy | None,
    start: PolicyLike | None,
    tolerance: float,
    *,
    mixing: bool = False,
    continuing: bool = False,
) -> Equilibrium:
    """A `guess` only saves time, whereas a `start` says which solution is meant.

    If `continuing`, the guess solves the same game with a shorter horizon.
    """
    model = net_model(model_of(game))
    reference = None if start is None else as_policy(model, start)[0]
    if concept == "optimum":
        check_start(model)
        nash = nash_for_planner(
            game, partial(solve_with_horizon, game, "nash", None, None, tolerance)
        )
        found = optimum(game, nash.policy if nash else None, guess, reference, tolerance)
        return with_price_of_anarchy(found, nash)
    in_general = partial(_fixed_point, model, concept, guess, reference, tolerance)
    if game.hidden and concept == "nash":
        earlier = guess if continuing else None
        return solve_hidden(game, reference, earlier, in_general, tolerance, mixing=mixing)
    return in_general()


def _task(model: Model, concept: str, reference: Policy | None, tolerance: float) -> Task:
    posed, given = PROBLEMS[concept](model), reference is not None
    return Task(model, posed, reference or myopic_reply(model), tolerance, start_given=given)


def _fixed_point(
    model: Model, concept: str, guess: Policy | None, reference: Policy | None, tolerance: float
) -> Equilibrium:
    task = _task(model, concept, reference, tolerance)
    if mesh := solved_mesh(task, guess):
        return _result(task, concept, mesh)
    raise failure(task, concept)


def solved_mesh(task: Task, guess: Policy | None) -> Mesh | None:
    """A solution from the `guess`, or else from the task's reference."""
    model = task.model
    for policy in [resampled(model, guess), task.reference] if guess else [task.reference]:
        opening = mesh_of(model, policy, base_edges(model), task.problem.spare_slots)
        if mesh := solution(task, resolved(model, task.problem.flow, opening, ROUGH)[0]):
            return mesh
    return None


def _result(task: Task, concept: str, mesh: Mesh) -> Equilibrium:
    model, policy = task.model, policy_of(task.model, mesh, mesh.crowd)
    found = assess(game_of(model), policy, concept, task.tolerance / 10)
    scale = largest_stake(model, full(found).values)
    # A game with hidden states has a coarser certificate, and is held to a limit of its own.
    limit = np.inf if found.game.hidden else task.acceptable * scale
    if concept == "nash" and not found.exploitability <= limit:
        cause = "The methods converged, but the certificate does not bear them out."
        enough = task.tolerance * found.exploitability / limit
        raise NearMissError(f"{cause} Try another start.", found, enough)
    shape = shape_notes(model, task.problem.linear, concept, policy)
    notes = (*shape, *accuracy_notes(task, found), *found.notes)
    return replace(found, residual=task.residual, iterations=task.iterations, notes=notes)


def nash_for_planner(game: Game, solve_nash: Callable[[], Equilibrium]) -> Equilibrium | None:
    """The planner can do without a Nash equilibrium, unless it pays for departing from one."""
    try:
        return solve_nash()
    except ConvergenceError:
        if not pontryagin.planner_cost(model_of(game)).equals(0):
            raise
        return None


def optimum(
    game: Game,
    nash: Policy | None,
    guess: Policy | None,
    reference: Policy | None,
    tolerance: float,
    *,
    widely: bool = True,
) -> Equilibrium:
    """The best optimum that the planner finds, searching `widely` or only near `guess`."""
    model = net_model(model_of(game))
    task = _task(model, "optimum", reference, tolerance)
    check_small_enough(task)
    mesh = planner.plan(task, nash, guess, widely=widely)
    if mesh is None:
        raise failure(task, "optimum")
    found = _result(task, "optimum", mesh)
    figures, notes = binding(model, mesh, pontryagin.shadow_prices(model, mesh))
    notes = (*found.notes, *notes, *pontryagin.threshold_notes(model, mesh))
    return replace(found, outcomes={**found.outcomes, **figures}, notes=notes)


def check_small_enough(task: Task) -> None:
    if task.is_constrained and not (task.model.decisions and task.is_small):
        raise InputError(
            "constraints: A planner can heed these only if there is something to decide, and the "
            f"states and twice the decisions number at most {SMALL}. Use fewer groups, or put a "
            "penalty such as -1000 * max(I - cap, 0)**2 in the rewards."
        )


def with_price_of_anarchy(found: Equilibrium, nash: Equilibrium | None) -> Equilibrium:
    """That is the ratio of the welfares, or of the costs where both are negative."""
    best, selfish = found.outcomes["welfare"], nash.outcomes["welfare"] if nash else np.nan
    ratio, notes = 1.0, found.notes
    if best * selfish > 0:
        ratio = best / selfish if selfish > 0 else selfish / best
    elif best != selfish:
        why = "the two welfares differ in sign" if nash else "no Nash equilibrium was found"
        ratio, notes = np.nan, (*notes, f"There is no price of anarchy, as {why}.")
    if found.game.constraints and ratio < 1 - 1e-4:
        notes += ("The price of anarchy is below 1 because only the planner is constrained.",)
    return replace(found, outcomes={**found.outcomes, "price_of_anarchy": ratio}, notes=notes)
