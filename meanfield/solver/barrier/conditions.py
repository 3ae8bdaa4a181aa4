"""The conditions that a solution meets when a logarithmic barrier keeps controls off their bounds.

In each cell a control is a straight line between two places w in (0, 1) of its range, and the
unknowns are their logits z. With m the margin ∂H/∂w, averaged towards that end of the cell,

    m = ε · ((1 − a) / (1 − w) − a / w).

For a large ε the solution is the anchor a. For a small one an agent can gain about ε per unit
time, whether the control is smooth, switches between its bounds or lies on a singular arc.

A constraint g ≤ 0 has a multiplier ν in proportion to e^z, whose margin is g and whose anchor is
½. So g is below zero wherever ν is small, and above it by no more than a multiple of ε.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy

from meanfield.arrays import Floats, Ints
from meanfield.dynamics.constraints import sizes_on
from meanfield.dynamics.flow import bounds_on
from meanfield.game.model import Model
from meanfield.numerics.mesh import Mesh
from meanfield.numerics.riccati import Linearised, solve_linearised
from meanfield.numerics.work import count_newton_step
from meanfield.solver.choice import payoff_size
from meanfield.solver.problem import Problem
from meanfield.symbolic.native import evaluate

LARGEST_LOGIT = 34.0  # beyond it a place rounds to its bound

# By end of the cell and sample: the two straight lines, and Simpson's rule for the mean with each.
_LINES = np.array([[1.0, 0.5, 0.0], [0.0, 0.5, 1.0]])
_MEANS = np.array([[1.0, 2.0, 0.0], [0.0, 2.0, 1.0]]) / 3
_SLOPES = np.array([[-5.0, 4.0, 1.0], [-1.0, -4.0, 5.0]]) / 3  # the same means of h · dm/dt
_LEAST_SHARE = 1e-4  # the planner weighs the barrier of an empty state as if it held this many
_INSET = 0.03  # of an anchor from the bounds


@dataclass(eq=False)
class Conditions:
    """The conditions on one mesh, which holds the controls last played and their flow.

    Logits and `anchors` are indexed by cell, end of the cell and control. `unit` is the payoff per
    unit time that ε is a share of, and `sizes` are those of the constraints.

    Selfish agents overshoot a singular arc again and again. Reading the margin of a linear control
    `lead` cells ahead damps the swings that are too fast for the mesh, and changes nothing where
    the margin stays at zero.
    """

    model: Model
    problem: Problem
    mesh: Mesh
    anchors: Floats
    unit: float
    sizes: Floats
    lead: float = 0.0

    def __post_init__(self) -> None:
        model, mesh, anchors = self.model, self.mesh, self.anchors
        self.chosen = chosen = len(model.decisions)
        self._centres, self._heights = (
            scipy.special.logit(anchors) / 2,
            2 * np.sqrt(anchors * (1 - anchors)),
        )
        leads, players = np.zeros(anchors.shape[-1]), np.ones_like(anchors)
        leads[:chosen] = self.lead * self.problem.linear
        if self.problem.joint is not None:  # the planner's margins are those of whole states
            for d, decision in enumerate(model.decisions):
                shares = mesh.shares[..., decision.states].sum(axis=-1).clip(0, 1)
                players[..., d] = shares @ _MEANS.T + _LEAST_SHARE
        middles = mesh.times[:, 1:2]
        within = np.exp(-model.discount * (mesh.times - middles))[:, None, :, None]
        self._means = (_MEANS[..., None] + _SLOPES[..., None] * leads) * within
        self._means /= self.unit * players[:, :, None]
        weights = np.exp(-model.discount * middles) * mesh.widths[:, None] / 2
        self.measure = self.unit * weights[..., None] * players  # of each condition, in payoff
        self.read_bounds()

    def read_bounds(self) -> None:
        self._low, high = bounds_on(self.model, self.mesh)
        prices = np.broadcast_to(self.unit / self.sizes, (len(self.mesh), 3, len(self.sizes)))
        self._spans = np.concatenate([high - self._low, prices], axis=-1)
        self._tests = self._means * self._spans[:, None]

    def split(self, parts: Ints) -> Conditions:
        """The same conditions on a mesh with its cells cut into `parts`."""
        mesh = self.mesh.split(parts, first_kept=self.model.layout.shares)
        return replace(self, mesh=mesh, anchors=_on_parts(self.anchors, parts))

    def split_logits(self, logits: Floats, parts: Ints) -> Floats:
        return self.logits(_on_parts(self.places(logits), parts))

    def gap(self, level: float) -> float:
        """What a barrier of e^level lets an agent gain, as a share of the size of the payoffs."""
        lost = np.exp(level) * self.unit * duration(self.model, self.mesh)
        lost *= self.problem.chooser.turns
        return float(lost / payoff_size(self.problem, self.mesh))

    def places(self, logits: Floats) -> Floats:
        places = scipy.special.expit(logits)
        places[..., self.chosen :] = np.exp(logits[..., self.chosen :])
        return places

    def logits(self, places: Floats) -> Floats:
        chosen, priced = places[..., : self.chosen], places[..., self.chosen :]
        logits = np.concatenate([scipy.special.logit(chosen), np.log(priced)], axis=-1)
        return logits.clip(-LARGEST_LOGIT, LARGEST_LOGIT)

    def mobility(self, logits: Floats) -> Floats:
        """How fast each place changes with its logit."""
        mobility = 0.5 / (1 + np.cosh(logits))
        mobility[..., self.chosen :] = np.exp(logits[..., self.chosen :])
        return mobility

    def play(self, logits: Floats) -> None:
        mesh, slots = self.mesh, self.problem.derivatives.multipliers
        levels = _LINES.T @ self.places(logits) * self._spans
        mesh.play(self._low + levels[..., : self.chosen])
        mesh.rows[..., slots.start : slots.stop] = levels[..., self.chosen :]
        self.problem.flow.run(mesh)

    def margins(self) -> Floats:
        at_samples = evaluate(self.problem.derivatives.margin_kernel, self.mesh.rows)
        return np.einsum("cesd,csd->ced", self._tests, at_samples)

    def push(self, logits: Floats) -> Floats:
        """The barrier's side of the conditions, at ε = 1."""
        return self._heights * (np.sinh(logits - self._centres) - np.sinh(self._centres))

    def solve(
        self, logits: Floats, barrier: float, sides: Floats, damping: float | None = None
    ) -> tuple[Floats, float]:
        """The changes of `logits`, just played, that change margins − ε · push by `sides`.

        Also the sign of the determinant, which changes at each fold of the path. With a `damping`,
        which holds the decisions back, the step leads uphill for a planner.
        """
        mesh, n = self.mesh, self.model.layout.states
        count_newton_step(len(mesh), n + 2 * logits.shape[-1])
        *along, at_end = self.problem.derivatives.jacobians
        drift, slope, margins = (jacobian.at(mesh.rows) for jacobian in along)
        rows, columns, entries = at_end.at(mesh.rows[-1, 2])
        terminal = np.zeros((n, self.model.layout.size))
        terminal[rows, columns] = entries
        reach = _LINES[..., None] * self._spans[:, None] * self.mobility(logits)[:, :, None]
        diagonal = barrier * self._heights * np.cosh(logits - self._centres)
        if damping:
            diagonal[..., : self.chosen] += damping * self.mobility(logits)[..., : self.chosen]
        # Another layout of any array would have the solve compiled again.
        arrays = map(np.ascontiguousarray, (terminal[:, :n], reach, self._tests, diagonal))
        system = Linearised(mesh.widths, drift, slope, margins, *arrays)
        return solve_linearised(system, np.ascontiguousarray(sides), damping is not None)

    def moved(self, logits: Floats, step: Floats) -> Floats:
        """Take Newton's `step`: towards a bound linearly in the push, away from it linearly in z.

        Either way that is the shorter of the two, so no control is thrown across its range.
        """
        offsets = logits - self._centres
        outward = np.arcsinh(np.sinh(offsets) + np.cosh(offsets) * step) - offsets
        inward = np.clip(step, -np.abs(offsets) - 2, np.abs(offsets) + 2)
        moved = logits + np.where(step * offsets > 0, outward, inward)
        return moved.clip(-LARGEST_LOGIT, LARGEST_LOGIT)


