"""The first-order conditions of a problem and their Jacobians, compiled when first needed."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from meanfield.arrays import Floats, Ints
from meanfield.numerics.riccati import Jacobian
from meanfield.symbolic.calculus import gradient
from meanfield.symbolic.graph import Node, substitute, variable
from meanfield.symbolic.layout import Layout
from meanfield.symbolic.native import Kernel, compile_kernel, evaluate


class SparseKernel(NamedTuple):
    """The entries of a Jacobian that are not always zero."""

    rows: Ints
    columns: Ints
    kernel: Kernel

    def at(self, inputs: Floats) -> Jacobian:
        entries = evaluate(self.kernel, inputs)
        entries[~np.isfinite(entries)] = 0.0  # as of a root of an empty state's share
        return Jacobian(self.rows, self.columns, entries)


@dataclass(frozen=True, eq=False)
class Derivatives:
    """The formulas of a problem, for an agent who plays the `own` slots.

    A margin is the slope of an objective by its own control. After those of the decisions come
    those of the constraints' multipliers, which are held in the slots `multipliers`.
    """

    layout: Layout
    drift: Sequence[Node]
    slope: Sequence[Node]
    terminal: Sequence[Node]
    margins: Sequence[Node]
    multipliers: range = range(0)

    @cached_property
    def margin_kernel(self) -> Kernel:
        return compile_kernel(self.margins)

    @cached_property
    def jacobians(self) -> list[SparseKernel]:
        """Of the drift, the slope, the margins and the terminal values, as everybody moves."""
        return [self._jacobian(f) for f in (self.drift, self.slope, self.margins, self.terminal)]

    def _jacobian(self, formulas: Sequence[Node]) -> SparseKernel:
        layout = self.layout
        same = {layout.own + d: variable(layout.crowd + d) for d in range(layout.decisions)}
        slots = [*range(layout.shares, layout.own), *self.multipliers]
        entries = {
            (row, column): entry
            for row, formula in enumerate(substitute(formulas, same))
            for column, entry in enumerate(gradient(formula, slots))
            if not entry.equals(0)
        }
        rows, columns = np.array(list(entries), dtype=np.int64).reshape(-1, 2).T
        return SparseKernel(rows.copy(), columns.copy(), compile_kernel(list(entries.values())))
