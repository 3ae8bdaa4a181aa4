"""A piece of a longer game: from given shares at one time, to given values at another.

A piece is an ordinary game whose clock starts at 0, so every method solves it. An infinite horizon
and a public event are both loops around pieces. A policy is fitted to another piece as a guess at
its solution, and the policies of pieces are joined into one.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from meanfield.arrays import Floats
from meanfield.dynamics.policy import Policy, refined
from meanfield.files.policies import PolicyLike, as_policy
from meanfield.game import Game, model_of
from meanfield.game.derived import derived
from meanfield.game.model import Formulas, Model
from meanfield.results.equilibrium import Equilibrium
from meanfield.solver.with_horizon import optimum, solve_with_horizon
from meanfield.symbolic.graph import ZERO, Node, constant, substitute, variable

STEADY = 0.6  # of a horizon: late, yet clear of what the end does to a planner


def piece_of(
    game: Game,
    end: float,
    values: Floats | None = None,
    *,
    start: float = 0.0,
    shares: Floats | None = None,
) -> Game:
    """`game` from `shares` at the time `start` up to `end`, where it pays each state its `values`.

    Both are by the model's states. Without values it pays nothing, unless the game ends there too.
    """
    if model_of(game).is_endless:
        game = _ended(game, end, values)
    elif values is not None or end != game.horizon:
        paid = np.zeros(len(model_of(game).space)) if values is None else values
        return derived(game, _Span(start, end, shares, paid))
    return game if start == 0 and shares is None else derived(game, _Span(start, end, shares, None))


def _ended(game: Game, horizon: float, values: Floats | None) -> Game:
    """This one is written out in full, as it is the game of a result, and is saved with that."""
    parameters = {**game.parameters, "horizon": replace(game.parameter("horizon"), value=horizon)}
    space, paid = model_of(game).space, {}
    if values is not None:
        paid = {
            name: float(values[state])
            for state, name in enumerate(space.names)
            if state < space.people or state == space.source
        }
    return replace(game, parameters=parameters, terminal_rewards=paid)


@dataclass(frozen=True, eq=False)
class _Span:
    start: float
    end: float
    shares: Floats | None
    values: Floats | None

    def __call__(self, model: Model) -> dict[str, Any]:
        clock = {model.layout.time: variable(model.layout.time) + self.start}

        def later(*nodes: Node) -> list[Node]:
            return substitute(nodes, clock)

        formulas = Formulas(*(later(*nodes) for nodes in model.formulas))
        if self.values is not None:
            formulas = formulas._replace(terminal=list(map(constant, self.values)))
        return {
            "horizon": self.end - self.start,
            "initial": model.initial if self.shares is None else self.shares,
            "formulas": formulas,
            "decisions": tuple(
                one._replace(low=later(one.low)[0], high=later(one.high)[0])
                for one in model.decisions
            ),
            "played": dict(zip(model.played, later(*model.played.values()), strict=True)),
            "measures": {},  # outcomes are of the whole game
            "regulator_reward": ZERO,
        }


def solve_piece(
    piece: Game,
    concept: str,
    guess: Policy | None,
    tolerance: float,
    *,
    start: PolicyLike | None = None,
    nash: Policy | None = None,
    widely: bool = False,
) -> Equilibrium:
    """A `guess` from a neighbouring piece only saves time, whereas a `start` picks the solution.

    A planner searches near the guess unless `widely`, and may know the `nash` policy.
    """
    if concept != "optimum":
        return solve_with_horizon(piece, concept, guess, start, tolerance, continuing=True)
    reference = None if start is None else as_policy(model_of(piece), start)[0]
    return optimum(piece, nash, guess, reference, tolerance, widely=widely or guess is None)


def extended(policy: Policy, horizon: float) -> Policy:
    """`policy` up to another horizon. Time is added where it is steady, and taken from its end."""
    added, steady = horizon - policy.times[-1], STEADY * policy.times[-1]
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


def stretched(policy: Policy, horizon: float) -> Policy:
    """`policy` up to another horizon, at another pace."""
    return Policy(policy.names, policy.times / policy.times[-1] * horizon, policy.points)


def rest_of(policy: Policy, start: float) -> Policy:
    """`policy` from `start` on, by the time since then."""
    policy = refined(policy, [start])
    cells = int(np.searchsorted(policy.times, start))
    return Policy(policy.names, policy.times[cells:] - start, policy.points[cells:])


def joined(early: Policy, time: float, late: Policy, end: float) -> Policy:
    """`early` until `time`, and from then to the `end` `late`, whose clock starts there."""
    early = cut_short(early, time)
    times = np.concatenate([early.times, time + late.times[1:-1], [end]])
    return Policy(early.names, times, np.concatenate([early.points, late.points]))
