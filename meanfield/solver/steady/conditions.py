"""The conditions of a steady state, and an easier problem that turns into them.

In a steady state the drift f of the shares x is 0, and so is the slope H − ρV of the values (for a
planner, of the costates). The margin m of each control is 0, or pushes it against a bound. In the
easier problem the population is also put back to a guess x₀ at the rate ε, and each control is
pulled towards an anchor:

    f + ε (x₀ − x) = 0,    H − (ρ + ε) V = 0,    m = ε K sinh(y − y₀),

where y is the logit of the control's place in its range. For a large ε the solution is the guess.
As ε falls to 0 it leads to a steady state. The guess always brings in some infection, so the end is
free of disease only if the disease cannot invade it. A linear control is no special case. Nor is a
planner's constraint, whose excess is the margin of its multiplier exp(y).

The unknowns are log x, asinh V, y and log ε, in which the way is nearly straight.
"""

from typing import NamedTuple

import numpy as np
import scipy

from meanfield.arrays import Floats, Ints
from meanfield.dynamics.equations import TRACE_SHARE, bounds_at, rates
from meanfield.game.model import Model
from meanfield.game.steady import has_value
from meanfield.solver.problem import Problem
from meanfield.symbolic.layout import Blocks, pack
from meanfield.symbolic.native import evaluate

LEAST_GUESS = 1e-6  # of a share, so that every state has some
_CONSERVED = 1e-11  # a singular value of the drift's samples that is only rounding
_SCALINGS = 200  # Newton steps, each by a factor of e at most, as a class may be very small
_ABOVE_ALL_RATES = 100  # the first ε
_HOLD = 10  # the controls stay at their anchors until ε is this far below the slowest rate
_LOWEST = -40.0  # the anchor of a control that never matters, as a tie goes to the lowest


class Opening(NamedTuple):
    """Where a search sets out: x₀ for each of `Conditions.states`, and y₀ for each decision."""

    shares: Floats
    anchors: Floats


