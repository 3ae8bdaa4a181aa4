"""Solve a game that starts in its own steady state, or score a policy in one.

The result's game is an ordinary one. It starts from the steady shares, and at the horizon it pays
each state its stationary value. So the certificate, the engines and the verdicts take it as it is.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from meanfield.arrays import Floats
from meanfield.dynamics import equations
from meanfield.dynamics.constraints import binding
from meanfield.dynamics.flow import base_edges, check_rates, mesh_of
from meanfield.dynamics.net import largest_stake, net_model
from meanfield.dynamics.policy import Policy
from meanfield.errors import ConvergenceError
from meanfield.files.policies import PolicyLike, as_policy
from meanfield.game import Game, model_of
from meanfield.game.derived import derived
from meanfield.game.infections import case_states
from meanfield.game.model import Model
from meanfield.game.steady import STEADY_FIGURES, has_value
from meanfield.results.assessment import assess
from meanfield.results.equilibrium import Equilibrium, full
from meanfield.solver import pontryagin, problem
from meanfield.solver.steady.conditions import LEAST_GUESS, Conditions
from meanfield.solver.steady.search import Steady, growth, steady_states
from meanfield.solver.with_horizon import PROBLEMS, nash_for_planner, with_price_of_anarchy
from meanfield.symbolic.graph import ZERO
from meanfield.symbolic.layout import pack
from meanfield.symbolic.native import compile_kernel, evaluate

_SCORING = 1e-6  # the tolerance of a scored policy's steady state
_MOST_LISTED = 4


def solve_steady(
    game: Game, concept: str, start: PolicyLike | None, tolerance: float
) -> Equilibrium:
    if concept != "optimum":
        return _solved(game, concept, start, tolerance, None)
    nash = nash_for_planner(game, lambda: _solved(game, "nash", None, tolerance, None))
    found = _solved(game, concept, start, tolerance, nash.policy(0.0) if nash else None)
    found = with_price_of_anarchy(found, nash)
    if nash is None or not model_of(game).discount:
        return found
    note = (
        "The price of anarchy compares two steady states, each from its own shares. With a "
        "discount the planner's need not be the one that pays more, so the ratio can be below 1."
    )
    return replace(found, notes=(*found.notes, note))


def score_steady(game: Game, policy: PolicyLike, hold: bool) -> Equilibrium:
    """The game starts in the steady state of the policy's first controls."""
    model = _guessed(game)
    checked, notes = as_policy(model, policy, hold)
    first, last = checked([0.0, model.horizon])
    conditions = Conditions(model, problem.nash(model), fixed=first)
    steady, others = _chosen(conditions, None, _SCORING)
    final = steady
    if np.ptp(checked.points, axis=(0, 1)).any():
        final = _chosen(Conditions(model, problem.nash(model), fixed=last), None, _SCORING)[0]
        notes = (
            *notes,
            "This policy changes with time. The game starts in the steady state of its first "
            "controls, and at the horizon pays the values of the steady state of its last.",
        )
    found = _assessed(game, conditions, steady, others, checked, "given", _SCORING, final)
    return replace(found, notes=(*notes, *found.notes))


def _guessed(game: Game) -> Model:
    """The game that starts from its author's guess."""
    return model_of(replace(game, start=""))


def _solved(
    game: Game, concept: str, start: PolicyLike | None, tolerance: float, nash: Floats | None
) -> Equilibrium:
    model = net_model(_guessed(game))
    conditions = Conditions(model, PROBLEMS[concept](model), nash=nash)
    given = None if start is None else as_policy(model, start)[0](0.0)
    steady, others = _chosen(conditions, given, tolerance)
    names = tuple(decision.name for decision in model.decisions)
    policy = Policy(names, np.array([0, model.horizon]), np.tile(steady.controls, (1, 3, 1)))
    found = _assessed(game, conditions, steady, others, policy, concept, tolerance, steady)
    found = replace(found, residual=steady.error, iterations=steady.steps)
    settled = model_of(found.game)
    if concept == "nash" and not found.exploitability <= tolerance * largest_stake(
        settled, full(found).values
    ):
        raise ConvergenceError(
            "A steady state was found, but the certificate does not bear it out. Try other "
            "starting shares.",
            candidate=found,
        )
    if concept == "optimum" and model.constraints:
        mesh = mesh_of(settled, policy, base_edges(settled), model.spare.size - model.layout.size)
        mesh.rows[..., model.layout.shares :] = steady.row[model.layout.shares :]
        figures, notes = binding(settled, mesh, pontryagin.shadow_prices(settled, mesh))
        found = replace(found, outcomes={**found.outcomes, **figures}, notes=(*found.notes, *notes))
    return found


def _chosen(
    conditions: Conditions, start: Floats | None, tolerance: float
) -> tuple[Steady, list[Steady]]:
    """A planner's best; that which `start` leads to; or the endemic one nearest to the guess."""
    model = conditions.model
    with np.errstate(all="ignore"):
        found = steady_states(conditions, start, tolerance)

    def rank(one: Steady) -> tuple[float, ...]:
        if conditions.is_planned:
            return (-pontryagin.payoff_rate(model, one.row),)
        logs = np.log(np.maximum([one.shares, model.initial], LEAST_GUESS))
        return not one.shares[case_states(model)].any(), float(np.abs(logs[0] - logs[1]).sum())

    best = min(found, key=rank) if start is None or conditions.is_planned else found[0]
    check_rates(model, best.row[None])
    return best, [one for one in found if one is not best]


