"""Kinks that join two controls of one agent, as in `min(c, d)` or `max(c + d - 1, 0)`.

Controls take turns in the search for the best. On such a crease neither can improve alone, so the
search stops there even where moving both would pay.
"""

import numpy as np

from meanfield.dynamics import equations
from meanfield.dynamics.flow import bounds_on
from meanfield.errors import ConvergenceError
from meanfield.game.model import Model
from meanfield.numerics.mesh import Mesh
from meanfield.symbolic.calculus import gradient
from meanfield.symbolic.graph import Node, ordered
from meanfield.symbolic.native import evaluate

_NEAR = 1e-7  # of a control's range


def check_off_creases(model: Model, best: Mesh) -> None:
    """Raise if the best response on `best` rests on a crease, other than in a corner."""
    if not (equations.chooser_for(model).coupled and _gaps(model)):
        return
    found = evaluate(model.kernel(_gaps_and_slopes), best.rows[:, 1])
    found = np.abs(found).reshape(len(best), -1, 1 + len(model.decisions))
    low, high = (end[:, 1] for end in bounds_on(model, best))
    own, margin = best.own[:, 1], _NEAR * (high - low)
    inside = (own > low + margin) & (own < high - margin)
    with np.errstate(invalid="ignore"):
        reach = found[..., 1:] * margin[:, None]
    involved = reach > 0
    stuck = (found[..., 0] <= reach.sum(axis=-1)) & (involved.sum(axis=-1) > 1)
    stuck &= (involved & inside[:, None]).any(axis=-1)
    if best.widths @ stuck.any(axis=1) > 1e-4 * model.horizon:
        cell, crease = np.argwhere(stuck)[0]
        names = " and ".join(
            model.decisions[d].name for d in np.flatnonzero(involved[cell, crease])
        )
        raise ConvergenceError(
            f"The best choice of {names} cannot be found: near t = {best.edges[cell]:.4g} it rests "
            "on a kink or a step that joins them. Use a smooth formula, or make one a rule of "
            "the other."
        )


def _gaps(model: Model) -> list[Node]:
    """What is zero on each crease."""
    layout, gaps = model.layout, []
    read: dict[Node, int] = {}  # the agent's own decisions, as the bits of an integer
    for node in ordered(equations.objectives(model)):
        is_own = node.op == "input" and layout.own <= node.value < layout.size
        read[node] = 1 << int(node.value - layout.own) if is_own else 0
        for arg in node.args:
            read[node] |= read[arg]
        if node.op in ("min", "max", "lt", "le") and read[node].bit_count() > 1:
            gaps.append(node.args[0] - node.args[1])
    return gaps


def _gaps_and_slopes(model: Model) -> list[Node]:
    own = range(model.layout.own, model.layout.size)
    return [node for gap in _gaps(model) for node in (gap, *gradient(gap, own))]
