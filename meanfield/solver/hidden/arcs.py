"""Singular arcs: find them in a policy, and put one in the place of a train of pulses.

Where a choice pays more the more others make it, a singular arc repels small adjustments, which
break it up into pulses between the bounds. These meet the first-order conditions. But an agent who
sits out a pulse keeps a lower belief, and may gain by acting in the pauses instead. The arc itself
offers no such gain, and Newton's method (polish.py) finds it from a guess that has its shape.
"""

from collections.abc import Iterator

import numpy as np

from meanfield.arrays import Floats
from meanfield.beliefs.cohorts import linear_decisions, shared_decisions
from meanfield.dynamics.flow import bounds_on, mesh_of, policy_of
from meanfield.dynamics.policy import Policy
from meanfield.game.model import Model
from meanfield.solver.hidden.adjustment import Crowd
from meanfield.solver.hidden.polish import Setting, jumps_of, polish

# How much of the time from the first jump to the last keeps its pulses, in each guess.
_KEPT = (0.6, 0.3, 1.0, 0.15, 0.8, 0.45, 0.0)
# The parts of a base cell, the weight of a slope in step lengths, and the penalty on roughness.
_ROUGHLY = ((1, 3, 1e-3), (1, 3, 1e-4), (1, 3, 1e-5))
_FINELY = ((1, 9, 2e-6), (2, 9, 4e-7), (4, 27, 2e-7))
_INSIDE, _SWITCH_CELLS = 1e-3, 3  # of a range, from its bounds; so few cells there are a switch


def guesses(crowd: Crowd, fractions: Floats, base: float) -> Iterator[Floats]:
    """`fractions` with more or fewer of its last pulses set to the level that follows them."""
    middles = crowd.mesh.times[:, 1]
    seen: list[Floats] = []
    for kept in _KEPT:
        guess = fractions.copy()
        for decision in np.flatnonzero(crowd.shared & linear_decisions(crowd.model)):
            held, times = fractions[:, decision], crowd.mesh.edges[1:-1]
            times = times[jumps_of(fractions)[:, decision]]
            if len(times) < 2 or kept == 1:
                continue
            after = held[(times[-1] < middles) & (middles < times[-1] + 4 * base)]
            level = np.median(after)
            first = times[0] + kept * (times[-1] - times[0])
            guess[(first < middles) & (middles < times[-1]), decision] = (
                level if 0 < level < 1 else 0.5
            )
        if not any(np.array_equal(guess, other) for other in seen):
            seen.append(guess)
            yield guess


def polished(
    crowd: Crowd, guess: Floats, lengths: Floats, base: float
) -> Iterator[tuple[Crowd, Floats]]:
    """The solution near `guess`, ever more exactly. No cell is wider than `base`."""
    for number, (parts, weight, roughness) in enumerate(_ROUGHLY + _FINELY):
        setting = Setting(base / parts, weight * lengths, roughness * base)
        crowd, guess = polish(crowd, guess, setting, base)
        if number >= len(_ROUGHLY):
            yield crowd, guess


def sloping(crowd: Crowd, fractions: Floats) -> Policy:
    """The policy with a slope in each cell, as agents could gain from the steps of a staircase.

    It is the smaller of the slopes to the two neighbours, which keeps the jumps and the bounds.
    """
    times = crowd.mesh.times
    between = np.diff(fractions, axis=0) / np.diff(times[:, 1])[:, None]
    before, after = np.pad(between, ((1, 0), (0, 0))), np.pad(between, ((0, 1), (0, 0)))
    slopes = np.where(np.abs(before) < np.abs(after), before, after) * (before * after > 0)
    lines = fractions[:, None] + slopes[:, None] * (times - times[:, 1:2])[..., None]
    return policy_of(crowd.model, crowd.mesh, crowd.low + crowd.span * lines)


def singular_arcs(model: Model, policy: Policy) -> dict[str, tuple[float, float]]:
    """For each shared linear decision, its longest stay strictly inside its range, if any."""
    mesh = mesh_of(model, policy, model.breakpoints)
    low, high = bounds_on(model, mesh)
    inside = (np.minimum(mesh.crowd - low, high - mesh.crowd) > _INSIDE * (high - low))[:, 1]
    arcs = {}
    for number in np.flatnonzero(linear_decisions(model) & shared_decisions(model)):
        ends = np.flatnonzero(np.diff(inside[:, number], prepend=False, append=False))
        first, last = max(ends.reshape(-1, 2), key=lambda run: run[1] - run[0], default=(0, 0))
        if last - first > _SWITCH_CELLS:
            arcs[model.decisions[number].name] = (float(mesh.edges[first]), float(mesh.edges[last]))
    return arcs
