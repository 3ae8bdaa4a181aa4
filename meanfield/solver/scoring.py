"""Score a policy that was found elsewhere."""

from dataclasses import replace

from meanfield.files.policies import PolicyLike, as_policy
from meanfield.game import Game, model_of
from meanfield.networks.degrees import sight_of
from meanfield.networks.static.game import read_policy
from meanfield.networks.static.result import assess_on_graph
from meanfield.results.assessment import assess
from meanfield.results.equilibrium import Equilibrium
from meanfield.solver.class_counts import with_enough_classes
from meanfield.solver.event.assessment import score_with_event
from meanfield.solver.remarks import trough_notes
from meanfield.solver.steady.solution import score_steady


def score(game: Game, policy: PolicyLike, *, hold: bool = False) -> Equilibrium:
    """Let everybody play a policy from anywhere, and measure what a lone agent could gain.

    Parameters
    ----------
    policy
        One of these. A decision is named as in "c[S.optimiser]", or "c[S]" for all that are made
        in S. One that is left out gets the myopic choice, and the result's notes say so.

        - A `Policy`, such as that of another equilibrium.
        - The path of a CSV file, or a DataFrame, with a column `time` and one for each decision.
          Rows are joined by straight lines, and a time that is given twice is a jump.
        - A function of time that returns a dict by decision, or a list in the game's order.
        - A dict by decision of numbers or functions of time.
    hold
        Whether each row of a table holds until the next, and the last until the horizon, as a
        value for each day does.
    """
    if model_of(game).game.types:
        return with_enough_classes(game, lambda one, _: _score(one, policy, hold), given=policy)
    return _score(game, policy, hold)


def _score(game: Game, policy: PolicyLike, hold: bool) -> Equilibrium:
    if model_of(game).game.events:
        return score_with_event(game, policy, hold)
    if game.is_steady:
        return score_steady(game, policy, hold)
    if sight_of(game):
        static, checked, notes = read_policy(model_of(game), policy, hold)
        found: Equilibrium = assess_on_graph(static, checked, "given")
    else:
        checked, notes = as_policy(model_of(game), policy, hold)
        found = assess(game, checked, "given")
    return replace(found, notes=(*notes, *found.notes, *trough_notes(found)))
