"""The Hamilton–Jacobi–Bellman equation of a cohort with two states, on a grid of beliefs.

With the laws [P | r] of cell_laws.py and the belief b = (1 − a, a),

    φₙ(a) = max over choices of  b·r + |bP| φₙ₊₁(bP / |bP|).

φ is convex, so interpolating it linearly can only overstate what those choices achieve. The grid
moves with a given path of beliefs and is finest around it, where the error would count most.
"""

import numpy as np

from meanfield.arrays import Floats, Ints
from meanfield.symbolic.jit import inline, jit


def ladder(rungs: int) -> Floats:
    """Where the grid lies: from −1 (belief 0) through 0 (the path) to 1 (belief 1)."""
    return np.sinh(9.0 * np.arange(-rungs, rungs + 1) / rungs) / np.sinh(9.0)


@inline
def carried(law: Floats, belief: float) -> tuple[float, float, float]:
    """Over one cell: the payoff, the discounted chance of seeing nothing, and the next belief."""
    first = law[0, 0] + belief * (law[1, 0] - law[0, 0])
    second = law[0, 1] + belief * (law[1, 1] - law[0, 1])
    payoff = law[0, 2] + belief * (law[1, 2] - law[0, 2])
    return payoff, first + second, min(max(second / (first + second), 0.0), 1.0)


@jit
def sweep_back(laws: Floats, path: Floats, steps: Floats, terminal: Floats, phi: Floats) -> None:
    """Fill `phi[edge, rung]`. `laws` is indexed by cell and choice."""
    size = len(steps)
    here, later, slopes = np.empty(size), np.empty(size), np.zeros(size)
    _place(path[-1], steps, here)
    for rung in range(size):
        phi[-1, rung] = terminal[0] + here[rung] * (terminal[1] - terminal[0])
    for cell in range(len(laws) - 1, -1, -1):
        here, later = later, here
        _place(path[cell], steps, here)
        now, then = phi[cell], phi[cell + 1]
        for rung in range(size - 1):
            gap = later[rung + 1] - later[rung]
            slopes[rung] = (then[rung + 1] - then[rung]) / gap if gap > 0 else 0.0
        for choice in range(laws.shape[1]):
            law, below = laws[cell, choice], 0
            for rung in range(size):  # beliefs keep their order, so `below` only ever climbs
                payoff, kept, belief = carried(law, here[rung])
                while below < size - 2 and later[below + 1] < belief:
                    below += 1
                value = payoff + kept * (then[below] + slopes[below] * (belief - later[below]))
                if choice == 0 or value > now[rung]:
                    now[rung] = value


@jit
def best_choices(
    laws: Floats, foreseen: Floats, path: Floats, steps: Floats, phi: Floats, tilts: Floats
) -> Ints:
    """What an agent who starts where `path` does, and acts on `phi`, chooses in each cell.

    It expects the laws `foreseen`, and each state to be worth `tilts[cell]` more than in `phi`.
    Its belief then moves by `laws`.
    """
    choices, belief = np.zeros(len(laws), dtype=np.int64), path[0]
    for cell in range(len(laws)):
        best = -np.inf
        for choice in range(laws.shape[1]):
            payoff, kept, after = carried(foreseen[cell, choice], belief)
            tilt = tilts[cell, 0] + after * (tilts[cell, 1] - tilts[cell, 0])
            value = payoff + kept * (value_at(path[cell + 1], steps, phi[cell + 1], after) + tilt)
            if choice == 0 or value > best + 1e-14 * abs(best):
                best, choices[cell] = value, choice
        belief = carried(laws[cell, choices[cell]], belief)[2]
    return choices


@inline
def value_at(centre: float, steps: Floats, values: Floats, belief: float) -> float:
    """Interpolate `values`, which are given on the grid around `centre`."""
    offset = belief - centre
    step = offset / (centre if offset < 0 else 1 - centre) if offset else 0.0
    below, above = 0, len(steps) - 1
    while above - below > 1:
        middle = (below + above) // 2
        below, above = (middle, above) if steps[middle] <= step else (below, middle)
    weight = (step - steps[below]) / (steps[above] - steps[below])
    return values[below] + weight * (values[above] - values[below])


@inline
def _place(centre: float, steps: Floats, beliefs: Floats) -> None:
    for rung in range(len(steps)):
        beliefs[rung] = centre + steps[rung] * (centre if steps[rung] < 0 else 1 - centre)
