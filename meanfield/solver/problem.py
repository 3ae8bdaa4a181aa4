"""What sets the solution concepts apart: the objective of a choice, and the backward equation.

nash          Each agent maximises its Hamiltonian H, with the crowd's controls given.
myopic        The same, with no weight on the future.
internalised  The same, but the crowd's control in the agent's state moves with the agent's own.
optimum       A planner maximises Σ x_s H_s, with costates for the values; see pontryagin.py.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from meanfield.arrays import Bools
from meanfield.dynamics import equations
from meanfield.dynamics.equations import decisions_by_states, per_model, stakes, turns
from meanfield.dynamics.flow import Flow, flow_of
from meanfield.game.model import Model
from meanfield.numerics.argmax import Chooser, make_chooser, slopes_of
from meanfield.solver.derivatives import Derivatives
from meanfield.symbolic.graph import ONE, Node, slots_read, substitute, total, variable
from meanfield.symbolic.native import Kernel, compile_kernel


class Problem(NamedTuple):
    """Find controls that maximise their objectives along the flow that they bring about.

    Its meshes need the first `spare_slots` of the model's `spare` blocks.
    """

    flow: Flow
    chooser: Chooser
    derivatives: Derivatives
    linear: Bools  # the decisions that `smoothing` pulls towards their anchors
    interacting: bool  # a best reply depends on what the crowd plays at the same instant
    spare_slots: int = 0
    foresight: float = 1.0
    joint: Kernel | None = None  # what all decisions maximise together, if there is such a thing


def make_problem(
    model: Model,
    objectives: Sequence[Node],
    backward: tuple[Sequence[Node], Sequence[Node]] | None = None,
    weights: Sequence[Node] | None = None,
) -> Problem:
    """`backward` is the slope and the end of the backward equation, if not those of the values.

    `weights` are the factors, if any, by which the objectives exceed those of one agent.
    """
    layout, turn = model.layout, turns(model)
    weights = weights or [ONE] * layout.decisions
    slopes = slopes_of(objectives, turn, layout.own)
    linear = np.array([bend.equals(0) for bend in slopes_of(slopes, turn, layout.own)], dtype=bool)
    smoothed = list(objectives)
    for members in decisions_by_states(model).values():
        penalty = total(_pull(model, d) for d in members if linear[d])
        for d in members:
            smoothed[d] -= variable(layout.smoothing) * weights[d] * penalty
    chooser = make_chooser(smoothed, model.kernel(equations.bounds), turn, layout.own)
    interacting = not slots_read(objectives).isdisjoint(range(layout.crowd, layout.own))
    if backward is None:
        flow, backward = flow_of(model), (equations.value_slopes(model), model.formulas.terminal)
    else:
        slope, terminal = map(compile_kernel, backward)
        flow = Flow(model.initial, model.kernel(equations.drift), slope, terminal, of_costates=True)
    derivatives = Derivatives(layout, equations.drift(model), *backward, slopes)
    spare_slots = model.spare.up_to("pulls") if linear.any() else 0
    return Problem(flow, chooser, derivatives, linear, interacting, spare_slots)


def _pull(model: Model, decision: int) -> Node:
    anchor, weight = (variable(model.spare[name][decision]) for name in ("anchors", "pulls"))
    return weight * (variable(model.layout.own + decision) - anchor) ** 2 / 2


def moving_together(model: Model, objective: Node, members: Sequence[int]) -> Node:
    """`objective` when the crowd follows the agent in the decisions `members`."""
    layout = model.layout
    return substitute([objective], {layout.crowd + d: variable(layout.own + d) for d in members})[0]


@per_model
def nash(model: Model) -> Problem:
    return make_problem(model, equations.objectives(model))


def myopic(model: Model) -> Problem:
    return nash(model)._replace(foresight=0.0)


@per_model
def internalised(model: Model) -> Problem:
    terms, count = stakes(model, model.layout.crowd), len(model.decisions)
    by_states = {}
    for states, members in decisions_by_states(model).items():
        moved = sum((1 | 1 << count) << d for d in members)  # in the crowd's block or one's own
        objective = total(
            belief * total(term for read, term in terms[state] if read & moved)
            for state, belief in zip(states, equations.beliefs(model, states), strict=True)
        )
        by_states[states] = moving_together(model, objective, members)
    return make_problem(model, [by_states[d.states] for d in model.decisions])
