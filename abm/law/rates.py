"""The law of N well-mixed agents, as kernels that both engines call.

An agent in the source of move m makes it at the rate rₘ(t, x, c(t)), where c is the policy and x
the shares among the other N − 1 agents.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.law.setup import Setup
from abm.law.timeline import Timeline, set_time, timeline_of
from meanfield.arrays import Floats, Ints
from meanfield.game.model import Model
from meanfield.symbolic.graph import Node, apply, slots_read, variable
from meanfield.symbolic.intervals import Interval, enclose
from meanfield.symbolic.jit import inline
from meanfield.symbolic.native import Kernel, call

# Unsigned, which spares compiled code the test for an index that counts from the end.
Indices = NDArray[np.uint32]

ROUNDING = 1e-12  # a rate this little below zero is zero
NOWHERE = -1  # in place of the source of arrivals, in a closed game


class Law(NamedTuple):
    timeline: Timeline
    sources: Indices
    targets: Indices
    bystanders: Ints
    agent_weight: float
    rates: Kernel  # of each move
    bounds: Kernel  # from a box to the lowest rate of each move, and then the highest
    rewards: Kernel  # of each state, discounted to time 0 as the next two are
    lumps: Kernel  # of each move
    terminal: Kernel  # of each state
    outside: int = NOWHERE  # the source of arrivals, which take nothing from its count


def law_of(setup: Setup) -> Law:
    model = setup.model
    signed = bool((setup.policy.points < 0).any())
    return Law(
        setup.planned(timeline_of),
        np.array([move.source for move in model.moves], dtype=np.uint32),
        np.array([move.target for move in model.moves], dtype=np.uint32),
        np.zeros_like(setup.counts) if setup.bystanders is None else setup.bystanders,
        1 / (setup.n - 1) if setup.n > 1 else 0.0,
        model.kernel(rates),
        model.kernel(_bounds_for_signed_controls if signed else _bounds),
        model.kernel(rewards),
        model.kernel(lumps),
        model.kernel(terminal),
        outside_of(model),
    )


def outside_of(model: Model) -> int:
    return NOWHERE if model.space.source is None else model.space.source


def rates(model: Model) -> list[Node]:
    return model.conforming(model.finite_formulas.rates)


def rewards(model: Model) -> list[Node]:
    return discounted(model, model.finite_formulas.rewards)


def lumps(model: Model) -> list[Node]:
    return discounted(model, model.finite_formulas.lumps)


def terminal(model: Model) -> list[Node]:
    return discounted(model, model.finite_formulas.terminal)


def pays(setup: Setup) -> bool:
    """Whether the game has any reward at all."""
    _, *payments = setup.model.formulas
    return not all(node.equals(0) for nodes in payments for node in nodes)


def shares_read(model: Model, nodes: list[Node]) -> list[int]:
    """The states on whose share any of `nodes` depends."""
    slots, layout = slots_read(nodes), model.layout
    return [state for state in range(layout.states) if layout.shares + state in slots]


def discounted(model: Model, nodes: list[Node]) -> list[Node]:
    factor = apply("exp", -model.discount * variable(model.layout.time))
    return [factor * node for node in model.conforming(nodes)]


def bounds_of(
    model: Model,
    nodes: list[Node],
    signed: bool = False,
    more: Mapping[int, Interval] | None = None,
) -> list[Node]:
    """From a box to the lowest value of each node, and then the highest.

    With `signed`, controls may be negative. `more` gives the ranges of slots beyond the layout.
    """
    layout = model.layout
    box = {
        slot: Interval(
            variable(slot), variable(layout.size + slot), slot < layout.crowd or not signed
        )
        for slot in range(layout.size)
    }
    intervals = enclose(nodes, {**box, **(more or {})})
    return [bound.low for bound in intervals] + [bound.high for bound in intervals]


def _bounds(model: Model) -> list[Node]:
    return bounds_of(model, rates(model))


def _bounds_for_signed_controls(model: Model) -> list[Node]:
    return bounds_of(model, rates(model), signed=True)


def new_inputs(law: Law, copies: int = 1) -> Floats:
    """An input for the law's kernels; with two copies, a box."""
    layout = law.timeline.layout
    inputs = np.zeros(copies * layout.size)
    inputs[layout.agent_weight :: layout.size] = law.agent_weight
    return inputs


@inline
def set_shares(law: Law, counts: Ints, inputs: Floats) -> None:
    first = law.timeline.layout.shares
    for state in range(len(counts)):
        inputs[first + state] = (counts[state] + law.bystanders[state]) * law.agent_weight


@inline
def set_share_range(law: Law, state: int, floor: int, ceiling: int, box: Floats) -> None:
    """Write the shares that two counts of a state give into a box."""
    layout, seen = law.timeline.layout, law.bystanders[state]
    box[layout.shares + state] = (floor + seen) * law.agent_weight
    box[layout.size + layout.shares + state] = (ceiling + seen) * law.agent_weight


@inline
def read_rates(
    law: Law, cell: int, time: float, counts: Ints, inputs: Floats, rates: Floats
) -> None:
    """Work out the true `rates`, against which every sampler holds its candidates."""
    set_time(law.timeline, cell, time, inputs)
    set_shares(law, counts, inputs)
    call(law.rates, inputs, rates)


@inline
def first_bad_rate(law: Law, counts: Ints, rates: Floats) -> int:
    """The first move that somebody can make whose rate is no rate, or −1."""
    for move in range(len(law.sources)):
        if counts[law.sources[move]] > 0 and not -ROUNDING <= rates[move] < np.inf:
            return move
    return -1
