"""Find an equilibrium by letting everybody adjust a little at a time.

Where a shared decision enters linearly, the best response jumps between its bounds, and iterating
it never finds a singular arc: a stretch of time in which agents are indifferent, and the crowd's
control lies strictly inside its range. Here the control is constant in each cell, and moves along
the slope σ of the belief-weighted Hamiltonian, by Korpelevich's extragradient steps

    w = clip(u + τ σ(u)),   u ← clip(u + τ σ(w)).

They rest exactly where σ = 0, or where σ points out of the range. Such a point need not be
unique, and the one that is reached depends on where the steps start.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from meanfield.arrays import Floats
from meanfield.beliefs.cohorts import shared_decisions
from meanfield.dynamics.equations import objectives, turns
from meanfield.dynamics.flow import bounds_on, flow_of, policy_of
from meanfield.dynamics.policy import Policy
from meanfield.game.model import Model
from meanfield.numerics.argmax import slopes_of
from meanfield.numerics.mesh import Mesh
from meanfield.solver.progress import report_iteration
from meanfield.symbolic.graph import Node
from meanfield.symbolic.native import evaluate

_MOST_STRETCH = 8.0
_FIRST_STRETCH, _GROWTH, _RETREAT = 2.0, 1.02, 0.7  # of a step, and after a safe and an unsafe one
_SAFE = 0.7  # below 1, as the convergence of extragradient steps requires
_LEAST_SLOPE = 1e-3  # of the steepest decision's


@dataclass
class Effort:
    sweeps: int = 0
    work: int = 0  # sweeps × cells × states


class Crowd:
    """A population whose decisions are, in each cell, a fraction of the way up their ranges."""

    def __init__(self, model: Model, edges: Floats) -> None:
        self.model, self.flow, self.mesh = model, flow_of(model), Mesh(model.layout, edges)
        self.low, high = bounds_on(model, self.mesh)
        self.span, self.shared = high - self.low, shared_decisions(model)
        self.weights = self.mesh.widths * np.exp(-model.discount * self.mesh.times[:, 1])
        self.effort = Effort()

    def on(self, edges: Floats) -> Crowd:
        """The same population on other cells, whose effort is counted with this one's."""
        other = Crowd(self.model, edges)
        other.effort = self.effort
        return other

    def controls(self, fractions: Floats) -> Floats:
        return self.low + self.span * fractions[:, None]

    def slopes(self, fractions: Floats) -> Floats:
        """How fast a lone agent's payoff rate rises with each fraction, in each cell."""
        report_iteration()
        self.effort.sweeps += 1
        self.effort.work += len(self.mesh) * len(self.model.space)
        self.mesh.play(self.controls(fractions))
        self.flow.run(self.mesh)
        return evaluate(self.model.kernel(_slopes), self.mesh.rows[:, 1]) * self.span[:, 1]

    def gap(self, fractions: Floats, slopes: Floats) -> float:
        """What a lone agent would gain to first order, by the decision that gains most."""
        regrets = np.maximum(slopes * (1 - fractions), -slopes * fractions)
        return float((self.weights @ regrets).max(initial=0.0))

    def fractions_of(self, policy: Policy) -> Floats:
        above = policy(self.mesh.times[:, 1]) - self.low[:, 1]
        span = self.span[:, 1]
        return np.clip(np.divide(above, span, out=np.zeros_like(above), where=span > 0), 0, 1)

    def policy(self, fractions: Floats) -> Policy:
        return policy_of(self.model, self.mesh, self.controls(fractions))


def step_lengths(slopes: Floats) -> Floats:
    """For each decision, the τ at which its steepest slope crosses half its range."""
    steepest = np.nan_to_num(np.abs(slopes), posinf=0.0).max(axis=0)
    return 0.5 / np.maximum(steepest, _LEAST_SLOPE * steepest.max() or 1.0)


def adjust(crowd: Crowd, fractions: Floats, lengths: Floats, aim: float, steps: int) -> Floats:
    """Step until the gap is within `aim`. Failing that, return the mean of the later steps."""
    stretch, mean = _FIRST_STRETCH, np.zeros_like(fractions)
    for step in range(steps):
        slopes = crowd.slopes(fractions)
        if not crowd.gap(fractions, slopes) > aim:
            return fractions
        ahead = np.clip(fractions + stretch * lengths * slopes, 0, 1)
        moved = np.clip(fractions + stretch * lengths * crowd.slopes(ahead), 0, 1)
        # A step is safe while looking ahead changes it by less than its own length.
        safe = np.linalg.norm(moved - ahead) < _SAFE * np.linalg.norm(ahead - fractions)
        stretch = min(_GROWTH * stretch, _MOST_STRETCH) if safe else _RETREAT * stretch
        fractions = moved
        if step >= steps // 2:
            mean += (fractions - mean) / (step + 1 - steps // 2)
    return mean


def _slopes(model: Model) -> list[Node]:
    return slopes_of(objectives(model), turns(model), model.layout.own)
