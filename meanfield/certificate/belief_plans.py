"""The Hamilton–Jacobi–Bellman equation of a cohort with three or more states, by its plans.

No grid can cover so many beliefs. But a plan has a value in each true state, a vector α, and is
worth b·α at the belief b. So the value is the upper envelope of all plans' vectors. Going back in
time, the best plan is kept for each of a few beliefs: a given path, and points between that path
and certainty of each state (Pineau, Gordon and Thrun's point-based value iteration). Every plan can
really be followed, so what they gain is never overstated.
"""

import numpy as np

from meanfield.arrays import Floats, Ints
from meanfield.certificate.cell_laws import carry
from meanfield.symbolic.jit import inline, jit

_MOST_PLANS = 24


def reaches(states: int, rungs: int) -> Floats:
    """How far towards certainty the beliefs lie. More `rungs` ask for more of them."""
    count = max(1, min(rungs // 24, _MOST_PLANS // states, 4))
    return np.geomspace(1, 0.25 ** (count - 1), count)


@jit
def sweep_back(laws: Floats, path: Floats, steps: Floats, terminal: Floats) -> Floats:
    """The vectors by edge and plan. `laws` is indexed by cell and choice."""
    size = len(terminal)
    vectors = np.empty((len(path), 1 + size * len(steps), size))
    belief, after = np.empty(size), np.empty(size)
    for plan in range(vectors.shape[1]):
        for state in range(size):
            vectors[-1, plan, state] = terminal[state]
    for cell in range(len(laws) - 1, -1, -1):
        later = vectors[cell + 1]
        for plan in range(vectors.shape[1]):
            step = steps[(plan - 1) // size] if plan else 0.0
            for state in range(size):
                belief[state] = (1 - step) * path[cell, state] + step * (state == (plan - 1) % size)
            best, chosen, sequel = -np.inf, 0, 0
            for choice in range(laws.shape[1]):
                payoff, kept = carry(laws[cell, choice], belief, after)
                value, which = _envelope(later, after)
                if payoff + kept * value > best:
                    best, chosen, sequel = payoff + kept * value, choice, which
            for i in range(size):
                value = laws[cell, chosen, i, size]
                for j in range(size):
                    value += laws[cell, chosen, i, j] * later[sequel, j]
                vectors[cell, plan, i] = value
    return vectors


@jit
def best_choices(
    laws: Floats, foreseen: Floats, prior: Floats, vectors: Floats, tilts: Floats
) -> Ints:
    """What an agent who acts on `vectors` chooses in each cell.

    It expects the laws `foreseen`, and each state to be worth `tilts[cell]` more than in
    `vectors`. Its belief then moves by `laws`.
    """
    choices, belief, after = np.zeros(len(laws), dtype=np.int64), prior.copy(), prior.copy()
    for cell in range(len(laws)):
        best = -np.inf
        for choice in range(laws.shape[1]):
            payoff, kept = carry(foreseen[cell, choice], belief, after)
            value = _envelope(vectors[cell + 1], after)[0]
            for state in range(len(after)):
                value += after[state] * tilts[cell, state]
            if choice == 0 or payoff + kept * value > best + 1e-14 * abs(best):
                best, choices[cell] = payoff + kept * value, choice
        carry(laws[cell, choices[cell]], belief, after)
        belief, after = after, belief
    return choices


@inline
def _envelope(vectors: Floats, belief: Floats) -> tuple[float, int]:
    """The most that a plan is worth at `belief`, and which plan that is."""
    best, which = -np.inf, 0
    for plan in range(len(vectors)):
        value = 0.0
        for state in range(len(belief)):
            value += vectors[plan, state] * belief[state]
        if value > best:
            best, which = value, plan
    return best, which
