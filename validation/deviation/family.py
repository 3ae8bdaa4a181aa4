"""The deviations that the focal agent tries."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from meanfield.arrays import Floats
from meanfield.certificate.best_response import best_response
from meanfield.dynamics.equations import bounds
from meanfield.dynamics.flow import shares_at
from meanfield.dynamics.policy import Policy
from meanfield.game import model_of
from meanfield.numerics.times import merged
from meanfield.results.equilibrium import Equilibrium
from meanfield.symbolic.layout import pack
from meanfield.symbolic.native import evaluate
from validation.deviation import anticipation
from validation.deviation.ghost import Scene, follow, ghost_for

BEST_RESPONSE = "mean-field best response"
# Each reacts to the realised counts, with this much of the first-order change in its values.
_REACTIONS = {"reacts to the counts": 0.0, "reacts and half anticipates": 0.5}
_REACTIONS |= {"reacts and anticipates": 1.0}

_CELLS = 200
_ACCURACY = np.array([1e-6, 1e-7])  # of a value and of a gain, relative to the largest value
_MOST_HALVINGS = 3


class Family(NamedTuple):
    """The deviations on one mesh. Rows of `times`, `shares` and `values` are edges and middles."""

    times: Floats
    scene: Scene
    shares: Floats
    values: Floats  # of the mean-field best response
    sensitivities: Floats | None
    plans: dict[str, Floats]
    reactions: dict[str, float]


def family_for(equilibrium: Equilibrium) -> Family:
    game, policy = equilibrium.game, equilibrium.policy
    model = model_of(game)
    times, scene, shares, values, response = _resolved_mesh(equilibrium)
    ends = evaluate(model.kernel(bounds), pack(model.layout, scene.times))
    delay = game.horizon / 100
    plans = {
        BEST_RESPONSE: response,
        "myopic": best_response(game, policy, foresight=0.0)(scene.times),
        "scaled by 0.95": 0.95 * scene.crowd,
        "scaled by 1.05": 1.05 * scene.crowd,
        f"earlier by {delay:g}": policy(scene.times + delay),
        f"later by {delay:g}": policy(scene.times - delay),
    }
    plans = {name: np.clip(plan, *np.split(ends, 2, axis=-1)) for name, plan in plans.items()}
    sensitivities = None
    if model.layout.states <= anticipation.MOST_STATES:
        inputs = pack(model.layout, times, shares, _by_row(scene.crowd), values)
        inputs[:, model.layout.own :] = _by_row(response)
        sensitivities = anticipation.sensitivities(model, inputs)
    reactions = {name: w for name, w in _REACTIONS.items() if sensitivities is not None or not w}
    return Family(times, scene, shares, values, sensitivities, plans, reactions)


def _resolved_mesh(equilibrium: Equilibrium) -> tuple[Floats, Scene, Floats, Floats, Floats]:
    """The first mesh on which, along the ODE itself, values and gains agree with the solver's."""
    game, policy = equilibrium.game, equilibrium.policy
    model, response = model_of(game), best_response(game, policy)
    solved = np.stack([equilibrium.values.iloc[0], equilibrium.gains])
    for edges in _meshes(model.breakpoints, policy, response):
        times = _with_middles(edges)
        # Just inside each cell, so that a jump at its edge is met from the right side.
        inside = edges[:-1, None] + np.diff(edges)[:, None] * np.array([1e-9, 0.5, 1 - 1e-9])
        scene, plan = Scene(inside, policy(inside)), response(inside)
        shares = np.array(shares_at(game, policy, times), order="C")
        (kept,), best = follow(ghost_for(model), scene, shares, [scene.crowd], plan)
        errors = np.abs([kept, best[0] - kept] - solved)[:, model.initial > 0].max(axis=1)
        if (errors <= _ACCURACY * np.abs(best).max()).all():
            break
    return times, scene, shares, _with_middles(best), plan


def _meshes(breakpoints: Floats, policy: Policy, response: Policy) -> Iterator[Floats]:
    """Ever finer edges, since every replica pays for every cell. All have the jumps among them."""
    even = np.linspace(0, policy.times[-1], _CELLS + 1)
    jumps = merged(breakpoints, np.concatenate([_jumps(policy), _jumps(response), even[-1:]]))
    for stride in (16, 4, 1):
        edges = merged(jumps, merged(policy.times[::stride], even))
        yield edges
    for _ in range(_MOST_HALVINGS):
        edges = _with_middles(edges)
        yield edges


def _jumps(policy: Policy) -> Floats:
    steps = np.abs(policy.points[1:, 0] - policy.points[:-1, -1])
    return policy.times[1:-1][(steps > 1e-4 * np.ptp(policy.points, axis=(0, 1))).any(axis=1)]


def _with_middles(rows: Floats) -> Floats:
    return np.insert(rows, np.arange(1, len(rows)), (rows[:-1] + rows[1:]) / 2, axis=0)


def _by_row(plan: Floats) -> Floats:
    return np.concatenate([plan[:, :2].reshape(2 * len(plan), -1), plan[-1, 2:]])