def conditions_near(model: Model, problem: Problem, opening: Mesh) -> Conditions:
    """Conditions whose anchors are the controls on `opening`, which holds their flow."""
    anchors = np.full((len(opening), 2, len(problem.derivatives.margins)), 0.5)
    places = places_on(model, opening)[:, ::2]
    anchors[..., : len(model.decisions)] = places.clip(_INSET, 1 - _INSET)
    unit = payoff_size(problem, opening) / duration(model, opening)
    sizes = sizes_on(model, opening) if problem.derivatives.multipliers else np.ones(0)
    return Conditions(model, problem, opening, anchors, unit, sizes)


def places_on(model: Model, mesh: Mesh) -> Floats:
    """Where in its range each control on `mesh` lies, from 0 to 1."""
    low, high = bounds_on(model, mesh)
    return (mesh.crowd - low) / np.maximum(high - low, 1e-300)


def duration(model: Model, mesh: Mesh) -> float:
    """The horizon, with later times discounted."""
    return float(mesh.by_cell(np.exp(-model.discount * mesh.times)).sum())


def _on_parts(ends: Floats, parts: Ints) -> Floats:
    """Straight lines between the `ends` of each cell, at the ends of its `parts`."""
    parents = np.repeat(np.arange(len(parts)), parts)
    ranks = np.arange(len(parents)) - (np.cumsum(parts) - parts)[parents]
    places = ((ranks[:, None] + [0, 1]) / parts[parents, None])[..., None]
    return (1 - places) * ends[parents, :1] + places * ends[parents, 1:]
