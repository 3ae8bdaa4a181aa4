"""What a choice brings to a cohort over one cell of time.

Under one choice, the values of the cohort's states obey an affine law, V(start) = r + P V(end). An
agent with the belief b therefore earns b·r, sees nothing with the discounted chance |bP|, and then
believes bP / |bP|. A law is stored as the matrix [P | r].
"""

import numpy as np

from meanfield.arrays import Floats, Ints
from meanfield.numerics.runge_kutta import STAGES, offset_of, weight_of
from meanfield.symbolic.jit import inline, jit
from meanfield.symbolic.native import Kernel, call


@jit
def affine_laws(
    coefficients: Kernel,
    states: tuple[int, ...],
    rows: Floats,
    widths: Floats,
    slots: Ints,
    trials: Floats,
    discount: float,
) -> Floats:
    """The laws by cell and choice, from a Runge–Kutta step back through the cell.

    `trials` holds what goes into `slots` of a mesh's `rows`, by cell, sample, choice and slot.
    `states` is a tuple so that its length is known when compiling, which unrolls the loops.
    """
    size = len(states)
    laws = np.empty((len(widths), trials.shape[2], size, size + 1))
    inputs, found = np.empty((3, rows.shape[2])), np.empty((3, size * (size + 1)))
    points, slopes = np.empty(size), np.empty(size)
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
            for column in range(size + 1):
                for i in range(size):
                    laws[cell, choice, i, column], slopes[i] = i == column, 0.0
                for stage in range(STAGES):
                    back, at = offset_of(stage) * widths[cell], 2 - (stage + 1) // 2
                    for i in range(size):
                        points[i] = (i == column) + back * slopes[i]
                    for i in range(size):
                        row = i * (size + 1)
                        slope = (column == size) * found[at, row + size] - discount * points[i]
                        for j in range(size):
                            slope += found[at, row + j] * ((j != i) * points[j] - points[i])
                        slopes[i] = slope
                        laws[cell, choice, i, column] += weight_of(stage) * widths[cell] * slope
                        check += slope
            if not np.isfinite(check):  # as at log(0): that is no choice
                for i in range(size):
                    for column in range(size + 1):
                        laws[cell, choice, i, column] = laws[cell, 0, i, column]
    return laws


@inline
def carry(law: Floats, belief: Floats, after: Floats) -> tuple[float, float]:
    """The payoff and the discounted chance of seeing nothing. The next belief goes into `after`."""
    size, payoff, kept = len(belief), 0.0, 0.0
    for j in range(size):
        chance = 0.0
        for i in range(size):
            chance += belief[i] * law[i, j]
        after[j] = max(chance, 0.0)
        payoff += belief[j] * law[j, size]
        kept += after[j]
    for j in range(size):
        after[j] /= kept
    return payoff, kept


@jit
def follow(laws: Floats, terminal: Floats, path: Floats) -> float:
    """The value of the first choice in every cell, from the belief `path[0]`. Fills in `path`."""
    value, weight = 0.0, 1.0
    for cell in range(len(laws)):
        payoff, kept = carry(laws[cell, 0], path[cell], path[cell + 1])
        value += weight * payoff
        weight *= kept
    for state in range(len(terminal)):
        value += weight * path[-1, state] * terminal[state]
    return value
