"""The entry point of the solver."""

from dataclasses import replace
from functools import partial

import numpy as np

from meanfield.beliefs.cohorts import cohorts_of
from meanfield.dynamics.policy import Policy
from meanfield.errors import InputError, one_of, quoted
from meanfield.files.policies import PolicyLike
from meanfield.game import Game, model_of
from meanfield.game.combinations import check_combines
from meanfield.networks.degrees import sight_of
from meanfield.results.equilibrium import Equilibrium
from meanfield.solver.class_counts import with_enough_classes
from meanfield.solver.event.solution import solve_with_event
from meanfield.solver.hidden.spread import solve_spread
from meanfield.solver.near_miss import LOOSEST_TOLERANCE, NearMissError
from meanfield.solver.on_graph import solve_on_graph
from meanfield.solver.progress import showing_progress
from meanfield.solver.regulator.solution import solve_regulated
from meanfield.solver.remarks import flow_notes, horizon_notes, trough_notes
from meanfield.solver.steady.solution import solve_steady
from meanfield.solver.with_horizon import PROBLEMS, solve_with_horizon
from meanfield.solver.without_horizon import solve_without_horizon

CONCEPTS = (*PROBLEMS, "regulated")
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
        From `scenario`, `load` or `Game`. If its horizon is infinite, the result's `game` ends
        where nothing happens any more, and pays the values of going on from there. If it
        has an event, the result is an `EquilibriumWithEvent`. If its start is "stationary", the
        result's `game` starts from the steady shares, and pays the stationary values at its end.
    concept
        "nash": no lone agent can do better. "internalised": each agent chooses as if the others
        in its state moved with it. "optimum": a planner maximises the mean payoff, less the
        game's parameter `planner_cost` times the squared distance from the Nash policy.
        "myopic": agents weigh their running reward alone. "regulated": the Nash equilibrium
        under the parameters that are best for the game's regulator.
    start
        A policy to set out from, in any form that `score` takes. Where a game has several
        equilibria, this decides which is found. By default it is the myopic choice.
    tolerance
        The error allowed in the shares, and in payoffs as a share of the largest stake: how far
        any value is from that of always earning the best state's reward.

    Raises
    ------
    ConvergenceError
        If no solution was found to that accuracy. Its `candidate` is the one that came nearest.
    """
    return solve_near(game, concept, None, start=start, tolerance=tolerance, mixing=True)


def solve_near(
    game: Game,
    concept: str,
    guess: Policy | None,
    *,
    start: PolicyLike | None = None,
    tolerance: float = USUAL_TOLERANCE,
    mixing: bool = False,
) -> Equilibrium:
    """`solve`, sped up by a `guess` at the answer, such as the solution of a similar game.

    Only with `mixing` may a cohort split among plans, which gives the result's game more states.
    """
    concept = checked_concept(concept)
    check_tolerance(tolerance)
    solved = partial(_solve, concept=concept, start=start, tolerance=tolerance, mixing=mixing)
    if model_of(game).game.types:
        return with_enough_classes(game, solved, tolerance, guess, start)
    return solved(game, guess)


def _solve(
    game: Game,
    guess: Policy | None,
    concept: str,
    start: PolicyLike | None,
    tolerance: float,
    mixing: bool,
) -> Equilibrium:
    model = model_of(game)
    check_combines(game, concept)
    cohorts_of(model)  # refuses hidden states that cannot be filtered
    # The methods look for overflows themselves, and a trial that has one is merely a bad trial.
    with showing_progress(game.name) as progress, np.errstate(all="ignore"):
        try:
            if model.beliefs_differ:
                found = solve_spread(model, concept, start, tolerance)
            elif sight_of(game):
                found = solve_on_graph(game, concept, guess, start, tolerance)
            elif game.is_steady:
                found = solve_steady(game, concept, start, tolerance)
            elif game.events:
                found = solve_with_event(game, concept, guess, start, tolerance)
            elif concept == "regulated":
                found = solve_regulated(game, start, tolerance)
            elif model.is_endless:
                found = solve_without_horizon(game, concept, start, tolerance)
            else:
                found = solve_with_horizon(game, concept, guess, start, tolerance, mixing=mixing)
        except NearMissError as miss:
            raise miss.for_user(game, concept, progress.iterations) from None
    notes = [*found.notes, *flow_notes(found)]
    # An event has a path for each date, with these notes on it, and a steady state has no end.
    if not (game.events or game.is_steady):
        notes += [*trough_notes(found), *(() if model.is_endless else horizon_notes(found))]
    if tolerance > USUAL_TOLERANCE:
        notes.append(f"The solver was given a tolerance of {tolerance:g}.")
    if found.game.state_names != game.state_names:
        found = replace(found, original_game=game)
    return replace(found, tolerance=tolerance, start_given=start is not None, notes=tuple(notes))


def checked_concept(concept: str) -> str:
    return one_of("concept", "internalised" if concept == "internalized" else concept, CONCEPTS)


def check_tolerance(tolerance: float) -> None:
    if not (isinstance(tolerance, float) and 1e-10 <= tolerance <= LOOSEST_TOLERANCE):
        raise InputError(f"tolerance must be between 1e-10 and 1e-3, not {quoted(tolerance)}.")
