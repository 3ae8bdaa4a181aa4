"""The controls that a concept prescribes at one instant, given the shares and the values."""

import numpy as np

from meanfield.arrays import Bools, Floats
from meanfield.dynamics import equations
from meanfield.dynamics.flow import payoff_scale
from meanfield.game.model import Model
from meanfield.numerics import work
from meanfield.numerics.argmax import choose_all, scan_points
from meanfield.numerics.instant import agree_all
from meanfield.numerics.mesh import Mesh
from meanfield.solver.problem import Problem
from meanfield.symbolic.native import evaluate

CHATTERING = 2e-4  # of the payoffs: the most that a planner may leave to ever faster switching
_MOST_KINDS = 8
_SECOND_SCAN = scan_points(40)  # shares no inner point with the scan that made the choices
_INSET = 1e-3  # of a range, since a reward may be infinite at a bound
_TIE = 1e-13  # of an objective: some hundreds of rounding errors
_LEAST_SIZE = 100  # the population's stake counts as at least one part in this many of the largest


def reply(problem: Problem, rows: Floats, *, locally: bool = False) -> None:
    """Write the best controls into the `own` slots of `rows`, or `locally` the nearest best."""
    work.count_choices(rows.size, work.CLIMB if locally else work.SCAN)
    choose_all(problem.chooser, rows, locally=locally)


def kinds(model: Model) -> list[Bools]:
    """The decisions that each line of the game's controls defines."""
    keys = np.array([decision.key for decision in model.decisions])
    return [keys == key for key in dict.fromkeys(keys)][:_MOST_KINDS]


def variations(model: Model, rows: Floats, controls: Floats) -> list[Floats]:
    """`controls`, with each kind of decision in turn close to its lower and its upper bound."""
    low, high = np.split(evaluate(model.kernel(equations.bounds), rows), 2, axis=-1)
    ends = [low + share * (high - low) for share in (_INSET, 1 - _INSET)]
    return [np.where(kind, end, controls) for kind in kinds(model) for end in ends]


def prescribed(model: Model, problem: Problem, rows: Floats, reference: Floats) -> Floats:
    """Controls that are a best reply to themselves, as reached from `reference`.

    Where all decisions serve one objective, the best of those reached from several sides.
    """
    crowd, own, end = model.layout.crowd, model.layout.own, model.layout.size
    rows = rows.copy()
    if not problem.interacting:
        reply(problem, rows)
        return rows[..., own:end]

    def reached_from(controls: Floats) -> Floats:
        rows[..., crowd:own] = controls
        work.count_choices(rows.size, work.AGREEMENT)
        agree_all(problem.chooser, rows)
        return rows[..., own:end].copy()

    best = reached_from(reference)
    if problem.joint is not None:
        height = np.nan_to_num(evaluate(problem.joint, rows), nan=-1e300)
        for controls in variations(model, rows, reference):
            rival, reached = reached_from(controls), evaluate(problem.joint, rows)
            better = reached > height + _TIE * np.abs(height)
            best, height = np.where(better, rival, best), np.where(better, reached, height)
    return best


def total_regret(model: Model, problem: Problem, mesh: Mesh, discount: float = 0.0) -> float:
    """How much better than the controls on `mesh` the best are, summed over time."""
    layout, rows = model.layout, mesh.rows[:, 1].copy()
    problem = problem._replace(chooser=problem.chooser._replace(scan=_SECOND_SCAN))
    rows[:, layout.smoothing] = 0.0
    rows[:, layout.own : layout.size] = played = mesh.crowd[:, 1]
    objective = problem.joint or problem.chooser.objective
    before = evaluate(objective, rows)
    if problem.joint is None:
        reply(problem, rows)
    else:
        rows[:, layout.crowd : layout.own] = prescribed(model, problem, rows, played)
    weights = mesh.widths * np.exp(-discount * mesh.times[:, 1])
    return float((weights @ np.maximum(evaluate(objective, rows) - before, 0)).max(initial=0))


def shortfalls(model: Model, problem: Problem, mesh: Mesh, discount: float) -> Floats:
    """For each cell, the discounted payoff that the nearest better controls would add."""
    rows = mesh.rows.copy()
    before = evaluate(problem.chooser.objective, rows)
    reply(problem, rows, locally=True)
    gains = np.nan_to_num(evaluate(problem.chooser.objective, rows) - before).clip(0)
    gains = gains.max(axis=-1) if problem.joint is None else gains @ (problem.chooser.turn == 0)
    return mesh.by_cell(gains * np.exp(-discount * mesh.times))


def payoff_size(problem: Problem, mesh: Mesh) -> float:
    """The largest stake of the population as a whole, against which a regret is measured."""
    size = float(np.abs(mesh.shares * mesh.values).sum(axis=-1).max())
    if problem.joint is not None and size > 0:
        return size  # the costate of a tiny share can be huge
    return max(size, payoff_scale(mesh) / _LEAST_SIZE)  # where everybody is, the value may be 0
