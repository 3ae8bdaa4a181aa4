"""Solve a game with a public event, by taking turns between the games before and after it.

The game after an event starts from the shares of that moment, and gives the worth U of each state
then. The game before it is paid U, and gives the shares at every date. Anderson's method finds the
U that a turn leaves as it is. To a planner, a state is worth its costate.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from meanfield.arrays import Floats
from meanfield.dynamics.flow import base_edges, mesh_of, resolved, shares_at, trace
from meanfield.dynamics.net import baseline, largest_stake, net_model
from meanfield.dynamics.policy import Policy
from meanfield.errors import ConvergenceError
from meanfield.files.policies import PolicyLike
from meanfield.game import Game, model_of
from meanfield.game.combinations import check_combines
from meanfield.numerics.fixed_point import anderson
from meanfield.numerics.work import Budget
from meanfield.results.equilibrium import Equilibrium, full
from meanfield.solver.event.assessment import assess_with_event
from meanfield.solver.event.payoffs import Before
from meanfield.solver.event.policy import PolicyWithEvent, nearest, solve_after, within_bounds
from meanfield.solver.event.result import EquilibriumWithEvent
from meanfield.solver.event.timing import Dates, first_dates, game_given, phases_of
from meanfield.solver.near_miss import NearMissError
from meanfield.solver.pieces import cut_short, joined, piece_of, solve_piece
from meanfield.solver.pontryagin import planner_cost
from meanfield.solver.task import WHEN_HARD, OutOfBudgetError, effort_for
from meanfield.solver.with_horizon import PROBLEMS, with_price_of_anarchy

_SECONDS = 150.0  # of counted work, after which the turns are given up
_ROUGH = 1e-3  # of the stake: how still U must stand before its dates are reviewed
_LOOSE = 100  # times the tolerance, where the pieces themselves are less exact than that
_MISFIT = 300  # times the tolerance; a Gauss rule integrates far better than it interpolates
_MOST_DATES = 80
_COSTATES = 1e-7  # their accuracy, which is that of the values in a result
_SAME_PATH = 0.02  # in the shares, as for the planner's ordinary search


def solve_with_event(
    game: Game, concept: str, guess: Policy | None, start: PolicyLike | None, tolerance: float
) -> Equilibrium:
    """A `guess` at the policy before the event only saves time."""
    asked = {
        "start": start is not None,
        "planner's cost": concept == "optimum" and not planner_cost(model_of(game)).equals(0),
    }
    check_combines(game, *(use for use, is_asked in asked.items() if is_asked))
    if concept != "optimum":
        return _finished(_Turns(game, concept, tolerance, guess))
    nash = None
    with suppress(ConvergenceError):
        nash = solve_with_event(game, "nash", None, None, tolerance)
    best = None
    for turns in _planners(game, nash, tolerance):
        best = turns if best is None or turns.welfare() > best.welfare() else best
    assert best is not None
    best.answer(widely=True)
    return with_price_of_anarchy(_finished(best), nash)


def _planners(game: Game, nash: Equilibrium | None, tolerance: float) -> Iterator["_Turns"]:
    """Rough optima. Holding out for the event and living without it may both be locally best."""
    first = _Turns(game, "optimum", tolerance, None)
    first.settle(_ROUGH)
    yield first
    others = [first.before(first.worth, widely=True)]
    if nash and nash.outcomes["welfare"] > first.welfare():
        others.append(nash.policy)
    for policy in others:
        if np.abs(first.shares_under(policy) - first.shares).max(initial=0.0) > _SAME_PATH:
            with suppress(ConvergenceError):
                (other := _Turns(game, "optimum", tolerance, policy)).settle(_ROUGH)
                yield other


def _finished(turns: "_Turns") -> EquilibriumWithEvent:
    tolerance, failure = turns.tolerance, ""
    try:
        turns.settle(_ROUGH)
        while turns.refine():
            turns.settle(_ROUGH)
        turns.settle(tolerance)
    except OutOfBudgetError as error:
        failure = str(error)
    # Other dates than the solver's, so that the certificate also judges what lies between those.
    found = assess_with_event(turns.game, turns.result(), turns.concept, turns.dates.halved())
    found = replace(
        found,
        residual=max([turns.residual, *(one.residual for one in turns.afters)]),
        iterations=turns.iterations,
    )
    is_linear = PROBLEMS[turns.concept](net_model(model_of(phases_of(turns.game)[1]))).linear.any()
    if turns.residual > _LOOSE * tolerance:
        raise NearMissError(
            "The games before and after the event did not come to agree: a turn still changes the "
            f"values by {turns.residual:.1g} of the stake. {failure}".rstrip(),
            found,
            turns.residual / _LOOSE,
        )
    limit = tolerance * turns.stake * (WHEN_HARD if is_linear else 1)
    if turns.concept == "nash" and not found.exploitability <= limit:
        cause = "The turns converged, but the certificate does not bear them out on other dates."
        raise NearMissError(cause, found, tolerance * found.exploitability / limit)
    return found


def _first_costates(found: Equilibrium) -> Floats:
    """What one more agent in each state at the start would add to the planner's payoff."""
    model = net_model(model_of(found.game))
    problem = PROBLEMS["optimum"](model)
    mesh = mesh_of(model, found.policy, base_edges(model), problem.spare_slots)
    costates = resolved(model, problem.flow, mesh, _COSTATES)[1].values[0, 0]
    return costates + baseline(model, np.zeros(()))