class Conditions:
    """Those of `problem`. If the controls are `fixed`, only the shares are unknown.

    A planner who pays for leaving the Nash policy is told the `nash` controls.
    """

    def __init__(
        self,
        model: Model,
        problem: Problem,
        fixed: Floats | None = None,
        nash: Floats | None = None,
    ) -> None:
        self.model, self.problem, layout = model, problem, model.layout
        self.low, self.high = bounds_at(model, 0.0)
        self._row = np.zeros(model.spare.size)
        self._row[: layout.size] = pack(
            layout, 0.0, model.initial, (self.low + self.high) / 2 if fixed is None else fixed
        )
        self._row[layout.foresight] = problem.foresight
        self._row[model.spare.at("nash_policy")] = 0.0 if nash is None else nash
        self.states = np.flatnonzero(model.inhabited[: model.space.stocks.stop])
        self.is_planned, choosing = problem.joint is not None, fixed is None
        self._valued = (
            self.states if self.is_planned else np.flatnonzero(has_value(model) & choosing)
        )
        self.unknowns = Blocks(
            0,
            shares=len(self.states),
            values=len(self._valued),
            controls=layout.decisions * choosing,
            multipliers=len(problem.derivatives.multipliers),
            rate=1,
        )
        self._chosen = np.arange(len(self.unknowns["controls"]))
        self._margins = slice(self.unknowns["controls"].start, self.unknowns["multipliers"].stop)
        self._deciders = np.array([model.decisions[d].states[0] for d in self._chosen], dtype=int)
        # Of `Derivatives.jacobians`, the rows that are equations and the columns that are unknowns.
        margins = np.arange(self._margins.stop - self._margins.start)
        self._rows = (self.states, self._valued, margins)
        self._columns = np.r_[
            self.states, layout.states + self._valued, 2 * layout.states + margins
        ]
        self.conserved, self.pivots = _conservation(model, self.states, self._scattered())
        self._set_scales()

    def row_at(self, point: Floats) -> Floats:
        """The inputs of the problem's kernels."""
        layout, row, at = self.model.layout, self._row.copy(), self.unknowns.at
        row[layout.shares + self.states] = np.exp(point[at("shares")])
        row[layout.values + self._valued] = self._payoff * np.sinh(point[at("values")])
        if len(self._chosen):
            places = scipy.special.expit(point[at("controls")])
            row[layout.crowd : layout.size] = np.tile(self.low + (self.high - self.low) * places, 2)
        row[self.problem.derivatives.multipliers] = self._price * np.exp(point[at("multipliers")])
        return row

    def opening(self, shares: Floats, anchors: Floats) -> Opening:
        """From `shares` by the model's states, made positive and scaled to the conserved sums."""
        guess, conserved = np.maximum(shares[self.states], LEAST_GUESS), self.conserved
        for _ in range(_SCALINGS):
            missing = conserved @ (self.model.initial[self.states] - guess)
            factors = np.linalg.solve(conserved * guess @ conserved.T, missing) @ conserved
            guess = guess * np.exp(np.clip(factors, -1, 1))
            if np.abs(factors).max() < _CONSERVED:
                break
        return Opening(guess, anchors)

    def first_point(self, opening: Opening) -> Floats:
        """Near the solution for a large ε."""
        point, at = np.zeros(self.unknowns.size), self.unknowns.at
        guess = opening.shares
        point[at("shares")], point[self._margins] = np.log(guess), self._anchors(opening)
        slopes = self.slopes(self.row_at(point), 0)[np.ix_(self.states, self.states)]
        rate = _ABOVE_ALL_RATES * max(np.abs(slopes).sum(axis=1).max(), self.slowest)
        for _ in range(4):  # a state that is all but empty fills by many times its share
            change = evaluate(self.problem.flow.drift, self.row_at(point))[self.states]
            point[at("shares")] = np.log(np.maximum(guess + change / rate, guess / 2))
        point[-1] = np.log(rate / self.slowest)
        return point

    def equations(self, opening: Opening, point: Floats) -> tuple[Floats, Floats]:
        """The residuals of the easier problem, and their Jacobian."""
        layout, row, unknowns = self.model.layout, self.row_at(point), self.unknowns
        on_x, on_v, on_m = unknowns.at("shares"), unknowns.at("values"), self._margins
        x, values = row[layout.shares + self.states], row[layout.values + self._valued]
        guess, rate, residuals = (
            opening.shares,
            self.slowest * np.exp(point[-1]),
            self._formulas(row),
        )
        jacobian = np.zeros((len(residuals), len(point)))
        jacobian[:, :-1] = self._jacobian(row)
        diagonal = np.einsum("ii->i", jacobian[:, :-1])

        residuals[on_x] += rate * (guess - x)
        residuals[on_v] -= rate * values
        diagonal[: on_v.stop] -= rate
        jacobian[on_x, -1], jacobian[on_v, -1] = rate * (guess - x), -rate * values
        if (
            self.is_planned
        ):  # the price of a total that is conserved bears on nothing: keep it finite
            residuals[on_v] -= self.slowest * values[self.pivots] @ self.conserved
            jacobian[on_v, on_v.start + self.pivots] -= self.slowest * self.conserved.T
        jacobian[:, :-1] *= self._stretches(point, row)

        # Per head, an equation does not fade away with the share that it is about.
        heads = [(np.arange(len(x)), self.states)]
        if self.is_planned:
            heads.append((on_m.start + self._chosen, self._deciders))
        for equations, states in heads:
            shares = np.maximum(row[layout.shares + states], TRACE_SHARE)
            residuals[equations] /= shares
            jacobian[equations] /= shares[:, None]
            moving = np.isin(states, self.states)
            columns = np.searchsorted(self.states, states[moving])
            jacobian[equations[moving], columns] -= residuals[equations[moving]]

        pull, away = _HOLD * np.exp(point[-1]) * self._usual, point[on_m] - self._anchors(opening)
        residuals[on_m] -= pull * np.sinh(away)
        diagonal[on_m] -= pull * np.cosh(away)
        jacobian[on_m, -1] = -pull * np.sinh(away)

        residuals[self.pivots] = self.conserved @ (x - self.model.initial[self.states])
        jacobian[self.pivots] = 0.0
        jacobian[self.pivots, on_x] = self.conserved * x
        return residuals, jacobian

    def slopes(self, row: Floats, formulas: int) -> Floats:
        """The Jacobian of the drift (0), the values' slopes (1) or the margins (2)."""
        layout, derivatives = self.model.layout, self.problem.derivatives
        choices = layout.decisions + len(derivatives.multipliers)
        dense = np.zeros((choices if formulas == 2 else layout.states, 2 * layout.states + choices))
        rows, columns, entries = derivatives.jacobians[formulas].at(row)
        dense[rows, columns] = entries
        return dense

    def stakes(self, row: Floats) -> Floats:
        """How much each decision can usually change the flow of its objective."""
        return (self.high - self.low) * self._usual[self._chosen] * self._weights(row)

    def excesses(self, row: Floats) -> Floats:
        """Of a planner's constraints, each as a share of its usual size."""
        return (self._formulas(row)[self._margins] / self._usual)[len(self._chosen) :]

    def _weights(self, row: Floats) -> Floats:
        shares = np.maximum(row[self.model.layout.shares + self._deciders], TRACE_SHARE)
        return shares if self.is_planned else np.ones(len(shares))

    def _anchors(self, opening: Opening) -> Floats:
        anchors = np.where(self._idle, _LOWEST, opening.anchors[self._chosen])
        return np.append(anchors, np.zeros(len(self.unknowns["multipliers"])))

    def _formulas(self, row: Floats) -> Floats:
        flow = self.problem.flow
        kernels = (flow.drift, flow.slope, self.problem.derivatives.margin_kernel)
        pairs = zip(kernels, self._rows, strict=True)
        return np.concatenate([evaluate(kernel, row)[rows] for kernel, rows in pairs])

    def _jacobian(self, row: Floats) -> Floats:
        blocks = [self.slopes(row, k)[rows] for k, rows in enumerate(self._rows)]
        return np.vstack(blocks)[:, self._columns]

    def _stretches(self, point: Floats, row: Floats) -> Floats:
        """How fast each share, value, control and multiplier changes with its unknown."""
        at = self.unknowns.at
        return np.r_[
            np.exp(point[at("shares")]),
            self._payoff * np.cosh(point[at("values")]),
            (self.high - self.low)[self._chosen] / (2 + 2 * np.cosh(point[at("controls")])),
            row[self.problem.derivatives.multipliers],
        ]

    def _scattered(self) -> Floats:
        """Rows with shares of all sizes, and any controls and values. The same in every run."""
        layout, random = self.model.layout, np.random.default_rng(0)
        rows = np.tile(self._row, (2 * len(self.states) + 60, 1))
        depths = random.choice([1.0, 8.0], (len(rows), 1))
        shares = 10 ** -(depths * random.random((len(rows), len(self.states))))
        rows[:, layout.shares + self.states] = shares * np.maximum(
            self.model.initial[self.states], 1
        )
        rows[:, layout.values : layout.crowd] = random.normal(size=(len(rows), layout.states))
        if len(self._chosen):
            places = random.uniform(0.02, 0.98, (len(rows), layout.decisions))
            rows[:, layout.crowd : layout.size] = np.tile(
                self.low + (self.high - self.low) * places, 2
            )
        rows[:, self.problem.derivatives.multipliers] = 1.0
        return rows

    def _set_scales(self) -> None:
        """The slowest rate, and the usual size of a value, a margin and a multiplier."""
        layout, row, scattered = self.model.layout, self._row.copy(), self._scattered()
        row[layout.shares + self.states] = np.maximum(self.model.initial[self.states], LEAST_GUESS)
        exits = np.abs(self.slopes(row, 0)[self.states, self.states])
        self.slowest = float(exits[exits > 0].min(initial=1 / self.model.horizon))
        on_v = self.unknowns.at("values")
        slopes = self._jacobian(row)[on_v, on_v] - self.slowest * np.eye(len(self._valued))
        values = np.linalg.lstsq(slopes, -np.nan_to_num(self._formulas(row)[on_v]))[0]
        self._payoff = float(np.abs(values).max(initial=0.0)) or 1.0

        kernel, rows = self.problem.derivatives.margin_kernel, self._rows[2]
        self._idle = ~evaluate(kernel, scattered)[:, self._chosen].any(axis=0)
        probes = np.tile(row, (len(scattered), 1))
        probes[:, layout.values + self._valued] = values
        probes[:, layout.crowd : layout.size] = scattered[:, layout.crowd : layout.size]
        usual = np.median(np.abs(np.nan_to_num(evaluate(kernel, probes)[:, rows])), axis=0)
        usual[self._chosen] /= self._weights(row)
        ranges = np.where(self.high > self.low, self.high - self.low, 1.0)[self._chosen]
        least = np.append(self._payoff * self.slowest / ranges, np.ones(len(rows) - len(ranges)))
        self._usual = np.where(usual > 0, np.maximum(usual, LEAST_GUESS * least), least)
        self._price = self._payoff * self.slowest / self._usual[len(ranges) :]


