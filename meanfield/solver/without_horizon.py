"""Solve a discounted game with an infinite horizon.

The game is solved up to a finite horizon, where it pays the values of a population that stays as
the last solution had it. That horizon is doubled until doubling changes nothing up to the *cut*:
the time from which the shares stand still, or else from which the discount leaves nothing.

The result is the last solution up to the cut. Its game ends there, and pays each state its value.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from meanfield.arrays import Bools, Floats
from meanfield.dynamics.constraints import check_start
from meanfield.dynamics.equations import bounds
from meanfield.dynamics.flow import fastest_exits, flow_of, shares_at, trace
from meanfield.dynamics.net import levels, net_model
from meanfield.dynamics.outcomes import times_among
from meanfield.dynamics.policy import Policy
from meanfield.errors import ConvergenceError
from meanfield.files.policies import PolicyLike
from meanfield.game import Game, model_of
from meanfield.game.endless import settling_time
from meanfield.numerics.work import Budget
from meanfield.results.assessment import assess
from meanfield.results.equilibrium import Equilibrium, full
from meanfield.solver.near_miss import LOOSEST_TOLERANCE, NearMissError
from meanfield.solver.pieces import STEADY, cut_short, extended, piece_of, solve_piece
from meanfield.solver.remarks import shape_notes
from meanfield.solver.task import effort_for
from meanfield.solver.with_horizon import PROBLEMS, nash_for_planner, with_price_of_anarchy
from meanfield.symbolic.layout import pack
from meanfield.symbolic.native import evaluate

# Horizons, in units of the shortest mean stay in a state.
_FIRST, _PATIENT, _LONGEST = 40, 1_000, 100_000
_SECONDS = 50.0  # of counted work, after which the horizon is not doubled again
_LOOSE = 100  # times the tolerance, where the solver itself is less exact than that
_WIDER = 2  # from each tolerance to the next, in the search for one that would do
_EXACT = 3  # times the tolerance, by which doubling may change the values of an exact solution
_PLANNER_STILL = 10  # times the tolerance, by which a planner's shares may move and count as still
_IN_SHARES = 20  # times what is allowed in the values
_LOOKED_AT = 0.7  # of a horizon: the part in which the shares are seen to stand still
_MULTIPLYING = 1.01  # the growth of a share, late in that part, which shows that it is yet to move
_SAME_OPTIMUM = 1e-4  # of the stake


class Lengthened(NamedTuple):
    """The last solution, where to cut it, and what the last doubling changed in the values."""

    last: Equilibrium
    cut: float
    is_still: bool
    change: float
    will_do: bool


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
        return solve_piece(
            longer, concept, guess, tolerance, start=None if start is None else guess
        )

    first = _opening_piece(game, _first_horizon(game, start))
    found = solve_piece(first, concept, None, tolerance, start=_fitted(start, first))
    return _lengthened(game, found, onward, tolerance)


def _optimum(
    game: Game, nash: Equilibrium | None, start: PolicyLike | None, tolerance: float
) -> Lengthened:
    """The better of two optima, each followed to ever longer horizons.

    Any finite horizon flatters a planner who holds the epidemic off until then, so the optimum
    that is best at first need not be so in the end. The other is the one nearest to Nash.
    """

    def solve(finite: Game, guess: Policy | None) -> Equilibrium:
        selfish = extended(nash.policy, finite.horizon) if nash else None
        given = None if guess else _fitted(start, finite)
        return solve_piece(finite, "optimum", guess, tolerance, start=given, nash=selfish)

    first = (
        _opening_piece(game, nash.game.horizon / 2, nash)
        if nash
        else _opening_piece(game, _first_horizon(game, start))
    )
    best = solve(first, None)
    followed = [_lengthened(game, best, solve, tolerance)]
    if nash is not None:
        with suppress(ConvergenceError):
            near = solve(first, extended(nash.policy, first.horizon))
            welfares = (one.outcomes["welfare"] - _lasting_baseline(first) for one in (near, best))
            if not math.isclose(*welfares, rel_tol=_SAME_OPTIMUM):
                followed.append(_lengthened(game, near, solve, tolerance))
    return max(followed, key=lambda one: one.last.outcomes["welfare"])


def _opening_piece(game: Game, horizon: float, shorter: Equilibrium | None = None) -> Game:
    """`game` up to `horizon`, where it pays the stationary values that `shorter` suggests."""
    if shorter:
        return piece_of(game, horizon, _stationary_values(shorter))
    unpaid = piece_of(game, horizon)
    usual = _lasting_baseline(unpaid)
    return piece_of(game, horizon, np.full(len(model_of(game).space), usual)) if usual else unpaid


def _lasting_baseline(piece: Game) -> float:
    """The value of earning the best state's reward for ever. What is at stake counts from there."""
    return levels(model_of(piece))[0] / model_of(piece).discount


