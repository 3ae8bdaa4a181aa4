"""How the focal agent's values move when the population is off its mean-field path.

To first order V(t, x) = V(t) + G(t)·(x − x(t)). A displacement travels with the Jacobian J of the
drift, and by the envelope theorem the agent's own answer to it does not count, so

    −dG/dt = (Q − discount)·G + G·J + ∂H/∂x,

where Q is the agent's generator and H the right side of its value equation. An agent who puts
these values into its choice foresees what today's counts mean for tomorrow, and for large N it
gains nearly all that there is to gain.
"""

import numpy as np
from scipy.linalg import expm

from meanfield.arrays import Floats
from meanfield.dynamics.equations import drift, value_slopes
from meanfield.game.model import Model
from meanfield.symbolic.calculus import gradient
from meanfield.symbolic.graph import Node
from meanfield.symbolic.native import evaluate

MOST_STATES = 40  # G has an entry for each pair of states


def sensitivities(model: Model, inputs: Floats) -> Floats:
    """G by time, valued state and displaced state, along kernel `inputs` in order of time."""
    states = model.layout.states
    blocks = evaluate(model.kernel(_linearisation), inputs).reshape(len(inputs), 4, states, states)
    # A root has no slope at zero. Any finite G gives a deviation that the agent could play.
    generator, jacobian, source, terminal = np.nan_to_num(blocks, posinf=0, neginf=0).swapaxes(0, 1)
    lengths = np.diff(inputs[:, model.layout.time])[:, None, None]
    left, right = (expm(lengths * (m[:-1] + m[1:]) / 2) for m in (generator, jacobian))
    slopes = terminal.copy()
    with np.errstate(all="ignore"):
        for row in reversed(range(len(lengths))):
            half = lengths[row] / 2
            carried = left[row] @ (slopes[row + 1] + half * source[row + 1]) @ right[row]
            slopes[row] = carried + half * source[row]
    return np.where(np.abs(slopes) < 1e100, slopes, 0.0)


def _linearisation(model: Model) -> list[Node]:
    layout, hamiltonians = model.layout, value_slopes(model)
    shares, values = range(layout.shares, layout.values), range(layout.values, layout.crowd)
    blocks = (
        (hamiltonians, values),
        (drift(model), shares),
        (hamiltonians, shares),
        (model.formulas.terminal, shares),
    )
    return [slope for roots, slots in blocks for root in roots for slope in gradient(root, slots)]
