"""The first terms of the mean and the covariance of a large population, in powers of 1/N.

With drift f, its Jacobian J and B = Σ flux × step stepᵀ, the population is z + ξ/√N, where

    dΣ/dt = JΣ + ΣJᵀ + B                      the covariance of ξ (linear noise approximation)
    dm/dt = Jm + ½ Σᵢⱼ Σᵢⱼ ∂ᵢ∂ⱼf + ∂f/∂w      the mean is z + m/N (the refined mean field)

and w = 1/(N − 1) is the weight of one agent: the last term is there because nobody meets
themselves. Whole numbers of agents move the start by O(1/N) too, which Φ carries on: dΦ/dt = JΦ.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from meanfield.arrays import Floats
from meanfield.dynamics.policy import Policy
from meanfield.finite.limit import follow
from meanfield.finite.process import Process
from meanfield.game.model import Model
from meanfield.symbolic.calculus import derivative
from meanfield.symbolic.graph import Node, substitute, variable
from meanfield.symbolic.layout import Blocks
from meanfield.symbolic.native import compile_kernel, evaluate


class Moments(NamedTuple):
    """Each has a first axis of times."""

    limit: Floats  # z
    bias: Floats  # m
    covariance: Floats  # Σ
    response: Floats  # Φ, with a column for each state that is occupied at the start


class Terms(NamedTuple):
    """Some formulas of z, expanded at one point."""

    values: Floats
    jacobian: Floats
    bias: Floats  # ½ Σ : Hessian + ∂/∂w


class Taylor:
    """Expands formulas. Row j of one evaluation holds D f[eⱼ] and D²f[eⱼ, Σeⱼ]."""

    def __init__(
        self,
        model: Model,
        policy: Policy,
        slots: Sequence[int],
        formulas: Sequence[Node],
        finite_formulas: Sequence[Node] | None = None,
    ) -> None:
        self._layout, self._policy, self._slots = model.layout, policy, list(slots)
        size = len(slots)
        self._blocks = blocks = Blocks(slots[-1] + 1, unit=size, covariance=size, along=2)
        along = blocks["along"]  # how far in each of the two directions, and 0 once differentiated
        moved = {
            slot: variable(slot)
            + variable(along[0]) * variable(first)
            + variable(along[1]) * variable(second)
            for slot, first, second in zip(slots, blocks["unit"], blocks["covariance"], strict=True)
        }
        slopes = derivative(substitute(formulas, moved), along[:1])
        curved = substitute([*slopes, *derivative(slopes, along[1:])], dict.fromkeys(along, 0.0))
        unseen = derivative(finite_formulas or formulas, [model.layout.agent_weight])
        self._kernel = compile_kernel([*formulas, *curved, *unseen])
        self._inputs = np.zeros((size, blocks.size))
        self._inputs[:, blocks.at("unit")] = np.eye(size)
        # Not quite zero, so that an empty state is seen to have nobody to leave out.
        self._inputs[:, model.layout.agent_weight] = 1e-100

    def __call__(self, time: float, point: Floats, covariance: Floats | float = 0.0) -> Terms:
        layout, inputs = self._layout, self._inputs
        inputs[:, layout.time] = time
        inputs[:, layout.crowd : layout.own] = self._policy(time)
        inputs[:, self._slots] = point
        inputs[:, self._blocks.at("covariance")] = covariance
        values, slopes, curvatures, unseen = np.hsplit(evaluate(self._kernel, inputs), 4)
        return Terms(values[0], slopes.T, curvatures.sum(axis=0) / 2 + unseen[0])


def moments_of(
    model: Model, policy: Policy, process: Process, finite: Process, times: Floats
) -> Moments:
    size, occupied = len(process.slots), model.initial > 0
    events = [*process.fluxes, *process.lumps]
    taylor = Taylor(
        model, policy, process.slots, [*process.drift, *events], [*finite.drift, *events]
    )
    steps = process.steps.copy()

    def unpacked(flat: Floats) -> Moments:
        table = flat.reshape(*flat.shape[:-1], size, -1)
        return Moments(table[..., 0], table[..., 1], *np.split(table[..., 2:], [size], axis=-1))

    def slope(time: float, flat: Floats) -> Floats:
        now = unpacked(flat)
        values, jacobian, bias = taylor(time, now.limit, now.covariance)
        fluxes, steps[:, -1] = np.split(values[size:], 2)
        change = jacobian[:size] @ flat.reshape(size, -1)
        change[:, 0] = values[:size]
        change[:, 1] += bias[:size]
        spread = change[:, 2 : 2 + size]
        spread += spread.T + (steps.T * fluxes) @ steps
        return change.ravel()

    start = [process.start @ model.initial, np.zeros((size, size + 1)), process.start[:, occupied]]
    return unpacked(follow(model, policy, slope, np.column_stack(start).ravel(), times))
