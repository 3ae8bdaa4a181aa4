"""Solve a discounted game with an infinite horizon.

The game is solved up to a finite horizon, where it pays the values of a population that stays as
the last solution had it. That horizon is doubled until doubling changes nothing up to the *cut*:
the time from which the shares stand still, or else from which the discount leaves nothing.

The result is the last solution up to the cut. Its game ends there, and pays each state its value.
"""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from meanfield.arrays import Bools, Floats
from meanfield.dynamics.constraints import check_start
from meanfield.dynamics.equations import bounds
from meanfield.dynamics.flow import fastest_exits, flow_of, shares_at, trace
from meanfield.dynamics.policy import Policy, refined
from meanfield.errors import ConvergenceError
from meanfield.files.policies import PolicyLike, as_policy
from meanfield.game import Game, model_of
from meanfield.game.endless import settling_time
from meanfield.results.assessment import assess
from meanfield.results.equilibrium import Equilibrium
from meanfield.solver.remarks import shape_notes
from meanfield.solver.task import effort_for
from meanfield.solver.with_horizon import (
    PROBLEMS,
    nash_for_planner,
    optimum,
    solve_with_horizon,
    with_price_of_anarchy,
)
from meanfield.symbolic.layout import pack
from meanfield.symbolic.native import evaluate

# Horizons, in units of the shortest mean stay in a state.
_FIRST, _PATIENT, _LONGEST = 40, 1_000, 100_000
_SECONDS = 30.0  # of CPU time, after which the horizon is not doubled again
_STEADY = 0.6  # of a horizon: late, yet clear of what the end does to a planner
_LOOSE = 100  # times the tolerance, where the solver itself is less exact than that


class Lengthened(NamedTuple):
    """The last solution, where to cut it, and what the last doubling changed in the values."""

    last: Equilibrium
    cut: float
    is_still: bool
    change: float


def solve_without_horizon(
    game: Game, concept: str, start: PolicyLike | None, tolerance: float
) -> Equilibrium:
    if concept != "optimum":
        return _cut(game, _equilibrium(game, concept, start, tolerance))
    check_start(model_of(game))
    nash = nash_for_planner(game, lambda: _equilibrium(game, "nash", None, tolerance).last)
    return with_price_of_anarchy(_cut(game, _optimum(game, nash, start, tolerance)), nash)


def _equilibrium(
    game: Game, concept: str, start: PolicyLike | None, tolerance: float
) -> Lengthened:
    def onward(longer: Game, guess: Policy) -> Equilibrium:
        return solve_with_horizon(
            longer, concept, guess, guess if start is not None else None, tolerance, continuing=True
        )

    first = _ending(game, _first_horizon(game, start))
    found = solve_with_horizon(first, concept, None, _fitted(start, first), tolerance)
    return _lengthened(game, found, onward, tolerance)


def _optimum(
    game: Game, nash: Equilibrium | None, start: PolicyLike | None, tolerance: float
) -> Lengthened:
    """The better of two optima, each followed to ever longer horizons.

    Any finite horizon flatters a planner who holds the epidemic off until then, so the optimum
    that is best at first need not be so in the end. The other is the one nearest to Nash.
    """

    def solve(finite: Game, guess: Policy | None, *, widely: bool = False) -> Equilibrium:
        selfish = _extended(nash.policy, finite.horizon) if nash else None
        given = (
            as_policy(model_of(finite), _fitted(start, finite))[0]
            if widely and start is not None
            else None
        )
        return optimum(finite, selfish, guess, given, tolerance, widely=widely)

    first = (
        _ending(game, nash.game.horizon / 2, nash)
        if nash
        else _ending(game, _first_horizon(game, start))
    )
    best = solve(first, None, widely=True)
    followed = [_lengthened(game, best, solve, tolerance)]
    if nash is not None:
        with suppress(ConvergenceError):
            near = solve(first, _extended(nash.policy, first.horizon))
            if not math.isclose(near.outcomes["welfare"], best.outcomes["welfare"], rel_tol=1e-4):
                followed.append(_lengthened(game, near, solve, tolerance))
    return max(followed, key=lambda one: one.last.outcomes["welfare"])


