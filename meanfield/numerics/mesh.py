"""A mesh in time that holds every input of the kernels at the start, middle and end of each cell.

Nothing is shared between cells, so controls and parameters may jump at an edge.
"""

from __future__ import annotations

import numpy as np

from meanfield.arrays import Floats, Ints
from meanfield.errors import ConvergenceError
from meanfield.numerics.runge_kutta import march
from meanfield.numerics.work import count_sweep
from meanfield.symbolic.layout import Layout
from meanfield.symbolic.native import Kernel, evaluate

MOST_CELLS = 400_000
MOST_NUMBERS = 40_000_000  # in one mesh: 320 MB
NARROWEST = 1e-10  # of the horizon; a cell this narrow is not split again

_PLACES = np.array([0.0, 0.5, 1.0])
_SIMPSON = np.array([1.0, 4.0, 1.0]) / 6


class Mesh:
    """Cells between `edges`. `rows` is indexed by cell, sample and slot; the blocks are views."""

    def __init__(self, layout: Layout, edges: Floats, spare_slots: int = 0) -> None:
        cells, slots = len(edges) - 1, layout.size + spare_slots
        if cells > MOST_CELLS or 3 * cells * slots > MOST_NUMBERS:
            raise ConvergenceError(
                f"These equations need more than {cells:,} time steps, which is past the limit: "
                "a rate is very large for this horizon, or jumps back and forth as a share stays "
                "at a threshold. Shorten the horizon, lower the rate or make it continuous."
            )
        self.layout, self.edges, self.widths = layout, edges, np.diff(edges)
        self.rows = rows = np.zeros((cells, 3, slots))
        self.shares = rows[..., layout.shares : layout.values]
        self.values = rows[..., layout.values : layout.crowd]
        self.crowd = rows[..., layout.crowd : layout.own]
        self.own = rows[..., layout.own : layout.size]
        self.spare = rows[..., layout.size :]
        self.times = edges[:-1, None] + self.widths[:, None] * _PLACES
        # A formula that jumps at an edge must be read on this cell's side of it.
        nudge = np.minimum(1e-13 * edges[-1], self.widths / 4)
        rows[..., layout.time] = self.times + nudge[:, None] * (1 - 2 * _PLACES)
        rows[..., layout.foresight] = 1.0

    def __len__(self) -> int:
        return len(self.widths)

    def copy(self) -> Mesh:
        twin = Mesh(self.layout, self.edges, self.spare.shape[-1])
        twin.rows[:] = self.rows
        return twin

    def play(self, controls: Floats) -> None:
        """Let the crowd and the lone agent both play `controls`."""
        self.crowd[:] = self.own[:] = controls

    def forward(self, drift: Kernel, start: Floats) -> None:
        count_sweep(len(self), self.layout.size)
        self.shares[0, 0] = start
        march(drift, self.rows, self.widths, self.layout.shares, False, False)

    def backward(self, slope: Kernel, terminal: Kernel) -> None:
        count_sweep(len(self), self.layout.size)
        self.values[-1, 2] = evaluate(terminal, self.rows[-1, 2])
        march(slope, self.rows, self.widths, self.layout.values, True, False)

    def by_cell(self, samples: Floats) -> Floats:
        """The integral over each cell, by Simpson's rule, of numbers given at every sample."""
        return samples @ _SIMPSON * self.widths

    def at_edges(self, samples: Floats, times: Floats) -> Floats:
        """`samples` at the edges nearest to `times`, taken from the right where they jump."""
        nearest = np.searchsorted(self.times[:, 1], times)
        return np.concatenate([samples[:, 0], samples[-1:, 2]])[nearest]

    def cells_of(self, times: Floats) -> Ints:
        return np.searchsorted(self.edges[1:-1], times, side="right")

    def between(self, samples: Floats, cells: Ints, times: Floats) -> Floats:
        """The parabolas through `samples` in each of `cells`, at a row of `times` for each."""
        places = (times - self.edges[cells, None]) / self.widths[cells, None]
        weights = np.stack([places - 1, places], axis=-1) * (2 * places - 1)[..., None]
        # In differences from the middle, so that a constant stays exact.
        held = samples[cells]
        return held[:, 1:2] + weights @ (held[:, ::2] - held[:, 1:2])

    def cut(self, edges: Floats, first_kept: int) -> Mesh:
        """A mesh with more `edges`, which keeps the settings and the slots from `first_kept`."""
        finer = Mesh(self.layout, edges, self.spare.shape[-1])
        for slot in (self.layout.foresight, self.layout.smoothing):
            finer.rows[..., slot] = self.rows[0, 0, slot]
        cells = self.cells_of(finer.times[:, 1])
        finer.rows[..., first_kept:] = self.between(self.rows[..., first_kept:], cells, finer.times)
        return finer

    def split(self, parts: Ints | int, first_kept: int) -> Mesh:
        """Cut each cell into equal `parts`."""
        parts = np.broadcast_to(parts, len(self))
        parent = np.repeat(np.arange(len(self)), parts)
        rank = np.arange(len(parent)) - (np.cumsum(parts) - parts)[parent]
        starts = self.edges[parent] + self.widths[parent] * rank / parts[parent]
        return self.cut(np.append(starts, self.edges[-1]), first_kept)


def step_errors(coarse: Mesh, halved: Mesh, slope: Kernel, *, backward: bool) -> Floats:
    """By cell of `coarse` and state, how far one step lands from two steps of `halved`."""
    rows = np.stack([halved.rows[::2, 0], halved.rows[::2, 2], halved.rows[1::2, 2]], axis=1)
    block = coarse.layout.values if backward else coarse.layout.shares
    landing = np.s_[:, 0 if backward else 2, block : block + slope.size]
    expected = rows[landing].copy()
    march(slope, rows, coarse.widths, block, backward, True)
    return np.abs(rows[landing] - expected)


def drift_apart(coarse: Floats, halved: Floats, weights: Floats | float = 1.0) -> float:
    """The largest difference between one block of a mesh and of that mesh halved."""
    return float(np.abs(weights * (coarse[:, 1] - halved[::2, 2])).max(initial=0.0))


def parts_needed(mesh: Mesh, excess: Floats, order: float) -> Ints:
    """Into how many parts to cut cells whose error is `excess` times what is allowed."""
    wanted = np.ceil(np.nan_to_num(excess, nan=np.inf) ** (1 / order))
    parts = np.clip(wanted, 1, 8).astype(np.int64)
    return np.where(mesh.widths > NARROWEST * mesh.edges[-1], parts, 1)
