"""Solve the linearised forward, backward and control equations, in time linear in the mesh.

In each cell the unknowns are two numbers z for every control. A change δz moves the shares x from
there on, and through them the values V before and after. The sweep goes back from the horizon
with δV = P δx + q, where P obeys a discrete Riccati equation. Each cell's own equations then give
δz = K δx + k, and a pass forward from δx(0) = 0 gives every δz.
"""

from typing import NamedTuple

import numpy as np

from meanfield.arrays import Floats, Ints
from meanfield.numerics.runge_kutta import STAGES, offset_of, weight_of
from meanfield.symbolic.jit import inline, jit


class Jacobian(NamedTuple):
    """A sparse matrix at every sample. Its columns are the shares, the values and the controls."""

    rows: Ints
    columns: Ints
    entries: Floats  # by cell, sample and entry


class Linearised(NamedTuple):
    """In each cell, `tests` · δ(margins) − `diagonal` · δz is to equal the right side."""

    widths: Floats
    drift: Jacobian
    slope: Jacobian
    margins: Jacobian
    terminal: Floats  # ∂V/∂x at the horizon
    reach: Floats  # ∂(control at a sample)/∂z, by cell, end of the cell, sample and control
    tests: Floats  # the weight of the margin at a sample in an equation, indexed as `reach`
    diagonal: Floats  # by cell, end and control


@jit
def solve_linearised(system: Linearised, sides: Floats, uphill: bool) -> tuple[Floats, float]:
    """δz for each right side along the last axis of `sides`, and the sign of the determinant.

    If the equations are those of a maximum, `uphill` turns the directions in which the objective
    bends upwards, so that the step still climbs. The sign is then −1 if any had to be turned.
    """
    cells, _, controls, count = sides.shape
    n, m = len(system.terminal), 2 * controls
    # A tangent has a column for each share at the cell's start, each δz and each right side.
    width = n + m + count
    tangents, work = np.zeros((3, 2 * n + controls, width)), np.zeros((3, n, width))
    margins, equations = np.zeros((controls, width)), np.zeros((m, width))
    onward, feedback = np.zeros((cells, n, n + m)), np.zeros((cells, m, width))
    ahead, sign = np.zeros((n, width)), 1.0  # P and q, in the columns of a tangent
    for i in range(n):
        tangents[0, i, i] = 1.0
        for j in range(n):
            ahead[i, j] = system.terminal[i, j]
    for cell in range(cells - 1, -1, -1):
        for end in range(2):
            for sample in range(3):
                for d in range(controls):
                    column = n + end * controls + d
                    tangents[sample, 2 * n + d, column] = system.reach[cell, end, sample, d]
        _step(system.drift, cell, system.widths[cell], 0, 0, tangents, work)
        for i in range(n):
            for c in range(width):
                tangents[2, n + i, c] = ahead[i, c] if c >= n + m else 0.0
            for c in range(n + m):
                onward[cell, i, c] = tangents[2, i, c]
                for j in range(n):
                    tangents[2, n + i, c] += ahead[i, j] * tangents[2, j, c]
        _step(system.slope, cell, system.widths[cell], n, 2, tangents, work)
        _write_equations(system, sides, cell, tangents, margins, equations)
        turned = _eliminate(equations, n, system.diagonal[cell], uphill)
        sign *= (-1.0) ** (min(turned, int(sign > 0)) if uphill else turned)
        for i in range(n):
            for c in range(width):
                ahead[i, c] = tangents[0, n + i, c]
        for k in range(m):
            for c in range(width):
                feedback[cell, k, c] = -equations[k, c]
                for i in range(n):
                    ahead[i, c] -= tangents[0, n + i, n + k] * equations[k, c]
    return _pass_forward(onward, feedback).reshape(sides.shape), sign


