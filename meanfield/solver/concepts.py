"""The entry point of the solver."""

from dataclasses import replace
from functools import partial

import numpy as np

from meanfield.beliefs.cohorts import cohorts_of
from meanfield.dynamics.flow import (
    base_edges,
    mesh_of,
    myopic_reply,
    policy_of,
    resampled,
    resolved,
)
from meanfield.dynamics.policy import Policy
from meanfield.errors import ConvergenceError, InputError, one_of, quoted
from meanfield.files.policies import PolicyLike, as_policy
from meanfield.game import Game, game_of, model_of
from meanfield.game.model import Model
from meanfield.results.assessment import assess
from meanfield.results.equilibrium import Equilibrium
from meanfield.solver import planner, pontryagin, problem
from meanfield.solver.hidden.solution import solve_hidden
from meanfield.solver.iteration import ROUGH
from meanfield.solver.methods import solution
from meanfield.solver.remarks import failure, horizon_notes, remarks
from meanfield.solver.task import Task, showing_progress

_PROBLEMS = {
    "nash": problem.nash,
    "internalised": problem.internalised,
    "optimum": pontryagin.optimum,
    "myopic": problem.myopic,
}
CONCEPTS = tuple(_PROBLEMS)
USUAL_TOLERANCE = 1e-6


def solve(
    game: Game,
    concept: str = "nash",
    *,
    start: PolicyLike | None = None,
    tolerance: float = USUAL_TOLERANCE,
) -> Equilibrium:
    """Solve a game in the mean field.

    Parameters
    ----------
    game
        From `scenario`, `load` or `Game`.
    concept
        "nash": no lone agent can do better. "internalised": each agent chooses as if the others
        in its state moved with it. "optimum": a planner maximises the mean payoff, less the
        game's parameter `planner_cost` times the squared distance from the Nash policy.
        "myopic": agents weigh their running reward alone.
    start
        A policy to set out from, in any form that `score` takes. Where a game has several
        equilibria, this decides which is found. By default it is the myopic choice.
    tolerance
        The error allowed in the shares, and in payoffs as a share of their size.

    Raises
    ------
    ConvergenceError
        If no solution was found to that accuracy.
    """
    return solve_near(game, concept, None, start=start, tolerance=tolerance)


def solve_near(
    game: Game,
    concept: str,
    guess: Policy | None,
    *,
    start: PolicyLike | None = None,
    tolerance: float = USUAL_TOLERANCE,
) -> Equilibrium:
    """`solve`, sped up by a `guess` at the answer, such as the solution of a similar game."""
    model, concept = model_of(game), checked_concept(concept)
    check_tolerance(tolerance)
    reference = None if start is None else as_policy(model, start)[0]
    cohorts_of(model)  # refuses hidden states that cannot be filtered
    in_general = partial(_solve, model, concept, guess, reference, tolerance)
    hidden = game.hidden and concept == "nash"
    with showing_progress(game.name), np.errstate(all="ignore"):
        found = solve_hidden(game, reference, in_general, tolerance) if hidden else in_general()
    loose = [f"The solver was given a tolerance of {tolerance:g}."] * (tolerance > USUAL_TOLERANCE)
    notes = (*found.notes, *horizon_notes(found), *loose)
    return replace(found, tolerance=tolerance, start_given=start is not None, notes=notes)


def _solve(
    model: Model, concept: str, guess: Policy | None, reference: Policy | None, tolerance: float
) -> Equilibrium:
    posed, given = _PROBLEMS[concept](model), reference is not None
    task = Task(model, posed, reference or myopic_reply(model), tolerance, start_given=given)
    guess = guess and resampled(model, guess)
    if concept == "optimum":
        return _optimum(task, guess)
    for policy in [guess, task.reference] if guess else [task.reference]:
        opening = mesh_of(model, policy, base_edges(model), task.problem.spare_slots)
        opening = resolved(model, posed.flow, opening, ROUGH)[0]
        if mesh := solution(task, opening):
            return _result(task, concept, policy_of(model, mesh, mesh.crowd))
    raise failure(task, concept)


def checked_concept(concept: str) -> str:
    return one_of("concept", "internalised" if concept == "internalized" else concept, CONCEPTS)


def check_tolerance(tolerance: float) -> None:
    if not (isinstance(tolerance, float) and 1e-10 <= tolerance <= 1e-3):
        raise InputError(f"tolerance must be between 1e-10 and 1e-3, not {quoted(tolerance)}.")


def _result(task: Task, concept: str, policy: Policy) -> Equilibrium:
    found = assess(game_of(task.model), policy, concept, task.tolerance / 10)
    scale = float(np.abs(found.values.to_numpy()).max()) or 1.0
    # A game with hidden states has a coarser certificate, and is held to a limit of its own.
    limit = np.inf if found.game.hidden else task.acceptable * scale
    if concept == "nash" and not found.exploitability <= limit:
        raise ConvergenceError(
            f"No Nash equilibrium of {found.game.name} was found: against the best candidate a "
            f"lone agent gains {found.exploitability:.3g}. Try another start or a larger tolerance."
        )
    notes = remarks(task, concept, policy)
    if concept == "nash" and task.tolerance * scale < found.exploitability <= limit < np.inf:
        notes += (
            f"An agent can still gain {found.exploitability / scale:.1g} of the largest value, "
            "which is more than the tolerance. That is accepted because a control enters linearly.",
        )
    return replace(found, residual=task.residual, iterations=task.iterations, notes=notes)


def _optimum(task: Task, guess: Policy | None) -> Equilibrium:
    model = task.model
    try:
        nash = solve(game_of(model), tolerance=task.tolerance)
    except ConvergenceError:
        if not pontryagin.planner_cost(model).equals(0):
            raise
        nash = None
    task = replace(task)  # whose time starts now
    mesh = planner.plan(task, nash.policy if nash else None, [guess] if guess else [])
    if mesh is None:
        raise failure(task, "optimum")
    found = _result(task, "optimum", policy_of(model, mesh, mesh.crowd))
    notes = pontryagin.threshold_notes(model, mesh)
    ratio = _price_of_anarchy(found.outcomes["welfare"], nash.outcomes["welfare"] if nash else None)
    if np.isnan(ratio):
        notes.append(
            "There is no price of anarchy, as "
            + ("the two welfares differ in sign." if nash else "no Nash equilibrium was found.")
        )
    outcomes = {**found.outcomes, "price_of_anarchy": ratio}
    return replace(found, outcomes=outcomes, notes=(*found.notes, *notes))


def _price_of_anarchy(optimum: float, nash: float | None) -> float:
    """The ratio of the welfares, or of the costs where both are negative: 1 or more either way."""
    if optimum == nash:
        return 1.0
    if nash is None or optimum * nash <= 0:
        return np.nan
    return optimum / nash if nash > 0 else nash / optimum