class _Turns:
    """Holds a policy before the event, and the solutions after each date that answer it."""

    def __init__(self, game: Game, concept: str, tolerance: float, opening: Policy | None) -> None:
        self.game, self.concept, self.tolerance = game, concept, tolerance
        self.dates: Dates = first_dates(game)
        self.iterations, self.residual, self.afters = 0, np.inf, list[Equilibrium]()
        self._budget = Budget(_SECONDS * effort_for(model_of(game)))
        self._without, self._answered = phases_of(game)[0], np.zeros(0)
        timing = self.dates.timing
        if opening is None:
            # If there is only one date and it is sure, this is the answer already.
            date = timing.end if timing.is_sure and len(self.dates) == 1 else np.inf
            opening = self._solved(game_given(game, date), None, widely=True).policy
        self.policy = within_bounds(opening, self._without)
        self.answer(widely=True)
        self.stake = max(
            largest_stake(model_of(one.game), full(one).values)
            for one in (*self.afters, self._solved(self._without, self.policy))
        )

    def _solved(self, piece: Game, guess: Policy | None, *, widely: bool = False) -> Equilibrium:
        try:
            found = solve_piece(piece, self.concept, guess, self.tolerance, widely=widely)
        except NearMissError as error:
            (name,) = self.game.events
            raise ConvergenceError(
                f"The game before {name} comes was not solved. {error}"
            ) from None
        self.iterations += found.iterations
        return found

    def shares_under(self, policy: Policy) -> Floats:
        return shares_at(self._without, policy, self.dates.times)

    def answer(self, *, widely: bool = False) -> None:
        """Solve the game after each date, from where the policy leads."""
        self.shares, afters = self.shares_under(self.policy), list[Equilibrium]()
        known = dict(zip(self._answered.tolist(), self.afters, strict=True))
        replies = tuple(one.policy for one in self.afters)
        for date, shares in zip(self.dates.times.tolist(), self.shares, strict=True):
            old = None if widely else known.get(date)
            if old and np.allclose(model_of(old.game).initial, shares, self.tolerance / 100, 0):
                afters.append(old)
                continue
            guess = nearest(self._answered, replies, date) or (
                afters[-1].policy if afters else None
            )
            afters.append(
                solve_after(
                    self.game, self.concept, date, shares, guess, self.tolerance, widely=widely
                )
            )
            self.iterations += afters[-1].iterations
        self.afters, self._answered = afters, self.dates.times
        self.worth = np.reshape([self._worth(one) for one in afters], self.shares.shape)

    def _worth(self, after: Equilibrium) -> Floats:
        if self.concept == "optimum":
            return _first_costates(after)
        return full(after).values.to_numpy()[0]

    def before(self, worth: Floats, *, widely: bool = False) -> Policy:
        """The policy until the event, if each state is `worth` so much after it."""
        if (end := self.dates.timing.end) == 0:
            return self.policy
        piece = Before(self.game, self.dates, worth).game
        found = self._solved(piece, cut_short(self.policy, end), widely=widely).policy
        if end == self.game.horizon:
            return found
        # Should a sure event fail to come, agents take it that it never will.
        shares = shares_at(piece, found, [end])[0]
        rest = piece_of(self._without, self.game.horizon, start=end, shares=shares)
        return joined(found, end, self._solved(rest, None).policy, self.game.horizon)

    def settle(self, tolerance: float) -> None:
        if self.residual <= tolerance:
            return
        # An error in U counts by the chance that the event is yet to come, but never for nothing.
        ahead = self.dates.chances[::-1].cumsum()[::-1]
        weights = np.maximum(ahead, 0.01 * self.dates.chances.sum())[:, None] / self.stake
        best = vars(self) | {"residual": np.inf}

        def image_of(point: Floats) -> Floats:
            nonlocal best
            if self._budget.is_spent:
                raise OutOfBudgetError("The solver gave up after all the work that it may do.")
            self.policy = self.before(point.reshape(self.worth.shape) / weights)
            self.answer()
            image = (weights * self.worth).ravel()
            self.residual = float(np.abs(image - point).max(initial=0.0))
            best = dict(vars(self)) if self.residual < best["residual"] else best
            return image

        try:
            anderson(image_of, (weights * self.worth).ravel(), tolerance, 0)
        finally:
            vars(self).update(best, iterations=self.iterations)

    def refine(self) -> bool:
        """Halve the panels in which U is no polynomial. False if there is none."""
        misfits = self.dates.misfits(self.worth).max(axis=1, initial=0.0)
        poor = misfits > _MISFIT * self.tolerance * self.stake
        if not poor.any() or len(self.dates) >= _MOST_DATES:
            return False
        self.dates, self.residual = self.dates.halved(poor), np.inf
        self.answer()
        return True

    def welfare(self) -> float:
        rows = [full(one).values.to_numpy()[0] for one in self.afters]
        values, end = np.reshape(rows, self.worth.shape), self.dates.timing.end
        if end > 0:
            before = Before(self.game, self.dates, values)
            scaled = trace(model_of(before.game), cut_short(self.policy, end)).values[0, :1]
            values = before.values(np.zeros(1), scaled)
        return float(values[0] @ model_of(self.game).initial)

    def result(self) -> PolicyWithEvent:
        policy, replies = self.policy, tuple(one.policy for one in self.afters)
        rule = self.game, self.concept, self.tolerance, self._answered, replies
        return PolicyWithEvent(policy.names, policy.times, policy.points, *rule)