def _conservation(model: Model, states: Ints, rows: Floats) -> tuple[Floats, Ints]:
    """The sums of shares that never change, and for each a state that counts once in it alone.

    They are read off the drift, since births may balance deaths by their formula.
    """
    steps = np.zeros((len(model.moves), len(model.space)))
    for step, move in zip(steps, model.moves, strict=True):
        step[move.source], step[move.target] = move.is_arrival - 1, 1
    movers = model.layout.shares + np.array([move.source for move in model.moves], dtype=np.int64)
    flows = evaluate(model.kernel(rates), rows) * rows[:, movers]
    flows = flows[np.isfinite(flows).all(axis=1) & flows.any(axis=1)]
    # Rounding errors are in proportion to the flows in and out, and not to their difference.
    flows /= np.abs(flows).sum(axis=1, keepdims=True)
    sizes = (np.abs(flows) @ np.abs(steps[:, states])).max(axis=0, initial=0.0)
    sizes[sizes == 0] = 1.0
    padded = np.vstack([flows @ steps[:, states] / sizes, np.zeros((len(states), len(states)))])
    _, singular, directions = np.linalg.svd(padded, full_matrices=False)
    conserved = directions[singular <= _CONSERVED] / sizes
    if not len(conserved):
        return conserved, np.zeros(0, dtype=np.int64)
    # A pivot's share is what the others leave, so it had better not be a tiny one.
    weights = (0.01 + np.minimum(model.initial, 1)) * np.where(model.infected, 1e-3, 1.0)
    basis = np.linalg.qr(conserved.T)[0].T
    pivots = scipy.linalg.qr(basis * weights[states], pivoting=True, mode="r")[1][: len(basis)]
    conserved = np.linalg.solve(basis[:, pivots], basis)
    whole = np.round(conserved)
    return np.where(np.abs(conserved - whole) < 1e-7, whole, conserved), pivots.astype(np.int64)
