"""Time sharing, for a planner who would like to switch infinitely fast.

Where Σ x_s H_s is not concave in the controls, as when activity pays more the more others are
active, two separate choices can be equally good over a stretch of time, and both better than
anything between. The best policy is then the limit of taking turns ever faster between them.

Here time is cut into periods, and each period into a few turns with constant controls. L-BFGS-B
finds the controls and the lengths of the turns, with slopes from the costates. The best controls of
all then replace an idle turn, and periods are halved, until faster switching could add little.
"""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy

from meanfield.arrays import Floats, Ints
from meanfield.beliefs.cohorts import linear_decisions
from meanfield.dynamics.flow import base_edges, bounds_on, parts_for_accuracy, resolved, split
from meanfield.game.model import Model
from meanfield.numerics.mesh import Mesh, parts_needed
from meanfield.solver.barrier.conditions import places_on
from meanfield.solver.choice import CHATTERING, payoff_size, prescribed, total_regret
from meanfield.solver.iteration import ROUGH
from meanfield.solver.pontryagin import objective_on, planner_cost
from meanfield.solver.task import OutOfBudgetError, Task
from meanfield.symbolic.native import evaluate

MOST_JUMPS = 10  # more is chattering, whose times are not worth finding one by one
_TURNS = 3
_ENOUGH_WORK = 3e7  # runs × cells × states, after which a solution that will do is not improved
_MOST_ROUNDS = 18
_MOST_PERIODS = 4000
_STEPS = 200  # of L-BFGS-B, in each round
_ALIKE = 0.1  # of a control's range: turns that differ by less are one choice
_BRIEF = 1e-6  # of a period: a shorter turn is left out
_LEAST_WEIGHT = 1e-3  # in the scaling of the unknowns, for late times and empty states
_LEAST_LENGTH = 0.05  # of a period, added to each turn in that scaling
_ROUGH_AIM, _ROUGH_ROUNDS = 5 * CHATTERING, 4  # for a rota that is only compared with others
_WILL_DO = 0.9 * CHATTERING  # with room for the finer mesh on which it is judged
_ROUNDS_TO_SETTLE = 3


class Rota(NamedTuple):
    edges: Floats  # of the periods
    lengths: Floats  # by period and turn, as parts of the period
    places: Floats  # by period, turn and decision, as parts of the range


def suits(task: Task) -> bool:
    return task.problem.joint is not None and task.has_distant_gain and not task.is_constrained


def solve(task: Task, opening: Mesh) -> Mesh | None:
    mesh = _best_round(task, opening, task.acceptable, _MOST_ROUNDS)
    mesh = resolved(task.model, task.problem.flow, mesh, task.tolerance)[0]
    task.residual, task.has_distant_gain = _regret(task, mesh), takes_turns(task.model, mesh)
    task.consider(mesh, task.residual)
    most = max(task.acceptable, CHATTERING * task.has_distant_gain)
    return mesh if task.residual <= most else None


def takes_turns(model: Model, mesh: Mesh) -> bool:
    """Whether a control on `mesh` switches back and forth many times."""
    jumps = np.abs(np.diff(places_on(model, mesh)[:, 1], axis=0)) > _ALIKE
    jumps[np.isin(mesh.edges[1:-1], model.breakpoints)] = False
    return bool(jumps.sum(axis=0).max(initial=0) > MOST_JUMPS)


def invites_turns(task: Task, mesh: Mesh) -> bool:
    """Whether a control that is linear for one agent is somewhere convex for the planner."""
    count, rows = len(task.model.decisions), mesh.rows[:, 1]
    bends = evaluate(task.problem.chooser.shape, rows)[:, 2 * count :]
    low, high = bounds_on(task.model, mesh)
    at_stake = mesh.widths @ (bends * (high - low)[:, 1] ** 2).clip(0)
    convex = at_stake > ROUGH * payoff_size(task.problem, mesh)
    return bool(convex.any() and (convex & linear_decisions(task.model)).any())


def roughly(task: Task, opening: Mesh) -> Mesh:
    """An optimum near `opening`, accurate enough to compare it with others."""
    mesh = _best_round(task, opening, _ROUGH_AIM, _ROUGH_ROUNDS)
    return resolved(task.model, task.problem.flow, mesh, ROUGH)[0]


def _regret(task: Task, mesh: Mesh) -> float:
    task.problem.flow.run(finer := split(task.model, mesh, 2))
    regret = total_regret(task.model, task.problem, finer, task.model.discount)
    return regret / payoff_size(task.problem, finer)


