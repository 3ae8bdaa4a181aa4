"""A policy as a function of the belief, for agents whose belief may leave its forecast.

A policy u(t) says what to do at the forecast belief a*(t). The slope σ of the belief-weighted
Hamiltonian in the control is linear in the belief, so one Newton step gives the choice at a:

    ψ(t, a) = u(t) + (σ(t, a*) + (σ₁ − σ₀)(a − a*)) / κ,   kept within the control's range.

σ(t, a*) counts only where it holds u against a bound, so ψ(t, a*) = u(t) for any policy. κ is the
Hamiltonian's curvature. A linear control has none, and its best choice is a threshold on a. A crowd
that crossed it as one would chatter between the bounds, which spreads more infection than the
steady activity of a singular arc. So κ has a floor, which softens the threshold into a ramp.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from meanfield.arrays import Floats, Ints
from meanfield.beliefs.cohorts import beliefs_in, cohorts_of, filter_drift, shared_decisions
from meanfield.dynamics.equations import beliefs, prospects
from meanfield.dynamics.flow import bounds_on, trace
from meanfield.dynamics.policy import Policy, bernstein, refined
from meanfield.game.model import Model
from meanfield.numerics.mesh import Mesh
from meanfield.numerics.times import merged
from meanfield.symbolic.calculus import derivative
from meanfield.symbolic.graph import ZERO, Node, total
from meanfield.symbolic.native import compile_kernel, evaluate

RAMP = 0.1  # the least change of belief that takes a control across its whole range
_FEWEST_PERIODS = 400


class Feedback(NamedTuple):
    """ψ − u, which is chosen at each review and held until the next.

    All but the first three are indexed by period and decision.
    """

    reviews: Floats
    expected: Floats  # a*, by review and cohort
    cohorts: Ints  # whose belief each decision reads; any, if its gain is 0
    slack: Floats
    gain: Floats
    least: Floats
    most: Floats


def review_times(model: Model, policy: Policy) -> Floats:
    """When agents look at their belief and choose anew. These do not depend on N."""
    even = np.linspace(0, model.horizon, _FEWEST_PERIODS + 1)
    return merged(model.breakpoints, merged(policy.times, even))


def feedback_of(model: Model, policy: Policy, *, myopic: bool = False) -> Feedback:
    mesh = Mesh(model.layout, review_times(model, policy))
    path = trace(model, policy, mesh.times[:, 1].tolist() + mesh.edges.tolist())
    rows = path.at_edges(path.rows, mesh.times[:, 1])
    found = evaluate(compile_kernel(_responses(model, myopic)), rows)
    # A root has no slope at zero. The agent then keeps to the policy.
    found = found.reshape(len(rows), -1, 4)
    found[~np.isfinite(found).all(axis=-1)] = 0.0
    slope, tilt, bend, leverage = np.moveaxis(found, -1, 0)

    low, high = map(bernstein, bounds_on(model, mesh))
    points, span = refined(policy, mesh.edges).points, (high - low).max(axis=1)
    least, most = np.minimum((low - points).max(axis=1), 0), np.maximum((high - points).min(1), 0)
    # A steeper answer than the second would overshoot between two reviews.
    gentlest = np.maximum(RAMP / np.maximum(span, 1e-300), 2 * mesh.widths[:, None] * abs(leverage))
    curvature = np.maximum(-bend, np.abs(tilt) * gentlest)
    step = partial(np.divide, where=(curvature > 0) & (tilt != 0))
    held = np.where(slope > 0, most, -least) <= 1e-9 * span
    cohorts = np.zeros(len(model.decisions), dtype=np.int64)
    for number, cohort in enumerate(cohorts_of(model)):
        cohorts[list(cohort.decisions)] = number
    return Feedback(
        mesh.edges,
        np.ascontiguousarray(beliefs_in(model, path.at_edges(path.shares, mesh.edges))),
        cohorts,
        step(slope * held, curvature, out=np.zeros(span.shape)),
        step(tilt, curvature, out=np.zeros(span.shape)),
        least,
        most,
    )


def _responses(model: Model, myopic: bool) -> list[Node]:
    """For each decision: σ at a*, σ₁ − σ₀, −κ, and how the crowd's choices move the filter."""
    layout, formulas = model.layout, model.formulas
    crowd = (layout.crowd + np.flatnonzero(shared_decisions(model))).tolist()
    nodes = [[ZERO] * 4 for _ in model.decisions]
    for cohort in cohorts_of(model):
        a = beliefs(model, cohort.states)[1]
        sums = [
            formulas.rewards[state] + total([] if myopic else prospects(model)[state])
            for state in cohort.states
        ]
        (leverage,) = derivative(
            model.conforming([filter_drift(model, formulas, cohort, a)]), crowd
        )
        for decision in cohort.decisions:
            first, second = derivative(sums, [layout.own + decision])
            slope = first + a * (second - first)
            (bend,) = derivative([slope], [layout.own + decision])
            nodes[decision] = [slope, second - first, bend, leverage]
    return [node for four in nodes for node in four]
