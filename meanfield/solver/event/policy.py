"""A policy that answers an event, and the ordinary policy that it comes to for each date."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from meanfield.arrays import Floats
from meanfield.dynamics.flow import mesh_of, policy_of, shares_at
from meanfield.dynamics.policy import Policy
from meanfield.errors import ConvergenceError, InputError
from meanfield.game import Game, model_of
from meanfield.results.equilibrium import Equilibrium
from meanfield.solver.event.timing import phases_of
from meanfield.solver.near_miss import NearMissError
from meanfield.solver.pieces import joined, piece_of, solve_piece, stretched


@dataclass(frozen=True, eq=False, repr=False)
class PolicyWithEvent(Policy):
    """The decisions while an event has yet to come, and a rule for the time after it.

    Called or as a table, it gives only the first. The rule is to solve what is left of `game` under
    `concept`, from the shares of that moment. `replies` holds the result for some `dates`.
    """

    game: Game
    concept: str
    tolerance: float
    dates: Floats
    replies: tuple[Policy, ...]

    def after(self, date: float) -> Policy:
        """The policy after an event at `date`, by the time since then."""
        if date in self.dates:
            return self.replies[int(np.searchsorted(self.dates, date))]
        shares = shares_at(phases_of(self.game)[0], self, [date])[0]
        guess = nearest(self.dates, self.replies, date)
        found = solve_after(self.game, self.concept, date, shares, guess, self.tolerance)
        return found.policy

    def check_fits(self, game: Game) -> None:
        """The rule needs a game whose agents it can speak for."""
        own, other = (
            (one.horizon, model_of(one).space.names, [d.name for d in model_of(one).decisions])
            for one in (self.game, game)
        )
        if own != other:
            raise InputError(
                "A policy that answers an event fits only a game with the same states, decisions "
                "and horizon. Make the game with equilibrium.game.with_parameters(...)."
            )


def nearest(dates: Floats, replies: tuple[Policy, ...], date: float) -> Policy | None:
    return replies[int(np.abs(dates - date).argmin())] if replies else None


def solve_after(
    game: Game,
    concept: str,
    date: float,
    shares: Floats,
    guess: Policy | None,
    tolerance: float,
    *,
    widely: bool = False,
) -> Equilibrium:
    """What is left of `game` after an event at `date`. Its clock starts there."""
    piece = piece_of(phases_of(game)[1], game.horizon, start=date, shares=shares)
    (name,) = game.events
    try:
        with np.errstate(all="ignore"):
            guess = guess and stretched(guess, piece.horizon)
            return solve_piece(piece, concept, guess, tolerance, widely=widely)
    except (InputError, ConvergenceError) as error:
        # A candidate for a piece is of no use to the user, so it is left behind.
        kind = InputError if isinstance(error, InputError) else ConvergenceError
        cause = f"It was not solved. {error}" if isinstance(error, NearMissError) else error
        where = f"In the game after {name} comes at t = {date:.6g}, with time counted from then"
        raise kind(f"{where}: {cause}") from None


def policy_given(policy: Policy, game: Game, date: float) -> Policy:
    """What is played in `game`, in which the event comes at `date`.

    An ordinary policy goes on as it is, as far as the bounds then allow.
    """
    if isinstance(policy, PolicyWithEvent) and date < game.horizon:
        policy = joined(policy, date, policy.after(date), game.horizon)
    return within_bounds(policy, game)


def within_bounds(policy: Policy, game: Game) -> Policy:
    model = model_of(game)
    mesh = mesh_of(model, policy, model.breakpoints)
    return policy_of(model, mesh, mesh.crowd)
