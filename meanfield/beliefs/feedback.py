"""A policy as a function of the belief, for agents whose belief may leave its forecast.

A policy u(t) says what to do at the forecast belief a*(t). The slope σ of the belief-weighted
Hamiltonian in the control is linear in the belief, so one Newton step gives the choice at a:

    ψ(t, a) = u(t) + (σ(t, a*) + Σₛ σₛ (aₛ − a*ₛ)) / κ,   kept within the control's range.

σ(t, a*) counts only where it holds u against a bound, so ψ(t, a*) = u(t) for any policy. κ is the
Hamiltonian's curvature. A linear control has none, and its best choice is a threshold on a. A crowd
that crossed it as one would chatter between the bounds, which spreads more infection than the
steady activity of a singular arc. So κ has a floor, which softens the threshold into a ramp.
"""

from typing import NamedTuple

import numpy as np

from meanfield.arrays import Floats, Ints
from meanfield.beliefs.cohorts import chances_in, cohorts_of, filter_drift, shared_decisions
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
    expected: Floats  # a*, by review and state
    members: Ints  # by decision, the states whose chances it reads; padded with any that gain 0
    slack: Floats
    gain: Floats  # also by member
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
    members = _members(model)
    found = found.reshape(len(rows), len(members), 2 * members.shape[1] + 2)
    found[~np.isfinite(found).all(axis=-1)] = 0.0
    slope, bend = found[..., 0], found[..., 1]
    tilts, leverages = np.split(found[..., 2:], 2, axis=-1)
    tilt, leverage = np.ptp(tilts, axis=-1), np.abs(leverages).max(axis=-1)

    low, high = map(bernstein, bounds_on(model, mesh))
    points, span = refined(policy, mesh.edges).points, (high - low).max(axis=1)
    least, most = np.minimum((low - points).max(axis=1), 0), np.maximum((high - points).min(1), 0)
    # A steeper answer than the second would overshoot between two reviews.
    gentlest = np.maximum(RAMP / np.maximum(span, 1e-300), 2 * mesh.widths[:, None] * leverage)
    curvature = np.maximum(-bend, tilt * gentlest)
    reach = np.divide(1.0, curvature, out=np.zeros(span.shape), where=(curvature > 0) & (tilt > 0))
    held = np.where(slope > 0, most, -least) <= 1e-9 * span
    return Feedback(
        mesh.edges,
        chances_in(model, path.at_edges(path.shares, mesh.edges)),
        members,
        slope * held * reach,
        np.ascontiguousarray(tilts * reach[..., None]),
        least,
        most,
    )


def _members(model: Model) -> Ints:
    members = np.zeros((len(model.decisions), max(map(len, model.alike))), dtype=np.int64)
    for cohort in cohorts_of(model):
        members[list(cohort.decisions), : len(cohort.states)] = cohort.states
    return members


def _responses(model: Model, myopic: bool) -> list[Node]:
    """For each decision: σ at a*, −κ, each σₛ − σ₀, and how the crowd's choices move the filter."""
    layout, formulas, width = model.layout, model.formulas, max(map(len, model.alike))
    crowd = (layout.crowd + np.flatnonzero(shared_decisions(model))).tolist()
    nodes = [[ZERO] * (2 * width + 2) for _ in model.decisions]
    for cohort in cohorts_of(model):
        belief, padding = beliefs(model, cohort.states), [ZERO] * (width - len(cohort.states))
        sums = [
            formulas.rewards[state] + total([] if myopic else prospects(model)[state])
            for state in cohort.states
        ]
        drift = model.conforming(filter_drift(model, formulas, cohort, belief))
        leverages = derivative(drift, crowd) + padding
        for decision in cohort.decisions:
            slopes = derivative(sums, [layout.own + decision])
            slope = total(chance * one for chance, one in zip(belief, slopes, strict=True))
            (bend,) = derivative([slope], [layout.own + decision])
            tilts = [one - slopes[0] for one in slopes] + padding
            nodes[decision] = [slope, bend, *tilts, *leverages]
    return [node for row in nodes for node in row]
