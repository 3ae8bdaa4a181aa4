"""The Nash equilibrium of a game with hidden states, and what its reader should know."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from meanfield.beliefs.cohorts import all_or_nothing, cohorts_of
from meanfield.dynamics.flow import split, trace
from meanfield.dynamics.net import largest_stake, net_model
from meanfield.dynamics.policy import Policy
from meanfield.game import Game, model_of
from meanfield.game.model import Model
from meanfield.numerics.mesh import Mesh
from meanfield.results.equilibrium import Equilibrium, full
from meanfield.solver.hidden.adjustment import Crowd
from meanfield.solver.hidden.arcs import singular_arcs
from meanfield.solver.hidden.mixing import DIMENSION, can_mix, solve_mixed
from meanfield.solver.hidden.search import busy_cells, search_from, short_cells
from meanfield.solver.hidden.stationary import (
    has_one_number_beliefs,
    is_stationary,
    solve_stationary,
)
from meanfield.solver.near_miss import NearMissError

_ACCEPTED = 5e-5  # exploitability, as a share of the largest stake


def solve_hidden(
    game: Game,
    start: Policy | None,
    earlier: Policy | None,
    in_general: Callable[[], Equilibrium],
    tolerance: float,
    *,
    mixing: bool = False,
) -> Equilibrium:
    """`in_general` runs the solver of all games, which is the better one for smooth choices."""
    model = net_model(model_of(game))
    tolerance = max(tolerance, _ACCEPTED)
    found, by_newton = (
        search_from(model, start, earlier, tolerance)
        if all_or_nothing(model)
        else (in_general(), False)
    )
    if mixing and found.exploitability > tolerance * _stake(found) and can_mix(model):
        found = _mixed(model, found, tolerance)
        model = model_of(found.game)
        by_newton &= found.game.state_names == game.state_names
    _check(found, tolerance)
    notes = [
        "The exploitability is that of an agent who cannot tell apart "
        f"{'; '.join(game.hidden)}. It is found by a search over beliefs, and not by the solver."
    ]
    notes += _empty_cohort_notes(model, found, tolerance)
    outcomes = dict(found.outcomes)
    if all_or_nothing(model):
        notes += _arc_notes(model, found.policy)
        if not is_stationary(model):
            origin = "the given start" if start else "the top of each shared control's range"
            how = f"is the one that everybody reaches by adjusting a little at a time from {origin}"
            if by_newton:
                how = (
                    f"one was found by Newton's method, near where small adjustments from {origin} "
                    "lead. Such adjustments need not stay at it"
                )
            notes.append(
                f"Equilibria of this game need not be unique. This {how}. "
                "Pass another start to look for others."
            )
        elif "threshold" not in outcomes and has_one_number_beliefs(model):
            outcomes["threshold"] = solve_stationary(game).threshold
    return replace(found, outcomes=outcomes, notes=(*found.notes, *notes))


def _mixed(model: Model, pure: Equilibrium, tolerance: float) -> Equilibrium:
    """The mixture of plans that is reached from `pure`, if that is nearer to an equilibrium."""
    mesh = trace(model, pure.policy, tolerance=1e-4)
    base = Mesh(model.layout, short_cells(model, mesh))
    finer = Crowd(model, split(model, base, 2).edges)
    busy = busy_cells(base, finer.mesh, finer.fractions_of(pure.policy))
    busy |= not all_or_nothing(model)  # such a game has no cheaper mesh that is known to do
    found = solve_mixed(
        model, pure.policy, split(model, base, np.where(busy, 4, 1)).edges, tolerance
    )
    if not found.exploitability < pure.exploitability:
        return pure
    shares = ", ".join(f"{share:.3g}" for share in found.game.states[DIMENSION].values())
    figures = ", ".join(f"{name} {number:.6g}" for name, number in pure.outcomes.items())
    note = (
        "This equilibrium is mixed: agents with the same belief follow different plans, which are "
        f"equally good. Its game has the further dimension {DIMENSION!r}, with shares {shares}. "
        f"The best policy found in which all act alike has {figures}. It is no equilibrium, as an "
        f"agent gains {pure.exploitability:.3g} by leaving it."
    )
    return replace(found, notes=(note,))


def _stake(found: Equilibrium) -> float:
    return largest_stake(model_of(found.game), full(found).values)


def _empty_cohort_notes(model: Model, found: Equilibrium, tolerance: float) -> list[str]:
    """The solver reads a belief off the shares, which an empty cohort does not have."""
    gains = {c.name: full(found).gains.iloc[c.states[0]] for c in cohorts_of(model) if not c.share}
    name = max(gains, key=gains.__getitem__, default=None)
    if name is None or gains[name] <= tolerance * _stake(found):
        return []
    return [
        f"Nobody starts in {name}, so it has no prior, and its controls and values are not those "
        f"of an equilibrium: an agent there could gain {gains[name]:.3g}. To solve for them, give "
        "it a small starting share."
    ]


def _check(found: Equilibrium, tolerance: float) -> None:
    relative = found.exploitability / _stake(found)
    if not relative <= tolerance:
        raise NearMissError(
            "There may be no equilibrium in which all who hold the same belief act alike. Try "
            "another start.",
            found,
            relative,
        )


def _arc_notes(model: Model, policy: Policy) -> list[str]:
    if not (arcs := singular_arcs(model, policy)):
        return []
    name, (first, last) = next(iter(arcs.items()))
    others = f" So do {len(arcs) - 1} other decisions." if len(arcs) > 1 else ""
    return [
        f"From t = {first:g} to {last:g}, {name} lies on a singular arc: agents are indifferent, "
        f"and the control stays strictly inside its range.{others}"
    ]