def _lengthened(
    game: Game, found: Equilibrium, onward: Callable[[Game, Policy], Equilibrium], tolerance: float
) -> Lengthened:
    model, change, iterations = model_of(game), math.inf, found.iterations
    is_exact = found.concept != "optimum" and not _linear(found).any()
    allowed = tolerance * (3 if is_exact else _LOOSE)
    still = tolerance * (
        _LOOSE if _linear(found).any() or game.constraints else 1 if is_exact else 10
    )
    earliest, faded = _earliest_cut(game), math.log(1 / tolerance) / model.discount
    stay, deadline = _shortest_stay(game), time.thread_time() + _SECONDS * effort_for(model)
    while (horizon := found.game.horizon) <= _LONGEST * stay and time.thread_time() < deadline:
        longer = _ending(game, 2 * horizon, found)
        before, found = found, onward(longer, _extended(found.policy, 2 * horizon))
        found = replace(found, iterations=(iterations := iterations + found.iterations))
        cut = _rounded_up(max(_still_from(found, still), earliest, stay))
        is_still = cut <= horizon
        if not is_still:
            cut = _rounded_up(max(faded, earliest, _FIRST * 10 * stay))
            if horizon < max(cut, _PATIENT * stay):
                continue
        change, in_shares = _change(before, found, cut)
        if change <= allowed and in_shares <= 20 * allowed:
            return Lengthened(found, cut, is_still, change)
    why = (
        f"doubling the horizon still changes the values by {change:.1g} of their size"
        if change < math.inf
        else "the shares still move, and the discount has not made that negligible"
    )
    if change < math.inf and _linear(found).any():
        why += ", which may be the solver's own error on a singular arc"
    raise ConvergenceError(
        f"{game.name} was not solved without a horizon: at t = {horizon:g}, {why}. Raise the "
        "discount or the tolerance, or give a finite horizon."
    )


def _linear(found: Equilibrium) -> Bools:
    return PROBLEMS[found.concept](model_of(found.game)).linear


def _shortest_stay(game: Game) -> float:
    """The shortest mean stay in a state at the start, under middling controls."""
    model = model_of(game)
    rows = pack(model.layout, 0.0, model.initial)
    low, high = np.split(evaluate(model.kernel(bounds), rows), 2)
    rows = pack(model.layout, 0.0, model.initial, (low + high) / 2)
    return 1 / max(float(fastest_exits(model, rows)), model.discount)


def _earliest_cut(game: Game) -> float:
    """After the formulas' last change, and after the last fixed time that an outcome asks for."""
    model = model_of(game)
    untils = [one.until for one in model.measures.values() if one.until < 1e-4 * model.far_future]
    return max([settling_time(model), *untils])


def _first_horizon(game: Game, start: PolicyLike | None) -> float:
    given = float(start.times[-1]) if isinstance(start, Policy) else 0.0
    return max(given, _rounded_up(max(_FIRST * _shortest_stay(game), 2 * _earliest_cut(game))))


def _fitted(start: PolicyLike | None, game: Game) -> PolicyLike | None:
    return _extended(start, game.horizon) if isinstance(start, Policy) else start


def _rounded_up(span: float) -> float:
    """To two digits."""
    unit = 10.0 ** (math.floor(math.log10(span)) - 1)
    return float(f"{math.ceil(span / unit - 1e-9) * unit:.3g}")


def _ending(game: Game, horizon: float, shorter: Equilibrium | None = None) -> Game:
    """`game` up to `horizon`, where it pays the stationary values that `shorter` suggests."""
    return _paying(game, horizon, _stationary_values(shorter) if shorter else None)


def _paying(game: Game, horizon: float, values: Floats | None) -> Game:
    parameters = {**game.parameters, "horizon": replace(game.parameter("horizon"), value=horizon)}
    paid = {} if values is None else dict(zip(game.state_names, values.tolist(), strict=True))
    return replace(game, parameters=parameters, terminal_rewards=paid)


def _stationary_values(found: Equilibrium) -> Floats:
    """The V for which ρV = H(V), if the shares and controls stay as they are late in `found`."""
    model = model_of(found.game)
    row = int(_STEADY * (len(found.shares) - 1))
    late, shares = found.shares.index[row], found.shares.to_numpy()[row]
    trials = np.vstack([np.zeros_like(shares), np.eye(len(shares))])  # H − ρV is linear in V
    slopes = evaluate(
        flow_of(model).slope, pack(model.layout, late, shares, found.policy(late), trials)
    )
    return np.linalg.solve((slopes[1:] - slopes[0]).T, -slopes[0])


