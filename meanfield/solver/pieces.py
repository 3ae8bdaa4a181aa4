"""A piece of a longer game: its time up to a horizon, with given values for all that follows.

A piece is an ordinary game, so every method solves it. A policy is fitted to another piece as a
guess at its solution.
"""

from dataclasses import replace

import numpy as np

from meanfield.arrays import Floats
from meanfield.dynamics.flow import flow_of
from meanfield.dynamics.net import levels
from meanfield.dynamics.policy import Policy, refined
from meanfield.game import Game, model_of
from meanfield.results.equilibrium import Equilibrium
from meanfield.symbolic.layout import pack
from meanfield.symbolic.native import evaluate

_STEADY = 0.6  # of a horizon: late, yet clear of what the end does to a planner


def opening_piece(game: Game, horizon: float, shorter: Equilibrium | None = None) -> Game:
    """`game` up to `horizon`, where it pays the stationary values that `shorter` suggests."""
    if shorter:
        return piece_of(game, horizon, _stationary_values(shorter))
    unpaid = piece_of(game, horizon, None)
    usual = lasting_baseline(unpaid)
    return piece_of(game, horizon, np.full(len(game.state_names), usual)) if usual else unpaid


def lasting_baseline(piece: Game) -> float:
    """The value of earning the best state's reward for ever. What is at stake counts from there."""
    return levels(model_of(piece))[0] / model_of(piece).discount


def piece_of(game: Game, horizon: float, values: Floats | None) -> Game:
    """`game` up to `horizon`, where it pays each state its entry of `values`, or nothing."""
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


def extended(policy: Policy, horizon: float) -> Policy:
    """`policy` up to another horizon. Time is added where it is steady, and taken from its end."""
    added, steady = horizon - policy.times[-1], _STEADY * policy.times[-1]
    if added <= 0:
        return cut_short(policy, horizon)
    early, whole = cut_short(policy, steady), refined(policy, [steady])
    cells = len(early.points)
    times = np.concatenate([early.times, whole.times[cells:-1] + added, [horizon]])
    held = np.tile(early.points[-1, 2], (1, 3, 1))
    return Policy(policy.names, times, np.concatenate([early.points, held, whole.points[cells:]]))


def cut_short(policy: Policy, end: float) -> Policy:
    policy = refined(policy, [end])
    cells = int(np.searchsorted(policy.times, end))
    return Policy(policy.names, policy.times[: cells + 1], policy.points[:cells])
