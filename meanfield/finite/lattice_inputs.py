"""What an agent sees at each point of a lattice, laid out for compiled loops."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from meanfield.arrays import Floats, Ints
from meanfield.dynamics.policy import Policy
from meanfield.finite.lattice import Lattice
from meanfield.game.model import Model
from meanfield.numerics.times import merged
from meanfield.symbolic.jit import inline
from meanfield.symbolic.layout import pack

_FEWEST_CELLS = 100

# What the crowd plays at a time: a row of decisions for each point, or one row for them all.
Crowd = Callable[[float], Floats]


class LatticeView(NamedTuple):
    counts: Ints
    neighbours: Ints
    moves: Ints
    sources: Ints
    shares: Floats  # by point and slot
    share_slots: Ints
    crowd_slot: int


def open_loop(policy: Policy) -> Crowd:
    """A crowd that goes by the clock alone."""
    return lambda time: policy(time)[None]


def policy_edges(model: Model, policy: Policy) -> Floats:
    """Times between which everything that the agents do and face is smooth."""
    edges = merged(model.breakpoints, policy.times)
    return merged(edges, np.linspace(0, model.horizon, _FEWEST_CELLS + 1))


def view_of(model: Model, lattice: Lattice) -> tuple[LatticeView, Floats]:
    """The view, and a kernel's inputs with the weight of an agent filled in."""
    compartments, layout = lattice.compartments, model.layout
    inputs = pack(layout, 0.0)
    inputs[layout.agent_weight] = weight = 1 / max(compartments.n - 1, 1)
    states = np.unique(compartments.states)
    shares = weight * (lattice.counts @ (compartments.states[:, None] == states))
    links = (lattice.neighbours, compartments.moves, compartments.sources)
    return LatticeView(lattice.counts, *links, shares, layout.shares + states, layout.crowd), inputs


@inline
def look_from(view: LatticeView, point: int, crowd: Floats, inputs: Floats) -> None:
    for column in range(len(view.share_slots)):
        inputs[view.share_slots[column]] = view.shares[point, column]
    for decision in range(crowd.shape[1]):
        inputs[view.crowd_slot + decision] = crowd[min(point, len(crowd) - 1), decision]