def _assessed(
    game: Game,
    conditions: Conditions,
    steady: Steady,
    others: list[Steady],
    policy: Policy,
    concept: str,
    tolerance: float,
    final: Steady,
) -> Equilibrium:
    """`policy`, played from `steady` until the horizon pays the values of `final`."""
    model, space = model_of(game), model_of(game).space
    values = _stationary_values(model, final)
    settled = replace(
        game,
        start={space.names[s]: float(steady.shares[s]) for s in range(space.stocks.stop)},
        terminal_rewards={space.names[s]: float(values[s]) for s in np.flatnonzero(values)},
    )
    rate, followed = (
        growth(conditions, steady),
        derived(settled, _held) if final is steady else settled,
    )
    found = assess(followed, policy, concept, tolerance / 10)
    notes = (*_notes(model, steady, others, concept), *_stability_notes(rate), *found.notes)
    # As figures too, since a sweep keeps no notes.
    figures = dict(zip(STEADY_FIGURES, (len(others) + 1.0, float(rate.real)), strict=True))
    outcomes = {**found.outcomes, **figures}
    return replace(found, game=settled, original_game=game, outcomes=outcomes, notes=notes)


def _held(model: Model) -> dict[str, Any]:
    """Shares that stand still. Rounding would give them a peak, or carry them off if unstable."""
    drift = [x if s == model.space.gone else ZERO for s, x in enumerate(equations.drift(model))]
    return {"_kernels": {equations.drift: compile_kernel(drift)}}


def _stationary_values(model: Model, steady: Steady) -> Floats:
    """The V for which ρV = H(V). Without a discount, later newcomers are not counted."""
    valued = has_value(model)
    if model.space.source is not None:
        valued[model.space.source] = model.discount > 0
    row = pack(model.layout, 0.0, steady.shares, steady.controls)
    rows, columns, entries = problem.nash(model).derivatives.jacobians[1].at(row)
    slopes = np.zeros((len(valued), model.layout.size))
    slopes[rows, columns] = entries
    by_value = slopes[np.ix_(valued, len(valued) + np.flatnonzero(valued))]
    paid, values = (
        evaluate(model.kernel(equations.value_slopes), row)[valued],
        np.zeros(len(valued)),
    )
    values[valued] = np.linalg.lstsq(by_value, -paid, rcond=1e-15)[0]
    if not np.allclose(by_value @ values[valued], -paid, 0, 1e-7 * np.abs(paid).max(initial=0.0)):
        raise ConvergenceError(
            "In the steady state some agents never leave, so their payoffs have no finite sum. "
            "Add discount = RATE."
        )
    return np.where(np.abs(values) > 1e-14 * np.abs(values).max(), values, 0.0)


def _notes(model: Model, steady: Steady, others: list[Steady], concept: str) -> list[str]:
    cases, notes = case_states(model), []
    if cases.any() and not steady.shares[cases].any():
        notes.append(
            "This steady state is free of the disease, which cannot take hold under this policy."
            + " The planner keeps it out with as little effort as will do." * (concept == "optimum")
        )
    if others:
        counted = cases if cases.any() else np.arange(len(cases)) == model.focal
        described = [_described(model, one, counted) for one in (steady, *others[:_MOST_LISTED])]
        what = (
            "the infected share"
            if cases.any()
            else f"the share in {model.space.names[model.focal]}"
        )
        notes.append(
            f"There are several steady states: at least {len(others) + 1}. In this one {what} is "
            f"{described[0]}, and elsewhere {'; '.join(described[1:])}. "
            + (
                "This one pays most."
                if concept == "optimum"
                else "The starting shares in the game say which is meant"
                + ("." if concept == "given" else ", or else a start for the policy.")
            )
        )
    if model.game.arrivals and not model.discount:
        notes.append("Without a discount, welfare counts only those who arrive by the horizon.")
    if model.game.terminal_rewards:
        notes.append("The stationary values take the place of the game's terminal_rewards.")
    return notes


def _described(model: Model, steady: Steady, counted: np.ndarray) -> str:
    played = zip(model.decisions[:2], steady.controls, strict=False)
    controls = " and ".join(f"{decision.name} = {level:.4g}" for decision, level in played)
    return f"{steady.shares[counted].sum():.4g}" + f" with {controls}" * bool(controls)


def _stability_notes(rate: complex) -> list[str]:
    if not rate:
        return []
    swings = (
        f", and swings with a period of {2 * math.pi / abs(rate.imag):.3g}" if rate.imag else ""
    )
    return [
        "This steady state is unstable. While everybody keeps to the policy, a small disturbance "
        f"doubles every {math.log(2) / rate.real:.3g} units of time{swings}. A real population "
        "would not stay here."
    ]