def _stationary_values(found: Equilibrium) -> Floats:
    """The V for which ρV = H(V), if the shares and controls stay as they are late in `found`."""
    model = model_of(found.game)
    row = int(STEADY * (len(found.shares) - 1))
    late, shares = found.shares.index[row], full(found).shares.to_numpy()[row]
    trials = np.vstack([np.zeros_like(shares), np.eye(len(shares))])  # H − ρV is linear in V
    slopes = evaluate(
        flow_of(model).slope, pack(model.layout, late, shares, found.policy(late), trials)
    )
    return np.linalg.solve((slopes[1:] - slopes[0]).T, -slopes[0])


def _lengthened(
    game: Game, found: Equilibrium, onward: Callable[[Game, Policy], Equilibrium], tolerance: float
) -> Lengthened:
    stay, budget = _shortest_stay(game), Budget(_SECONDS * effort_for(model_of(game)))
    before, change, iterations = found, math.inf, found.iterations
    while (horizon := found.game.horizon) <= _LONGEST * stay and not budget.is_spent:
        try:
            longer = onward(
                _opening_piece(game, 2 * horizon, found), extended(found.policy, 2 * horizon)
            )
        except ConvergenceError as error:
            why = "the solver failed on a horizon twice as long"
            raise _near_miss(game, before, found, tolerance, why, f" {error}") from None
        iterations += longer.iterations
        before, found = found, replace(longer, iterations=iterations)
        if judged := _judged(game, before, found, tolerance):
            change = judged.change
            if judged.will_do:
                return judged
    why = (
        f"doubling the horizon still changes the values by {change:.1g} of the stake"
        if change < math.inf
        else "the shares still move, and the discount has not made that negligible"
    )
    if change < math.inf and _linear(found).any():
        why += ", which may be the solver's own error on a singular arc"
    raise _near_miss(game, before, found, tolerance, why)


def _judged(
    game: Game, before: Equilibrium, found: Equilibrium, tolerance: float
) -> Lengthened | None:
    """What doubling the horizon of `before` has changed, or None if there is nowhere to cut yet."""
    is_linear, horizon = _linear(found).any(), before.game.horizon
    is_exact = found.concept != "optimum" and not is_linear
    allowed = tolerance * (_EXACT if is_exact else _LOOSE)
    still = tolerance * (
        _LOOSE if is_linear or game.constraints else 1 if is_exact else _PLANNER_STILL
    )
    earliest, stay = _earliest_cut(game), _shortest_stay(game)
    cut = _rounded_up(max(_still_from(found, still), earliest, stay))
    is_still = cut <= horizon
    if not is_still:
        faded = math.log(1 / tolerance) / model_of(game).discount
        cut = _rounded_up(max(faded, earliest, _FIRST * 10 * stay))
        if horizon < max(cut, _PATIENT * stay):
            return None
    change, in_shares = _change(before, found, cut)
    return Lengthened(
        found, cut, is_still, change, change <= allowed and in_shares <= _IN_SHARES * allowed
    )


def _near_miss(
    game: Game,
    before: Equilibrium,
    found: Equilibrium,
    tolerance: float,
    why: str,
    detail: str = "",
) -> NearMissError:
    """The last solution is the candidate, cut where the least tolerance that accepts it would."""
    cause = (
        f"It is solved up to t = {found.game.horizon:g}, which is not shown to be enough: {why}."
    )
    # The shares stand still and the discount fades at a time that depends on the tolerance.
    while before is not found and (tolerance := _WIDER * tolerance) <= LOOSEST_TOLERANCE:
        if (judged := _judged(game, before, found, tolerance)) and judged.will_do:
            return NearMissError(cause, _cut(game, judged), tolerance)
    return NearMissError(f"{cause}{detail} A higher discount or a finite horizon may help.", found)


