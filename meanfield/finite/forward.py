"""The master equation: the chance of each vector of counts k, as time runs.

    dp(k)/dt = Σₘ [ p(k − Δₘ) aₘ(k − Δₘ) − p(k) aₘ(k) ]

Move m changes the counts by Δₘ, and aₘ is its rate times the agents who can make it. No matrix is
stored: the rates change with time, so each is worked out when it is needed.
"""

from collections import deque
from collections.abc import Callable, Collection

import numpy as np

from meanfield.arrays import Floats
from meanfield.dynamics.policy import Policy
from meanfield.finite.lattice import Lattice
from meanfield.finite.lattice_inputs import (
    Crowd,
    LatticeView,
    look_from,
    open_loop,
    policy_edges,
    view_of,
)
from meanfield.finite.stepping import STEPS_A_WAIT, Slope, integrate
from meanfield.game.checks import bad_rate
from meanfield.game.model import Model
from meanfield.symbolic.graph import Node
from meanfield.symbolic.jit import jit
from meanfield.symbolic.native import Kernel, call, evaluate

# Chance is left where it is until there is this much of it, which spares most of a large lattice.
_NEGLIGIBLE = 1e-22

Counter = Callable[[float, Floats, Floats], tuple[Floats, float]]


def master_equation(model: Model, lattice: Lattice, crowd: Crowd) -> Slope:
    kernel, (view, inputs) = model.kernel(_rates), view_of(model, lattice)
    rates = np.empty(kernel.size)

    def slope(time: float, chances: Floats) -> tuple[Floats, float]:
        inputs[model.layout.time] = time
        change = np.zeros_like(chances)
        pace, bad = _flow(kernel, view, crowd(time), inputs, rates, chances, change)
        if bad >= 0:
            raise bad_rate(model, bad, rates[bad], time)
        return change, pace

    return slope


def counter(model: Model, lattice: Lattice, crowd: Crowd, moves: Collection[int]) -> Counter:
    """What some `moves` add to the moments of their count C, beside the master equation.

    Write c(k) for the mean of C on the event that the counts are k. A counted move from k adds its
    chance p(k) aₘ(k) to c(k + Δₘ), and (2c(k) + p(k)) aₘ(k) to the mean of C².
    """
    view, inputs = view_of(model, lattice)
    rows, links = np.tile(inputs, (len(view.counts), 1)), np.isin(view.moves, list(moves))
    rows[:, view.share_slots] = view.shares
    agents, reached = view.counts[:, view.sources[links]], view.neighbours[:, links].ravel()

    def added(time: float, chances: Floats, counts: Floats) -> tuple[Floats, float]:
        rows[:, model.layout.time] = time
        rows[:, model.layout.crowd : model.layout.own] = crowd(time)
        rates = evaluate(model.kernel(_rates), rows)[:, view.moves[links]]
        paces = agents * np.where((agents > 0) & (chances[:, None] >= _NEGLIGIBLE), rates, 0.0)
        arriving = np.bincount(reached, (chances[:, None] * paces).ravel(), len(chances))
        return arriving.astype(float), float((2 * counts + chances) @ paces.sum(axis=1))

    return added


def chances_at_horizon(model: Model, lattice: Lattice, policy: Policy) -> Floats:
    """The chance of each point at the end, for agents who play `policy`."""
    slope = master_equation(model, lattice, open_loop(policy))
    start = (np.arange(len(lattice.counts)) == lattice.start).astype(float)
    return deque(integrate(slope, start, policy_edges(model, policy)), maxlen=1)[0]


def _rates(model: Model) -> list[Node]:
    return model.conforming(model.finite_formulas.rates)


@jit
def _flow(
    kernel: Kernel,
    view: LatticeView,
    crowd: Floats,
    inputs: Floats,
    rates: Floats,
    chances: Floats,
    change: Floats,
) -> tuple[float, int]:
    """Fill in `change`. Return the pace, and the move whose rate is no rate, or −1."""
    pace = 0.0
    for point in range(len(chances)):
        if chances[point] < _NEGLIGIBLE:
            continue
        look_from(view, point, crowd, inputs)
        call(kernel, inputs, rates)
        total = 0.0
        for link in range(len(view.moves)):
            agents, rate = view.counts[point, view.sources[link]], rates[view.moves[link]]
            if agents:
                if not 0 <= rate < np.inf:
                    return pace, view.moves[link]
                change[view.neighbours[point, link]] += chances[point] * agents * rate
                total += agents * rate
                pace = max(pace, STEPS_A_WAIT * rate)
        change[point] -= chances[point] * total
        pace = max(pace, total)
    return pace, -1