@inline
def _multiply(matrix: Jacobian, cell: int, sample: int, tangents: Floats, product: Floats) -> None:
    for i in range(product.shape[0]):
        for c in range(product.shape[1]):
            product[i, c] = 0.0
    for k in range(len(matrix.rows)):
        row, column, entry = matrix.rows[k], matrix.columns[k], matrix.entries[cell, sample, k]
        for c in range(product.shape[1]):
            product[row, c] += entry * tangents[sample, column, c]


@jit
def _step(
    matrix: Jacobian,
    cell: int,
    length: float,
    block: int,
    near: int,
    tangents: Floats,
    work: Floats,
) -> None:
    """Carry the rows from `block` on across a cell, from sample `near`, as `march` would."""
    first, slopes, change = work[0], work[1], work[2]
    far, (n, width) = 2 - near, slopes.shape
    for stage in range(STAGES + 1):  # one more slope, at the far end, for Hermite's cubic
        _multiply(matrix, cell, near if stage == 0 else 1 if stage < 3 else far, tangents, slopes)
        weight, reach = weight_of(stage) * length, offset_of(stage + 1) * length
        for i in range(n):
            row = block + i
            for c in range(width):
                start = tangents[near, row, c]
                if stage == 0:
                    first[i, c], change[i, c] = slopes[i, c], 0.0
                if stage == STAGES:
                    bend = length / 8 * (first[i, c] - slopes[i, c])
                    tangents[1, row, c] = start + change[i, c] / 2 + bend
                    continue
                change[i, c] += weight * slopes[i, c]
                moved = change[i, c] if stage == STAGES - 1 else reach * slopes[i, c]
                tangents[1 if stage < 2 else far, row, c] = start + moved


@inline
def _write_equations(
    system: Linearised, sides: Floats, cell: int, tangents: Floats, margins: Floats, rows: Floats
) -> None:
    (controls, width), n = margins.shape, len(system.terminal)
    for sample in range(3):
        _multiply(system.margins, cell, sample, tangents, margins)
        for k in range(2 * controls):
            end, d = k // controls, k % controls
            for c in range(width):
                added = system.tests[cell, end, sample, d] * margins[d, c]
                rows[k, c] = (rows[k, c] if sample else 0.0) - added
    for k in range(2 * controls):
        end, d = k // controls, k % controls
        rows[k, n + k] += system.diagonal[cell, end, d]
        for side in range(sides.shape[3]):
            rows[k, n + 2 * controls + side] += sides[cell, end, d, side]


@inline
def _eliminate(rows: Floats, first: int, diagonal: Floats, uphill: bool) -> int:
    """Make the square from column `first` on the identity, and count the negative pivots.

    The last controls go first: they are multipliers, without which the rest is not a maximum.
    """
    (m, width), negative = rows.shape, 0
    for turn in range(m):
        end, d = turn % 2, m // 2 - 1 - turn // 2
        k = end * (m // 2) + d
        pivot = rows[k, first + k]
        negative += pivot < 0
        if uphill and pivot < 0.2 * diagonal[end, d]:  # a small one would unsettle the cells before
            rows[k, first + k] = pivot = diagonal[end, d] - 10 * min(pivot, 0.0)
        for c in range(width):
            rows[k, c] /= pivot
        for row in range(m):
            factor = rows[row, first + k] if row != k else 0.0
            for c in range(width):
                rows[row, c] -= factor * rows[k, c]
    return negative


@inline
def _pass_forward(onward: Floats, feedback: Floats) -> Floats:
    (cells, m, width), n = feedback.shape, onward.shape[1]
    found, here, there = np.zeros((cells, m, width - n - m)), np.zeros(n + m), np.zeros(n)
    for side in range(width - n - m):
        for i in range(n):
            there[i] = 0.0
        for cell in range(cells):
            for i in range(n):
                here[i], there[i] = there[i], 0.0
            for k in range(m):
                change = feedback[cell, k, n + m + side]
                for i in range(n):
                    change += feedback[cell, k, i] * here[i]
                found[cell, k, side] = here[n + k] = change
            for i in range(n):
                for j in range(n + m):
                    there[i] += onward[cell, i, j] * here[j]
    return found