def _linear(found: Equilibrium) -> Bools:
    return PROBLEMS[found.concept](net_model(model_of(found.game))).linear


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
    return extended(start, game.horizon) if isinstance(start, Policy) else start


def _rounded_up(span: float) -> float:
    """To two digits."""
    unit = 10.0 ** (math.floor(math.log10(span)) - 1)
    return float(f"{math.ceil(span / unit - 1e-9) * unit:.3g}")


def _standing(game: Game, shares: Floats) -> Floats:
    """Those that can stand still, unlike the departed. A large stock counts in its own units."""
    space = model_of(game).space
    shares = shares[..., [*range(space.people), *space.stocks]]
    return shares / shares.reshape(-1, shares.shape[-1]).max(axis=0).clip(1.0)


def _still_from(found: Equilibrium, allowed: float) -> float:
    """From when the shares stay put. One that is tiny but multiplying is yet to move."""
    steady = int(_LOOKED_AT * len(found.shares))
    times, shares = found.shares.index.to_numpy(), full(found).shares.to_numpy()[:steady]
    shares = _standing(found.game, shares)
    if (shares[-1] > _MULTIPLYING * shares[len(shares) * 5 // 7] + 1e-200).any():
        return float(times[-1])
    (moving,) = np.nonzero(np.abs(shares - shares[-1]).max(axis=1) > allowed)
    return float(times[moving.max(initial=-1) + 1])


def _change(before: Equilibrium, after: Equilibrium, cut: float) -> tuple[float, float]:
    """The largest discounted difference up to `cut`: in the first values, and in the shares."""
    times = np.linspace(0, cut, 101)
    paths = np.stack([shares_at(found.game, found.policy, times) for found in (before, after)])
    one, other = _standing(after.game, paths)
    discounts = np.exp(-model_of(after.game).discount * times)
    values, others = (
        full(found).values.to_numpy() - _lasting_baseline(after.game) for found in (after, before)
    )
    occupied = model_of(after.game).initial > 0
    in_values = np.abs(values[0] - others[0])[occupied].max() / (np.abs(values).max() or 1.0)
    return float(in_values), float((discounts * np.abs(one - other).max(axis=1)).max())


def _cut(game: Game, lengthened: Lengthened) -> Equilibrium:
    last, cut = lengthened.last, lengthened.cut
    mesh = trace(model_of(last.game), last.policy, [cut])
    finite = piece_of(game, cut, mesh.at_edges(mesh.values, np.array([cut]))[0])
    found = assess(finite, cut_short(last.policy, cut), last.concept)
    old, new = (
        shape_notes(model_of(one.game), _linear(last), one.concept, one.policy)
        for one in (last, found)
    )
    new = new if set(old) <= set(last.notes) else ()  # the solver for beliefs words its own
    renewed = ("breaks the constraint", "switches faster")  # `found` has its own notes on these
    kept = [n for n in last.notes if n not in old and not any(words in n for words in renewed)]
    return replace(
        found,
        outcomes={**last.outcomes, **found.outcomes, **_past_the_cut(lengthened, found)},
        residual=last.residual,
        iterations=last.iterations,
        notes=(_cut_note(game, lengthened, found), *new, *found.notes, *kept),
        original_game=game,
    )


def _past_the_cut(lengthened: Lengthened, found: Equilibrium) -> dict[str, float]:
    """NaN for each time that lies past the cut, or that recedes as the horizon grows."""
    last, cut = lengthened.last, lengthened.cut
    # What a planner does just before the last horizon says nothing of the time after the cut.
    trusted = last.concept != "optimum" or not lengthened.is_still
    return {
        name: math.nan
        for name in times_among(found.game)
        if last.outcomes[name] > cut and (trusted or math.isclose(found.outcomes[name], cut))
    }


def _cut_note(game: Game, lengthened: Lengthened, found: Equilibrium) -> str:
    last, cut, is_still, change, _ = lengthened
    why = "the shares stand still" if is_still else "the discount leaves nothing that counts"
    note = (
        f"The horizon is infinite. It was cut at t = {cut:g}, from when {why}, and each state is "
        f"paid its stationary value there. Solving to t = {last.game.horizon:g} in place of "
        f"{last.game.horizon / 2:g} changed the values by {change:.0e} of the stake."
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
