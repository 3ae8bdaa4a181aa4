"""What a lone agent could gain while knowing no more than anybody else. Apart from the solver.

States that an agent sees are solved by policy iteration. Each cohort is then solved over
its beliefs: on a grid if it has two states (belief_grid.py), and otherwise by its plans
(belief_plans.py). Both look far beyond the crowd's path of beliefs. The choices tried in a cell are
the plan so far and steps away from it; the best response becomes the next plan, until that no
longer helps.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from meanfield.arrays import Floats, Ints
from meanfield.beliefs.cohorts import (
    Cohort,
    all_or_nothing,
    coefficient_kernels,
    cohorts_of,
    hidden_states,
    linear_decisions,
    shared_decisions,
)
from meanfield.certificate import belief_grid, belief_plans
from meanfield.certificate.cell_laws import affine_laws, follow
from meanfield.certificate.gains import Gains, summed_up
from meanfield.dynamics.equations import chooser_for, rates
from meanfield.dynamics.flow import bounds_on, flow_of, payoff_scale, policy_of, split, trace
from meanfield.dynamics.net import net_model
from meanfield.dynamics.policy import Policy
from meanfield.errors import ConvergenceError
from meanfield.game.model import Model
from meanfield.numerics.argmax import choose_all
from meanfield.numerics.mesh import Mesh
from meanfield.symbolic.native import evaluate

RUNGS = 256  # on each side of the path
_STEPS = np.array([1, 1 / 2, 1 / 4, 1 / 8, 1 / 16, 1 / 64, 1 / 256, 1 / 1024, 1 / 4096])
_MOST_VALUES = 20_000_000  # on one grid: 160 MB
_MOST_ROUNDS = 50
_MOST_PASSES = 8


class Options(NamedTuple):
    """What a cohort may choose from in each cell. The first choice is the plan so far."""

    trials: Floats  # its decisions, by cell, sample, choice and decision
    laws: Floats  # by cell and choice

    def taken(self, choices: Ints) -> Floats:
        return self.trials[np.arange(len(choices)), :, choices]


class Search(NamedTuple):
    """A cohort's equation, solved."""

    options: Options
    path: Floats  # the beliefs under the plan, by edge and state
    steps: Floats
    values: Floats  # by edge and rung of the grid, or by edge, plan and state
    planned: float  # the value of the plan
    best: float

    def along_path(self) -> Floats:
        """The best value at each edge, for one who has kept to the plan until then."""
        if self.path.shape[1] > 2:
            return (self.values[:, 0] * self.path).sum(axis=1)
        return self.values[:, len(self.steps) // 2]

    def choices(self, laws: Floats, foreseen: Floats, tilts: Floats) -> Ints:
        """The best in each cell, for one who expects `foreseen` and `tilts` but meets `laws`."""
        if self.path.shape[1] > 2:
            return belief_plans.best_choices(laws, foreseen, self.path[0], self.values, tilts)
        second = self.path[:, 1].copy()
        return belief_grid.best_choices(laws, foreseen, second, self.steps, self.values, tilts)


class Certificate(NamedTuple):
    gains: Floats  # by starting state; states that look alike share their cohort's gain
    distance: float  # of the response from the policy at most, as a share of the range
    response: Policy


def certify(model: Model, policy: Policy, *, rungs: int = RUNGS, fineness: int = 1) -> Certificate:
    """The best response to a crowd that plays `policy`, and what it gains from each start."""
    mesh, gains, distance = _responded(model, policy, rungs, fineness)
    return Certificate(np.maximum(gains[0], 0.0), distance, policy_of(model, mesh, mesh.own))


def gains_on_beliefs(model: Model, policy: Policy) -> tuple[Gains, float]:
    """What the best response gains at the start and at most, and its distance from `policy`."""
    mesh, gains, distance = _responded(model, policy, RUNGS, 1)
    return summed_up(model, mesh, gains), distance


def _responded(
    model: Model, policy: Policy, rungs: int, fineness: int
) -> tuple[Mesh, Floats, float]:
    model = net_model(model)
    # Where a choice is all or nothing, its switches must be free to fall inside the solver's cells.
    mesh = facing(model, policy, fineness * (3200 if all_or_nothing(model) else 400))
    gains = gains_on(model, mesh, rungs)
    low, high = bounds_on(model, mesh)
    distance = np.abs(mesh.own - mesh.crowd) / np.maximum(high - low, 1e-300)
    return mesh, gains, float(distance.max(initial=0.0))


def facing(model: Model, policy: Policy, cells: int) -> Mesh:
    """What a crowd that plays `policy` brings about, in cells short enough for any reply."""
    cohorts_of(model)
    mesh = trace(model, policy, np.linspace(0, model.horizon, cells + 1), tolerance=1e-7)
    parts = np.ceil(np.maximum(2 * fastest_rates(model, mesh) * mesh.widths, 1)).astype(np.int64)
    if parts.max() > 1:
        mesh = split(model, mesh, parts)
        flow_of(model).run(mesh)
    return mesh


def fastest_rates(model: Model, mesh: Mesh) -> Floats:
    """In each cell, the fastest that any agent can leave its state, with the discount."""
    rows, fastest = mesh.rows.copy(), np.zeros(len(mesh))
    leaves = np.equal.outer([move.source for move in model.moves], range(len(model.space)))
    for bound in bounds_on(model, mesh):
        rows[..., model.layout.own :] = bound
        found = np.nan_to_num(evaluate(model.kernel(rates), rows), posinf=0.0)
        fastest = np.maximum(fastest, (found @ leaves).max(axis=(1, 2)))
    return fastest + model.discount


def gains_on(model: Model, mesh: Mesh, rungs: int) -> Floats:
    """By edge and state, the gain over the mesh's own controls, which become the best response.

    After the start, a cohort's gain is that of one search around those controls.
    """
    conforming = mesh.at_edges(mesh.values, mesh.edges)
    respond_where_observed(model, mesh)
    gains = mesh.at_edges(mesh.values, mesh.edges) - conforming
    for cohort in cohorts_of(model):
        states, first = list(cohort.states), search(model, mesh, cohort, rungs)
        before = (first.path * conforming[:, states]).sum(axis=1)
        gains[:, states] = (first.along_path() - before)[:, None]
        gains[0, states] = respond(model, mesh, cohort, rungs, before[0], first) - before[0]
    return gains


def respond_where_observed(model: Model, mesh: Mesh) -> None:
    """Put in the best controls, and their values, for the states that an agent sees."""
    flow, seen = flow_of(model), ~hidden_states(model)
    for _ in range(_MOST_ROUNDS):
        before = mesh.values[..., seen]
        choose_where_observed(model, mesh)
        mesh.backward(flow.slope, flow.terminal)
        if np.abs(mesh.values[..., seen] - before).max(initial=0.0) <= 1e-9 * payoff_scale(mesh):
            return
    raise ConvergenceError("The best response to this policy did not settle.")


def choose_where_observed(model: Model, mesh: Mesh) -> None:
    shared = shared_decisions(model)
    if not shared.all():
        kept, chooser = mesh.own[..., shared], chooser_for(model)
        choose_all(chooser, mesh.rows, locally=chooser.concave)
        mesh.own[..., shared] = kept


def respond(
    model: Model,
    mesh: Mesh,
    cohort: Cohort,
    rungs: int,
    conforming: float,
    first: Search | None = None,
) -> float:
    """Put in a cohort's best response, and return its value. The `first` search may be given."""
    level = np.zeros((len(mesh), len(cohort.states)))
    for _ in range(_MOST_PASSES):
        found, first = first or search(model, mesh, cohort, rungs), None
        options, planned = found.options, found.planned
        choices = found.choices(options.laws, options.laws, level)
        mesh.own[..., cohort.decisions] = options.taken(choices)
        if found.best - planned <= 0.03 * (found.best - conforming) + 1e-9 * abs(conforming):
            break
    return found.best


def search(model: Model, mesh: Mesh, cohort: Cohort, rungs: int = RUNGS) -> Search:
    """Solve one cohort's equation, trying choices around the mesh's own controls."""
    options = options_of(model, mesh, cohort)
    terminal = mesh.values[-1, 2, list(cohort.states)]
    path = np.tile(cohort.prior, (len(mesh) + 1, 1))
    planned = follow(options.laws, terminal, path)
    if len(cohort.states) > 2:
        steps = belief_plans.reaches(len(cohort.states), rungs)
        vectors = belief_plans.sweep_back(options.laws, path, steps, terminal)
        return Search(options, path, steps, vectors, planned, float(vectors[0, 0] @ path[0]))
    steps = belief_grid.ladder(min(rungs, _MOST_VALUES // (2 * len(mesh))))
    phi = np.empty((len(path), len(steps)))
    belief_grid.sweep_back(options.laws, path[:, 1].copy(), steps, terminal, phi)
    return Search(options, path, steps, phi, planned, float(phi[0, len(steps) // 2]))


def options_of(model: Model, mesh: Mesh, cohort: Cohort) -> Options:
    low, high, plan = (x[:, :, None, cohort.decisions] for x in (*bounds_on(model, mesh), mesh.own))
    trials = np.ascontiguousarray(
        np.clip(plan + shifts_of(model, cohort) * (high - low), low, high)
    )
    return Options(trials, laws_of(model, mesh, cohort, trials))


def laws_of(model: Model, mesh: Mesh, cohort: Cohort, trials: Floats) -> Floats:
    """What each choice brings in each cell. `trials` is indexed as `Options.trials` is."""
    slots = model.layout.own + np.array(cohort.decisions, dtype=np.int64)
    kernel = coefficient_kernels(model)[cohort.name]
    return affine_laws(kernel, cohort.states, mesh.rows, mesh.widths, slots, trials, model.discount)


def shifts_of(model: Model, cohort: Cohort) -> Floats:
    """By choice and decision, in ranges: no shift, then one decision at a time up or down."""
    count, linear = len(cohort.decisions), linear_decisions(model)[list(cohort.decisions)]
    shifts = [np.zeros(count)]
    for direction, ends_only in zip(np.eye(count), linear, strict=True):
        steps = _STEPS[:1] if ends_only else _STEPS
        shifts += [step * direction for step in (*-steps, *steps[::-1])]
    if 1 < count <= 3:  # two decisions may pay only when both are changed
        shifts += [2.0 * np.array(corner) - 1 for corner in np.ndindex(*[2] * count)]
    return np.array(shifts)