def _best_round(task: Task, opening: Mesh, aim: float, rounds: int) -> Mesh:
    planner, layout = _Planner(task, opening), task.model.layout
    rota, best, least = planner.rota_like(opening), opening, np.inf
    with suppress(OutOfBudgetError):
        for number in range(rounds):
            rota = planner.climbed(planner.with_best_turns(rota))
            mesh = planner.mesh_of(rota, whole=False)
            if (regret := _regret(task, mesh)) < least:
                best, least = mesh, regret
            if least <= (aim if planner.work < _ENOUGH_WORK else max(aim, _WILL_DO)):
                break
            # A regret says little about the periods until the climb has had time to settle.
            has_settled = (number + 1) % _ROUNDS_TO_SETTLE == 0
            parts = planner.parts_wanted(rota, aim if has_settled else np.inf)
            if parts.sum() > _MOST_PERIODS:
                break
            edges = Mesh(layout, rota.edges).split(parts, layout.size).edges
            rota = Rota(edges, *(np.repeat(part, parts, axis=0) for part in rota[1:]))
    return best


class _Planner:
    def __init__(self, task: Task, opening: Mesh) -> None:
        self.task, self.model, self.problem, self.opening = task, task.model, task.problem, opening
        assert task.problem.joint is not None
        self._joint, self.work = task.problem.joint, 0

    def rota_like(self, mesh: Mesh) -> Rota:
        """In each period, the controls that `mesh` has at evenly spaced times."""
        model = self.model
        plain = Mesh(model.layout, base_edges(model), self.problem.spare_slots)
        plain.play(mesh.between(mesh.crowd, mesh.cells_of(plain.times[:, 1]), plain.times[:, 1:2]))
        periods = resolved(model, self.problem.flow, split(model, plain, 1), 10 * ROUGH)[0]
        times = periods.split(_TURNS, model.layout.size).times[:, 1]
        places = mesh.between(places_on(model, mesh), mesh.cells_of(times), times[:, None])
        lengths = np.full((len(periods), _TURNS), 1 / _TURNS)
        return Rota(periods.edges, lengths, places.reshape(*lengths.shape, -1).clip(0, 1))

    def mesh_of(self, rota: Rota, *, whole: bool = True) -> Mesh:
        """The flow under `rota`, with a cell for each turn. If `whole`, even for the idle ones."""
        kept = whole | (rota.lengths > _BRIEF)
        lengths = rota.lengths * kept
        before = np.minimum(np.cumsum(lengths, axis=1) - lengths, 1.0)
        starts = rota.edges[:-1, None] + np.diff(rota.edges)[:, None] * before
        edges = np.maximum.accumulate(np.append(starts[kept], rota.edges[-1]))
        mesh, opening = Mesh(self.model.layout, edges, self.problem.spare_slots), self.opening
        if not planner_cost(self.model).equals(0):  # the spare slots hold the Nash policy
            cells = opening.cells_of(mesh.times[:, 1])
            mesh.spare[:] = opening.between(opening.spare, cells, mesh.times)
        low, high = bounds_on(self.model, mesh)
        mesh.play(low + (high - low) * rota.places[kept][:, None])
        self.problem.flow.run(mesh)
        self.work += len(mesh) * len(self.model.space)
        return mesh

    def with_best_turns(self, rota: Rota) -> Rota:
        """Merge the two most alike turns of each period, and offer the best controls a turn."""
        mesh, lengths, places = self.mesh_of(rota), rota.lengths.copy(), rota.places.copy()
        gains, best = self._gains(mesh)
        periods = np.arange(len(lengths))
        best = best.reshape(places.shape)[periods, (gains.reshape(lengths.shape)).argmax(axis=1)]
        first, second = np.triu_indices(_TURNS, 1)
        apart = np.abs(places[:, first] - places[:, second]).max(axis=-1)
        pair = (apart * np.minimum(lengths[:, first], lengths[:, second]) + 1e-9 * apart).argmin(1)
        first, second = first[pair], second[pair]
        longer = lengths[periods, first] >= lengths[periods, second]
        stays, goes = np.where(longer, first, second), np.where(longer, second, first)
        free = (apart[periods, pair] < _ALIKE) | (lengths[periods, goes] < _BRIEF)
        periods, stays, goes = periods[free], stays[free], goes[free]
        joined = lengths[periods, stays] + lengths[periods, goes]
        part = lengths[periods, goes] / np.maximum(joined, 1e-300)
        places[periods, stays] += part[:, None] * (places[periods, goes] - places[periods, stays])
        lengths[periods, stays], lengths[periods, goes] = joined, 0.0
        places[periods, goes] = best[free]
        # One order in every period spaces the switches evenly.
        order = np.argsort(-places.sum(axis=-1), axis=1, kind="stable")
        periods = np.arange(len(lengths))[:, None]
        return Rota(rota.edges, lengths[periods, order], places[periods, order])

    def _gains(self, mesh: Mesh) -> tuple[Floats, Floats]:
        """In each cell's middle, what the best controls add per unit time, and their places."""
        layout, rows = self.model.layout, mesh.rows[:, 1].copy()
        best, before = (
            prescribed(self.model, self.problem, rows, mesh.crowd[:, 1]),
            self._height(rows),
        )
        rows[:, layout.crowd : layout.size] = np.tile(best, 2)
        low, high = (bound[:, 1] for bound in bounds_on(self.model, mesh))
        gains = np.nan_to_num(self._height(rows) - before).clip(0)
        return gains, ((best - low) / np.maximum(high - low, 1e-300)).clip(0, 1)

    def _height(self, rows: Floats) -> Floats:
        discounts = np.exp(-self.model.discount * rows[..., self.model.layout.time])
        return discounts * evaluate(self._joint, rows)[..., 0]

    def parts_wanted(self, rota: Rota, aim: float) -> Ints:
        """How to cut the periods, for an accurate flow and a regret of about `aim`."""
        mesh, periods = self.mesh_of(rota), Mesh(self.model.layout, rota.edges)
        lean = self.mesh_of(rota, whole=False)
        self.problem.flow.run(halved := split(self.model, lean, 2))
        parts = np.ones(len(periods), dtype=np.int64)
        needed = parts_for_accuracy(self.problem.flow, lean, halved, ROUGH / 10)
        np.maximum.at(parts, periods.cells_of(lean.times[:, 1]), needed)
        lost = (self._gains(mesh)[0] * mesh.widths).reshape(rota.lengths.shape).sum(axis=1)
        # Cutting a period into p leaves e / p², so the cheapest cut has p in proportion to ∛e.
        roots = np.cbrt(lost / payoff_size(self.problem, mesh))
        return np.maximum(
            parts, parts_needed(periods, roots * np.sqrt(roots.sum() / aim), 1).clip(max=2)
        )

    def climbed(self, rota: Rota) -> Rota:
        """The unknowns are the places, and the part that each turn takes of what is left."""
        mesh, shape = self.mesh_of(rota), rota.lengths.shape
        size, widths = payoff_size(self.problem, mesh), np.diff(rota.edges)
        left = np.cumsum(rota.lengths[:, ::-1], axis=1)[:, ::-1]
        takes = np.where(left > 0, rota.lengths / np.maximum(left, 1e-300), 0.5)[:, :-1].clip(0, 1)
        weights = widths * (np.exp(-self.model.discount * rota.edges[:-1]) + _LEAST_WEIGHT)
        players = np.stack(
            [mesh.shares[:, 1, d.states].sum(axis=1) for d in self.model.decisions], 1
        )
        players = players.reshape(rota.places.shape).clip(0, 1) + _LEAST_WEIGHT
        by_place = (weights[:, None] * (rota.lengths + _LEAST_LENGTH))[..., None] * players
        scales = np.sqrt(np.append(np.repeat(weights, _TURNS - 1), by_place) / weights.sum())

        def unpacked(point: Floats) -> tuple[Rota, Floats, Floats]:
            fractions = (point / scales).clip(0, 1)
            taken = np.column_stack(
                [fractions[: takes.size].reshape(takes.shape), np.ones(shape[0])]
            )
            left = np.cumprod(np.column_stack([np.ones(shape[0]), 1 - taken[:, :-1]]), axis=1)
            places = fractions[takes.size :].reshape(rota.places.shape)
            return Rota(rota.edges, taken * left, places), taken, left

        def depth(point: Floats) -> tuple[float, Floats]:
            self.task.count_iteration()
            tried, taken, left = unpacked(point)
            mesh = self.mesh_of(tried)
            by_length, by_place = self._slopes(mesh)
            by_length = by_length.reshape(shape) * widths[:, None]
            by_take, later = np.zeros(takes.shape), by_length[:, -1]
            for turn in reversed(range(_TURNS - 1)):
                by_take[:, turn] = left[:, turn] * (by_length[:, turn] - later)
                later = later + taken[:, turn] * (by_length[:, turn] - later)
            slopes = np.nan_to_num(np.append(by_take, by_place) / scales, posinf=0.0, neginf=0.0)
            return min(-objective_on(self.model, mesh) / size, 1e6), -slopes / size

        options = {"maxfun": _STEPS, "maxiter": _STEPS, "ftol": 1e-13, "gtol": 0.0}
        start = np.append(takes, rota.places) * scales
        found = scipy.optimize.minimize(
            depth,
            start,
            jac=True,
            method="L-BFGS-B",
            bounds=scipy.optimize.Bounds(0, scales),
            options=options,
        )
        return unpacked(found.x)[0]

    def _slopes(self, mesh: Mesh) -> tuple[Floats, Floats]:
        """Of the payoff: by each turn's length, up to a constant in each period, and by its places.

        Putting a switch off gains the difference between the Hamiltonians on its two sides.
        """
        ends = self._height(mesh.rows[:, ::2].copy()).reshape(-1, _TURNS, 2)
        by_switch = ends[:, :-1, 1] - ends[:, 1:, 0]
        by_length = np.pad(np.cumsum(by_switch[:, ::-1], axis=1)[:, ::-1], ((0, 0), (0, 1)))
        low, high = bounds_on(self.model, mesh)
        margins = evaluate(self.problem.derivatives.margin_kernel, mesh.rows) * (high - low)
        margins *= np.exp(-self.model.discount * mesh.times)[..., None]
        return by_length, mesh.by_cell(np.moveaxis(margins, -1, 0)).T
