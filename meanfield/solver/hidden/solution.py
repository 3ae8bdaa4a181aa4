"""The Nash equilibrium of a game with hidden states, and what its reader should know."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from meanfield.arrays import Bools, Floats
from meanfield.beliefs.cohorts import all_or_nothing, cohorts_of, linear_decisions, shared_decisions
from meanfield.certificate.hidden_states import certify, choose_where_observed, fastest_rates
from meanfield.dynamics.flow import bounds_on, mesh_of, payoff_scale, policy_of, split, trace
from meanfield.dynamics.policy import Policy
from meanfield.errors import ConvergenceError
from meanfield.game import Game, game_of, model_of
from meanfield.game.model import Model
from meanfield.numerics.mesh import Mesh
from meanfield.numerics.times import merged
from meanfield.results.assessment import assess
from meanfield.results.equilibrium import Equilibrium
from meanfield.solver.hidden.adjustment import Crowd, adjust, step_lengths
from meanfield.solver.hidden.mixing import DIMENSION, can_mix, solve_mixed
from meanfield.solver.hidden.polish import polish
from meanfield.solver.hidden.stationary import (
    has_one_number_beliefs,
    is_stationary,
    solve_stationary,
)

# Of the largest value: the first-order gap and the exploitability aimed for, and that accepted.
_GAP, _AIM, _ACCEPTED = 1e-7, 1e-5, 5e-5
_CELLS, _MOST_CELLS = 200, 12_800
# In each attempt, of the cells in which the policy is busy. Coarse attempts cost little.
_PARTS = (4, 8, 8, 8, 4, 4, 4, 4, 4, 4, 8, 16)
_PATIENCE = 1e8  # sweeps × cells × states (some seconds), after which the accepted will do
_STEPS = 1200
_MOST_ROUNDS = 6


def solve_hidden(
    game: Game,
    start: Policy | None,
    in_general: Callable[[], Equilibrium],
    tolerance: float,
    *,
    mixing: bool = False,
) -> Equilibrium:
    """`in_general` runs the solver of all games, which is the better one for smooth choices."""
    model = model_of(game)
    tolerance = max(tolerance, _ACCEPTED)
    found = _by_adjustment(model, start, tolerance) if all_or_nothing(model) else in_general()
    if mixing and found.exploitability > tolerance * _largest_value(found) and can_mix(model):
        found = _mixed(model, found, tolerance)
        model = model_of(found.game)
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
            notes.append(
                "Equilibria of this game need not be unique. This is the one that everybody "
                f"reaches by adjusting a little at a time from {origin}. "
                "Pass another start to look for others."
            )
        elif "threshold" not in outcomes and has_one_number_beliefs(model):
            outcomes["threshold"] = solve_stationary(game).threshold
    return replace(found, outcomes=outcomes, notes=(*found.notes, *notes))


def _mixed(model: Model, pure: Equilibrium, tolerance: float) -> Equilibrium:
    """The mixture of plans that is reached from `pure`, if that is nearer to an equilibrium."""
    mesh = trace(model, pure.policy, tolerance=1e-4)
    base = Mesh(model.layout, _edges(model, mesh))
    finer = Crowd(model, split(model, base, 2).edges)
    busy = _busy(base, finer.mesh, finer.fractions_of(pure.policy))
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


def _largest_value(found: Equilibrium) -> float:
    return float(np.abs(found.values.to_numpy()).max()) or 1.0


def _empty_cohort_notes(model: Model, found: Equilibrium, tolerance: float) -> list[str]:
    """The solver reads a belief off the shares, which an empty cohort does not have."""
    gains = {c.name: found.gains.iloc[c.states[0]] for c in cohorts_of(model) if not c.share}
    name = max(gains, key=gains.__getitem__, default=None)
    if name is None or gains[name] <= tolerance * _largest_value(found):
        return []
    return [
        f"Nobody starts in {name}, so it has no prior, and its controls and values are not those "
        f"of an equilibrium: an agent there could gain {gains[name]:.3g}. To solve for them, give "
        "it a small starting share."
    ]


def _check(found: Equilibrium, tolerance: float) -> None:
    relative = found.exploitability / _largest_value(found)
    if not relative <= tolerance:
        remedy = "Try another start."
        if 1.1 * relative <= 1e-3:
            enough = f"{1.1 * relative:.1e}"
            remedy = f"To accept it, pass --solver-tolerance {enough} (Python: tolerance={enough})."
        raise ConvergenceError(
            f"No equilibrium of {found.game.name!r} was found: against the best policy reached, an "
            f"agent gains {found.exploitability:.2g}. There may be none in which all who hold the "
            f"same belief act alike. {remedy}"
        )


def _by_adjustment(model: Model, start: Policy | None, tolerance: float) -> Equilibrium:
    """Where the steps rest, a distant plan may still be better. They then go on from that plan."""
    policy = start or _opening(model)
    opening = trace(model, policy, tolerance=1e-4)
    base = Mesh(model.layout, _edges(model, opening))
    scout = Crowd(model, split(model, base, 2).edges)
    lengths = step_lengths(scout.slopes(fractions := scout.fractions_of(policy)))
    scouted = adjust(scout, fractions, lengths, _GAP * payoff_scale(scout.mesh), _STEPS // 4)
    busy = _busy(base, scout.mesh, scouted) | _busy(base, scout.mesh, fractions)
    attempts: list[tuple[float, float, Policy]] = []
    sweeps, work = scout.sweeps, 0
    for parts in _PARTS:
        crowd = Crowd(model, split(model, base, np.where(busy, parts, 1)).edges)
        # Polishing is slow, and no use while a distant plan gains far more than a near one could.
        enough = min((attempt[0] for attempt in attempts), default=0.0) / 3
        fractions, residual = _settle(crowd, crowd.fractions_of(policy), lengths, enough)
        gains, _, policy = certify(model, crowd.policy(fractions), rungs=96)
        gain = gains[model.initial > 0].max() / payoff_scale(crowd.mesh)
        attempts.append((gain, residual, crowd.policy(fractions)))
        busy |= _busy(base, crowd.mesh, fractions)
        sweeps, work = sweeps + crowd.sweeps, work + crowd.sweeps * crowd.mesh.shares[:, 0].size
        if gain <= (_AIM if work < _PATIENCE else 0.9 * tolerance) or work > 4 * _PATIENCE:
            break
    _, residual, policy = min(attempts, key=lambda attempt: attempt[0])
    return replace(assess(game_of(model), policy, "nash"), residual=residual, iterations=sweeps)


def _busy(base: Mesh, mesh: Mesh, fractions: Floats) -> Bools:
    """The cells of `base` from the policy's first change to its last, and a few more."""
    changes = mesh.edges[1:-1][(np.abs(np.diff(fractions, axis=0)) > 1e-3).any(axis=1)]
    margin, middles = 3 * base.widths.max(), base.times[:, 1]
    first, last = changes.min(initial=np.inf), changes.max(initial=-np.inf)
    return (first - margin < middles) & (middles < last + margin)


