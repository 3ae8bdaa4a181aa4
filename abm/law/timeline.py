"""The policy on a mesh fine enough for the engines, and how compiled code reads it."""

import math
from typing import NamedTuple

import numpy as np

from abm.law.setup import Setup
from meanfield.arrays import Floats
from meanfield.dynamics.policy import Policy, refined
from meanfield.game.model import Model
from meanfield.symbolic.calculus import derivative
from meanfield.symbolic.graph import Node, ordered, slots_read
from meanfield.symbolic.jit import inline
from meanfield.symbolic.layout import Layout

_FEWEST_CELLS, _MOST_CELLS = 400, 200_000
_MOST_CELLS_FOR_SIZE = 6400  # beyond that, events and leaps cut the pieces of an integral finer
# How far the argument of a periodic function may move in one cell.
_PHASE_STEPS = {"sin": 0.05, "cos": 0.05, "floor": 0.01}


class Timeline(NamedTuple):
    """`Policy.times` and `Policy.points`, and where the controls go in a kernel's input."""

    edges: Floats
    points: Floats
    layout: Layout


def timeline_of(setup: Setup) -> Timeline:
    """Cells in which nothing jumps and little changes."""
    policy = refined(setup.planned(gridded_policy), setup.model.breakpoints)
    return Timeline(policy.times.copy(), policy.points.copy(), setup.model.layout)


def gridded_policy(setup: Setup) -> Policy:
    """The policy on cells that narrow as N grows. They take no notice of the game's jumps."""
    model, policy = setup.model, setup.policy
    if not model.decisions or (policy.points == policy.points[0, 0]).all():
        steady = np.broadcast_to(policy.points[:1, :1], (1, 3, policy.points.shape[2]))
        policy = Policy(policy.names, np.array([0.0, model.horizon]), steady)
        if model.discount == 0 and model.layout.time not in slots_read(_formulas(model)):
            return policy
    parts = np.ceil(np.diff(policy.times) * _cells(model, setup.n) / model.horizon - 1e-6)
    marks = np.concatenate([[0], np.cumsum(np.maximum(parts, 1))])
    return refined(policy, np.interp(np.arange(marks[-1] + 1), marks, policy.times))


def _formulas(model: Model) -> list[Node]:
    nodes = [node for nodes in model.formulas for node in nodes]
    return nodes + [measure.quantity for measure in model.measures.values()]


def _cells(model: Model, n: int) -> float:
    periodic = [node for node in ordered(_formulas(model)) if node.op in _PHASE_STEPS]
    speeds = derivative([node.args[0] for node in periodic], [model.layout.time])
    per_unit_time = [model.discount / 0.05] + [
        abs(speed.value) / _PHASE_STEPS[node.op]
        for node, speed in zip(periodic, speeds, strict=True)
        if speed.is_constant
    ]
    for_size = min(_FEWEST_CELLS * math.ceil(math.sqrt(n) / 250), _MOST_CELLS_FOR_SIZE)
    return min(max(for_size, model.horizon * max(per_unit_time)), _MOST_CELLS)


@inline
def cell_at(timeline: Timeline, cell: int, time: float) -> int:
    """The cell that holds `time`, looking onwards from `cell`."""
    while timeline.edges[cell + 1] <= time and cell + 2 < len(timeline.edges):
        cell += 1
    return cell


@inline
def position(timeline: Timeline, cell: int, time: float) -> float:
    """How far through `cell` the time is, from 0 to 1."""
    start = timeline.edges[cell]
    return (time - start) / (timeline.edges[cell + 1] - start)


@inline
def blossom(timeline: Timeline, cell: int, decision: int, u: float, v: float) -> float:
    """The control at `u` if `v` is the same; if not, the middle Bernstein point between them."""
    first = timeline.points[cell, 0, decision]
    middle = timeline.points[cell, 1, decision]
    last = timeline.points[cell, 2, decision]
    left, right = first + u * (middle - first), middle + u * (last - middle)
    # Rounding must not carry a control past its bound, where a reward may be undefined.
    return min(max(left + v * (right - left), min(first, middle, last)), max(first, middle, last))


@inline
def set_time(timeline: Timeline, cell: int, time: float, inputs: Floats) -> None:
    """Write the time and the crowd's controls into a kernel's input."""
    u = position(timeline, cell, time)
    inputs[timeline.layout.time] = time
    for decision in range(timeline.layout.decisions):
        inputs[timeline.layout.crowd + decision] = blossom(timeline, cell, decision, u, u)


@inline
def set_span(timeline: Timeline, cell: int, start: float, end: float, box: Floats) -> None:
    """Write the range of the time and of the controls into a box. `start` lies in `cell`.

    A box is two inputs end to end: the lowest value of each slot, and then the highest.
    """
    layout = timeline.layout
    set_times(layout, start, end, box)
    for decision in range(layout.decisions):
        least, most, here, time = np.inf, -np.inf, cell, start
        while True:
            edge = timeline.edges[here + 1]
            u, v = position(timeline, here, time), position(timeline, here, min(end, edge))
            first = blossom(timeline, here, decision, u, u)
            middle = blossom(timeline, here, decision, u, v)
            last = blossom(timeline, here, decision, v, v)
            least, most = min(least, first, middle, last), max(most, first, middle, last)
            if end <= edge:
                break
            here, time = here + 1, edge
        box[layout.crowd + decision], box[layout.size + layout.crowd + decision] = least, most


@inline
def set_times(layout: Layout, start: float, end: float, box: Floats) -> None:
    """Leave out the two instants at the ends, so that a jump there does not widen any bound."""
    box[layout.time] = min(start * (1 + 2.0**-51), end)
    box[layout.size + layout.time] = max(end * (1 - 2.0**-51), box[layout.time])
