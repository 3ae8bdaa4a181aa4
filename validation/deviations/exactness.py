"""What can be told of a gain beforehand: whether it is exact, and how slowly it may fall."""

import numpy as np

from meanfield.dynamics.equations import value_slopes
from meanfield.game.model import Model
from meanfield.symbolic.calculus import derivative
from meanfield.symbolic.graph import Node, slots_read, substitute


def caveat(model: Model, start: int, *, custom_agents: bool) -> str:
    """Why the gains from `start` are approximate, or nothing if they are exact.

    They are exact if the agent cannot affect the others until they no longer matter to it.
    """
    if custom_agents:
        return "The focal agent follows the game's own rates, not those of the custom agent class."
    layout, formulas = model.layout, model.formulas
    shares = set(range(layout.shares, layout.values))
    faced: list[list[Node]] = [list(pair) for pair in zip(*formulas[2:], strict=True)]
    for move, rate, lump in zip(model.moves, formulas.rates, formulas.lumps, strict=True):
        faced[move.source] += [rate, lump]
    ahead = np.flatnonzero(model.reachable([start]))
    exposed = [int(state) for state in ahead if slots_read(faced[state]) & shares]
    on_the_way = {layout.shares + s for s in ahead[model.reachable(exposed, backwards=True)[ahead]]}
    if exposed and (on_the_way & slots_read(formulas.rates) or _sees_through_others(model)):
        return (
            "The focal agent can affect the others while they still matter to it. That effect is "
            "left out, so the gain and its bound are approximate; it vanishes as N grows."
        )
    return ""


def _sees_through_others(model: Model) -> bool:
    """Whether what an agent faces depends on what others see, who then also see the agent."""
    layout, weight = model.layout, 0.25
    point = dict(enumerate(np.random.default_rng(0).uniform(0.1, 0.4, layout.size)))
    point[layout.agent_weight] = weight
    stocks = {
        layout.shares + s: point[layout.shares + s] * (1 + weight) for s in model.space.stocks
    }
    viewers = [move.source for move in model.moves] * 2 + [*range(layout.states)] * 2
    alone, among = (
        [n for part in f for n in part] for f in (model.formulas, model.finite_formulas)
    )
    expected = [node.value for node in substitute(alone, point)]
    for state in set(viewers).intersection(range(model.space.people)):
        rows = [row for row, viewer in enumerate(viewers) if viewer == state]
        present = point | stocks | {layout.shares + state: point[layout.shares + state] + weight}
        found = [node.value for node in substitute([among[row] for row in rows], present)]
        if not np.allclose(
            found, [expected[row] for row in rows], rtol=1e-9, atol=0, equal_nan=True
        ):
            return True
    return False


def has_linear_control(model: Model) -> bool:
    """Whether agents may be indifferent, so that a gain may fall as slowly as N^(−1/2)."""
    slopes = value_slopes(model)
    for slot, decision in enumerate(model.decisions, start=model.layout.own):
        margins = derivative([slopes[state] for state in decision.states], [slot])
        if slot not in slots_read(margins):
            return True
    return False
