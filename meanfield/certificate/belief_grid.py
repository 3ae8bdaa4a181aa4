"""The Hamilton–Jacobi–Bellman equation of one cohort, on a grid of beliefs.

Over one cell of time and under one choice, the values of the two hidden states obey an affine
law, V(start) = r + P V(end). A belief b = (1 − a, a) is therefore carried to bP / |bP|, and

    φₙ(a) = max over choices of  b·r + |bP| φₙ₊₁(bP / |bP|).

φ is convex, so interpolating it linearly can only overstate what those choices achieve. The grid
moves with a given path of beliefs and is finest around it, where the error would count most.
"""

import numpy as np

from meanfield.arrays import Floats, Ints
from meanfield.numerics.runge_kutta import (
    STAGES,
    offset_of,
    weight_of,
)
from meanfield.symbolic.jit import inline, jit
from meanfield.symbolic.native import Kernel, call


def ladder(rungs: int) -> Floats:
    """Where the grid lies: from −1 (belief 0) through 0 (the path) to 1 (belief 1)."""
    return np.sinh(9.0 * np.arange(-rungs, rungs + 1) / rungs) / np.sinh(9.0)


@jit
def affine_laws(
    coefficients: Kernel, rows: Floats, widths: Floats, slots: Ints, trials: Floats, discount: float
) -> Floats:
    """[P | r] by cell and choice, from a Runge–Kutta step back through the cell.

    `trials` holds what goes into `slots` of a mesh's `rows`, by cell, sample, choice and slot.
    """
    laws = np.empty((len(widths), trials.shape[2], 2, 3))
    inputs, found = np.empty((3, rows.shape[2])), np.empty((3, 6))
    for cell in range(len(widths)):
        for sample in range(3):
            for slot in range(rows.shape[2]):
                inputs[sample, slot] = rows[cell, sample, slot]
        for choice in range(trials.shape[2]):
            for sample in range(3):
                for place in range(len(slots)):
                    inputs[sample, slots[place]] = trials[cell, sample, choice, place]
                call(coefficients, inputs[sample], found[sample])
            check = 0.0
            for column in range(3):
                first, second = _step_back(found, widths[cell], discount, column)
                laws[cell, choice, 0, column], laws[cell, choice, 1, column] = first, second
                check += first + second
            if not np.isfinite(check):  # as at log(0): that is no choice
                for column in range(3):
                    for state in range(2):
                        laws[cell, choice, state, column] = laws[cell, 0, state, column]
    return laws


@inline
def _step_back(found: Floats, width: float, discount: float, column: int) -> tuple[float, float]:
    v, w, paid = 1.0 * (column == 0), 1.0 * (column == 1), 1.0 * (column == 2)
    dv = dw = sum_v = sum_w = 0.0
    for stage in range(STAGES):
        back = offset_of(stage)
        at, x, y = 2 - int(2 * back), v + back * width * dv, w + back * width * dw
        dv = found[at, 0] * (y - x) - (found[at, 1] + discount) * x + paid * found[at, 2]
        dw = found[at, 3] * (x - y) - (found[at, 4] + discount) * y + paid * found[at, 5]
        sum_v += dv * weight_of(stage)
        sum_w += dw * weight_of(stage)
    return v + width * sum_v, w + width * sum_w


@inline
def carried(law: Floats, belief: float) -> tuple[float, float, float]:
    """Over one cell: the payoff, the discounted chance of seeing nothing, and the next belief."""
    first = law[0, 0] + belief * (law[1, 0] - law[0, 0])
    second = law[0, 1] + belief * (law[1, 1] - law[0, 1])
    payoff = law[0, 2] + belief * (law[1, 2] - law[0, 2])
    return payoff, first + second, min(max(second / (first + second), 0.0), 1.0)


@jit
def follow(laws: Floats, prior: float, terminal: Floats, path: Floats) -> float:
    """The value of taking the first choice in every cell. Writes the beliefs into `path`."""
    value, weight = 0.0, 1.0
    path[0] = prior
    for cell in range(len(laws)):
        payoff, kept, path[cell + 1] = carried(laws[cell, 0], path[cell])
        value += weight * payoff
        weight *= kept
    return value + weight * (terminal[0] + path[-1] * (terminal[1] - terminal[0]))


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
