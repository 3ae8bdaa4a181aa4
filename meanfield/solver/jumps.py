"""Iterate towards a solution in which controls jump.

Controls jump where the best one moves from bound to bound or from one local maximum to another,
and where the solution of the instant's game that the crowd was following ceases to exist. Shares
and values stay continuous, so they are what is iterated on. Each iteration finds the times of the
jumps afresh and puts an edge at each.
"""

import numpy as np

from meanfield.arrays import Floats, Ints
from meanfield.dynamics.flow import payoff_scale
from meanfield.numerics.mesh import Mesh
from meanfield.solver.choice import prescribed
from meanfield.solver.iteration import JUMP, ControlIteration
from meanfield.solver.task import Task

_MARGIN = 1e-10  # of the horizon: how far from an edge the control beside it is read
_SECTIONS = np.linspace(0, 1, 6)
_MOST_JUMPS = 40  # for each decision; more is chattering
_FINER_RESIDUAL = 30  # how many times smaller than the tolerance the last residual must be
_FINER_TIME = 8  # how many times more exactly than the margin a jump is placed


class JumpIteration(ControlIteration):
    """`base` holds the shares and values that are iterated on; `mesh` is it, cut at the jumps."""

    def __init__(self, task: Task, mesh: Mesh) -> None:
        self.margin = _MARGIN * task.model.horizon
        super().__init__(task, mesh)
        self.finest_residual = task.tolerance / _FINER_RESIDUAL

    def move_to(self, mesh: Mesh) -> None:
        """Start afresh from the shares and values on `mesh`."""
        super().move_to(mesh)
        self.base, self.base_per_span = mesh.copy(), self.per_span
        self.scale, self.jumps = payoff_scale(mesh), np.empty(0)

    def set(self, slot: int, value: float) -> None:
        self.base.rows[..., slot] = value

    def point(self) -> tuple[Floats, int]:
        return self._read(self.mesh), self.base.shares.size

    def _read(self, mesh: Mesh) -> Floats:
        """The shares and values of `mesh`, at the samples of the base."""
        times = self.base.times.reshape(-1, 1)
        cells = mesh.cells_of(times[:, 0])
        shares, values = (mesh.between(block, cells, times) for block in (mesh.shares, mesh.values))
        return np.concatenate([shares.clip(0, 1).ravel(), values.ravel() / self.scale])

    def play(self, point: Floats) -> None:
        base = self.base
        shares, values = point.reshape(2, *base.shares.shape)
        base.shares[:], base.values[:] = shares, values * self.scale
        times = self._inner_times(base)
        controls = self._controls(np.arange(len(base)), times)
        self.jumps = self._jumps(times, controls)
        mesh = base.cut(np.union1d(base.edges, self.jumps), first_kept=base.layout.size)
        parents = base.cells_of(mesh.times[:, 1])
        controls, cut = controls[parents], mesh.widths < base.widths[parents]
        controls[cut] = self._controls(parents[cut], self._inner_times(mesh)[cut])
        ControlIteration.move_to(self, mesh)
        mesh.play(np.clip(controls, self.low, self.low + self.span))
        self.problem.flow.run(mesh)

    def image_of(self, point: Floats) -> Floats:
        self.task.count_iteration()
        self.play(point)
        if len(self.jumps) > _MOST_JUMPS * len(self.model.decisions):
            return np.full_like(point, np.nan)
        with np.errstate(invalid="ignore", over="ignore"):
            return self._read(self.mesh)

    def _inner_times(self, mesh: Mesh) -> Floats:
        return mesh.times + np.outer(np.minimum(self.margin, mesh.widths / 4), [1, 0, -1])

    def _controls(self, cells: Ints, times: Floats) -> Floats:
        """What the concept prescribes at a row of `times` in each of the base's `cells`."""
        base = self.base
        rows = base.between(base.rows, cells, times)
        shares = rows[..., base.layout.shares : base.layout.values]
        np.maximum(shares, 0.0, out=shares)
        return prescribed(self.model, self.problem, rows, self.task.reference(times))

    def _jumps(self, times: Floats, controls: Floats) -> Floats:
        """Narrow down each large change of a control. A jump is one that stays large."""
        changes = np.abs(np.diff(controls, axis=1)) * self.base_per_span[:, 1:2]
        cells, halves, decisions = np.nonzero(changes > JUMP)
        starts, ends = times[cells, halves], times[cells, halves + 1]
        while len(cells) and (ends - starts).max() > self.margin / _FINER_TIME:
            probes = starts[:, None] + np.outer(ends - starts, _SECTIONS)
            found = self._controls(cells, probes)[np.arange(len(cells)), :, decisions]
            changes = np.abs(np.diff(found)) * self.base_per_span[cells, 1, decisions, None]
            (kept,) = np.nonzero(changes.max(axis=1) > JUMP)
            section = changes[kept].argmax(axis=1)
            cells, decisions = cells[kept], decisions[kept]
            starts, ends = probes[kept, section], probes[kept, section + 1]
        jumps = np.sort((starts + ends) / 2)
        return jumps[np.diff(jumps, prepend=-np.inf) > self.margin]

    def is_torn(self) -> bool:
        return False

    def is_aligned(self) -> bool:
        """Shares and values have a kink at a jump, which the base can follow only at an edge."""
        cells = self.base.cells_of(self.jumps)
        distance = self.base.widths[cells] / 2 - np.abs(self.jumps - self.base.times[cells, 1])
        return bool((distance <= self.task.tolerance * self.model.horizon).all())

    def refine(self, parts: Ints) -> None:
        self.move_to(self.mesh.split(parts, first_kept=self.model.layout.shares))


def with_sharp_jumps(task: Task, mesh: Mesh) -> Mesh | None:
    """The solution near `mesh` that has an edge at each jump, if there is one."""
    iteration = JumpIteration(task, mesh)
    iteration.set(task.model.layout.smoothing, 0.0)
    return iteration.mesh if iteration.converge() else None


def converged(iteration: ControlIteration, *, near: bool) -> Mesh | None:
    """The solution that `iteration` leads to, with or without jumps. It may be `near` already."""
    if iteration.converge(near=near):
        return iteration.mesh
    return with_sharp_jumps(iteration.task, iteration.mesh)