def _extended(policy: Policy, horizon: float) -> Policy:
    """`policy` up to another horizon. Time is added where it is steady, and taken from its end."""
    added, steady = horizon - policy.times[-1], _STEADY * policy.times[-1]
    if added <= 0:
        return _until(policy, horizon)
    early, whole = _until(policy, steady), refined(policy, [steady])
    cells = len(early.points)
    times = np.concatenate([early.times, whole.times[cells:-1] + added, [horizon]])
    held = np.tile(early.points[-1, 2], (1, 3, 1))
    return Policy(policy.names, times, np.concatenate([early.points, held, whole.points[cells:]]))


def _until(policy: Policy, end: float) -> Policy:
    policy = refined(policy, [end])
    cells = int(np.searchsorted(policy.times, end))
    return Policy(policy.names, policy.times[: cells + 1], policy.points[:cells])


def _still_from(found: Equilibrium, allowed: float) -> float:
    """From when the shares stay put. One that is tiny but multiplying is yet to move."""
    steady = int(0.7 * len(found.shares))
    times, shares = found.shares.index.to_numpy(), found.shares.to_numpy()[:steady]
    if (shares[-1] > 1.01 * shares[len(shares) * 5 // 7] + 1e-200).any():
        return float(times[-1])
    (moving,) = np.nonzero(np.abs(shares - shares[-1]).max(axis=1) > allowed)
    return float(times[moving.max(initial=-1) + 1])


def _change(before: Equilibrium, after: Equilibrium, cut: float) -> tuple[float, float]:
    """The largest discounted difference up to `cut`: in the first values, and in the shares."""
    times = np.linspace(0, cut, 101)
    one, other = (shares_at(found.game, found.policy, times) for found in (before, after))
    discounts = np.exp(-model_of(after.game).discount * times)
    values, others = (found.values.to_numpy() for found in (after, before))
    occupied = model_of(after.game).initial > 0
    in_values = np.abs(values[0] - others[0])[occupied].max() / (np.abs(values).max() or 1.0)
    return float(in_values), float((discounts * np.abs(one - other).max(axis=1)).max())


def _cut(game: Game, lengthened: Lengthened) -> Equilibrium:
    last, cut = lengthened.last, lengthened.cut
    mesh = trace(model_of(last.game), last.policy, [cut])
    finite = _paying(game, cut, mesh.at_edges(mesh.values, np.array([cut]))[0])
    found = assess(finite, _until(last.policy, cut), last.concept)
    old, new = (
        shape_notes(model_of(one.game), _linear(last), one.concept, one.policy)
        for one in (last, found)
    )
    new = new if set(old) <= set(last.notes) else ()  # the solver for beliefs words its own
    kept = [note for note in last.notes if note not in old and "breaks the constraint" not in note]
    return replace(
        found,
        outcomes={**last.outcomes, **found.outcomes},
        residual=last.residual,
        iterations=last.iterations,
        notes=(_cut_note(game, lengthened, found), *new, *found.notes, *kept),
        original_game=game,
    )


def _cut_note(game: Game, lengthened: Lengthened, found: Equilibrium) -> str:
    last, cut, is_still, change = lengthened
    why = "the shares stand still" if is_still else "the discount leaves nothing that counts"
    note = (
        f"The horizon is infinite. It was cut at t = {cut:g}, from when {why}, and each state is "
        f"paid its stationary value there. Solving to t = {last.game.horizon:g} in place of "
        f"{last.game.horizon / 2:g} changed the values by {change:.0e} of their size."
    )
    if game.terminal_rewards:
        note += " The game's own terminal_rewards are never paid."
    later = [
        name
        for name in game.outcomes
        # What a planner does just before the last horizon says nothing of the time after the cut.
        if (
            last.concept != "optimum" or not is_still or game.outcomes[name].statistic == "integral"
        )
        and not math.isclose(found.outcomes[name], last.outcomes[name], rel_tol=1e-3, abs_tol=1e-5)
    ]
    return note + (f" These outcomes count only up to the cut: {', '.join(later)}." * bool(later))