def _opening(model: Model) -> Policy:
    """Shared decisions at the top of their ranges; others as they answer a middling crowd."""
    mesh = Mesh(model.layout, merged(model.breakpoints, np.linspace(0, model.horizon, 201)))
    low, high = bounds_on(model, mesh)
    mesh = trace(model, policy_of(model, mesh, (low + high) / 2), tolerance=1e-4)
    choose_where_observed(model, mesh)
    controls = np.where(shared_decisions(model), bounds_on(model, mesh)[1], mesh.own)
    return policy_of(model, mesh, controls)


def _edges(model: Model, mesh: Mesh) -> Floats:
    """Cells in which nobody is expected to move more than once."""
    moves = float(fastest_rates(model, mesh).max()) * model.horizon
    if moves > _MOST_CELLS:
        raise ConvergenceError(
            f"Some rate × the horizon is {moves:.3g}, and beliefs can be followed only up to "
            f"{_MOST_CELLS:,}. Shorten the horizon or lower the rate."
        )
    cells = _CELLS * max(1, int(np.ceil(moves / _CELLS)))
    return merged(model.breakpoints, np.linspace(0, model.horizon, cells + 1))


def _settle(
    crowd: Crowd, fractions: Floats, lengths: Floats, enough: float
) -> tuple[Floats, float]:
    """The best point found, and how far one more step would move it."""
    crowd.slopes(fractions)
    scale = payoff_scale(crowd.mesh)
    best = fractions = adjust(crowd, fractions, lengths, _GAP * scale, _STEPS)
    least = crowd.gap(best, crowd.slopes(best))
    for _ in range(_MOST_ROUNDS):
        if not least > max(10 * _GAP, enough) * scale:
            break
        fractions = polish(crowd, fractions, lengths, 3)
        gap, before = crowd.gap(fractions, crowd.slopes(fractions)), least
        if gap < least:
            best, least = fractions, gap
        if least > 0.7 * before and least < _ACCEPTED * scale:
            break
        fractions = adjust(crowd, fractions, lengths, _GAP * scale, 30)
    moved = np.clip(best + lengths * crowd.slopes(best), 0, 1) - best
    return best, float(np.abs(moved).max())


def singular_arcs(model: Model, policy: Policy) -> dict[str, tuple[float, float]]:
    """For each shared linear decision, its longest stay strictly inside its range, if any."""
    mesh = mesh_of(model, policy, model.breakpoints)
    low, high = bounds_on(model, mesh)
    inside = (np.minimum(mesh.crowd - low, high - mesh.crowd) > 1e-3 * (high - low))[:, 1]
    arcs = {}
    for number in np.flatnonzero(linear_decisions(model) & shared_decisions(model)):
        ends = np.flatnonzero(np.diff(inside[:, number], prepend=False, append=False))
        first, last = max(ends.reshape(-1, 2), key=lambda run: run[1] - run[0], default=(0, 0))
        if last - first > 3:  # fewer cells are only a switch
            arcs[model.decisions[number].name] = (float(mesh.edges[first]), float(mesh.edges[last]))
    return arcs


def _arc_notes(model: Model, policy: Policy) -> list[str]:
    if not (arcs := singular_arcs(model, policy)):
        return []
    name, (first, last) = next(iter(arcs.items()))
    others = f" So do {len(arcs) - 1} other decisions." if len(arcs) > 1 else ""
    return [
        f"From t = {first:g} to {last:g}, {name} lies on a singular arc: agents are indifferent, "
        f"and the control stays strictly inside its range.{others}"
    ]
