"""The numbers that sum up a mean-field path."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from meanfield.arrays import Floats, Ints
from meanfield.dynamics.flow import flow_of, split
from meanfield.game import Game
from meanfield.game.model import Measure, Model
from meanfield.numerics.mesh import MOST_NUMBERS, Mesh, parts_needed
from meanfield.symbolic.graph import ZERO, Node, constant
from meanfield.symbolic.intervals import Interval, enclose
from meanfield.symbolic.native import evaluate

NO_TIME = "its threshold is never passed, or its formula has no extreme"

_MISFIT = 1e-5  # of a parabola to a quantity within one cell, as a share of the quantity's size
_NARROWEST = 1e-8  # of the horizon; a quantity that is not smooth in such a cell jumps there
_MOST_CELLS = 50_000


def fitted_to_outcomes(model: Model, mesh: Mesh) -> Mesh:
    """`mesh`, cut finer wherever an outcome's formula jumps or bends more than the shares do.

    Only the shares are integrated again. Of the values, those at time 0 are kept.
    """
    along = [k for k, one in enumerate(model.measures.values()) if one.statistic != "final"]
    flow, values = flow_of(model), mesh.values[0, 0]
    most = min(_MOST_CELLS, MOST_NUMBERS // (6 * mesh.rows.shape[-1]))

    def cut(parts: Ints | int) -> Mesh:
        finer = split(model, mesh, parts)
        finer.forward(flow.drift, flow.start)
        finer.values[0, 0] = values
        return finer

    while along and len(mesh) <= most:
        halves = evaluate(model.kernel(outcome_quantities), cut(2).rows)[..., along]
        parts = parts_needed(mesh, _misfits(halves) / _MISFIT, 3)
        parts[mesh.widths <= _NARROWEST * model.horizon] = 1
        if parts.max() == 1 or parts.sum() > most:
            break
        mesh = cut(parts)
    return mesh


def _misfits(halves: Floats) -> Floats:
    """How far the parabola through each cell's samples misses the middles of its two halves."""
    halves = np.where(np.isfinite(halves), halves, 0.0)
    halves = halves / np.maximum(np.abs(halves).max(axis=(0, 1)), 1e-300)
    start, middle, end = halves[::2, 0], halves[::2, 2], halves[1::2, 2]
    early = halves[::2, 1] - (3 * start + 6 * middle - end) / 8
    late = halves[1::2, 1] - (3 * end + 6 * middle - start) / 8
    return np.maximum(np.abs(early), np.abs(late)).max(axis=-1)


def outcome_quantities(model: Model) -> list[Node]:
    return [measure.quantity for measure in model.measures.values()]


def outcomes_of(
    model: Model, mesh: Mesh, formulas: Callable[[Model], list[Node]] = outcome_quantities
) -> dict[str, float]:
    """The game's own outcomes, then `value` and `welfare`, from the shares and values on `mesh`."""
    kernel = model.kernel(formulas)
    quantities, outcomes = evaluate(kernel, mesh.rows), {}
    for number, (name, measure) in enumerate(model.measures.items()):
        cells = max(1, int(np.searchsorted(mesh.times[:, 1], measure.until)))
        if measure.statistic == "final":
            outcomes[name] = float(evaluate(kernel, _row_at(mesh, measure.until))[number])
        else:
            outcomes[name] = _statistic(model, measure, mesh, quantities[..., number], cells)
    values = mesh.values[0, 0]
    return outcomes | {
        "value": float(values[model.focal]),
        "welfare": float(values @ model.initial),
    }


def _row_at(mesh: Mesh, time: float) -> Floats:
    """The inputs at that very time, as agents read them, and not those just before a jump."""
    cell = int(np.searchsorted(mesh.times[:, 1], time))
    row = (mesh.rows[cell, 0] if cell < len(mesh) else mesh.rows[-1, 2]).copy()
    row[mesh.layout.time] = min(time, mesh.edges[-1])
    return row


def times_among(game: Game) -> list[str]:
    """The outcomes that are times. One is NaN on a path on which it does not exist."""
    return [name for name, one in game.outcomes.items() if one.statistic.startswith("arg")]


def level_to_beat(model: Model, measure: Measure) -> float:
    """What a quantity must rise above for its maximum to have a time; its negative, for a minimum.

    That is the least that it could ever be: 0 for a share, and for a threshold that is not passed.
    """
    layout, is_max = model.layout, measure.statistic == "argmax"
    box = dict.fromkeys(
        range(layout.shares, layout.values), Interval(ZERO, constant(model.most_share), True)
    )
    box[layout.time] = Interval(ZERO, constant(measure.until), True)
    for number, decision in enumerate(model.decisions):
        least, most = enclose([decision.low, decision.high], box)
        box[layout.crowd + number] = box[layout.own + number] = Interval(least.low, most.high)
    ((low, high, _),) = enclose([measure.quantity], box)
    if low.equals(is_max) and high.equals(is_max):  # a threshold that is passed from the start
        return -math.inf
    worst = low if is_max else -high
    return worst.value if worst.is_constant and not math.isnan(worst.value) else -math.inf


def missing_notes(game: Game, outcomes: Mapping[str, float]) -> tuple[str, ...]:
    """A sentence for each of the game's own outcomes that is NaN."""
    times = times_among(game)
    return tuple(
        f"There is no {name}: {NO_TIME}."
        if name in times
        else f"There is no {name}: its formula is not a number on this path, as with 0/0."
        for name in game.outcomes
        if math.isnan(outcomes.get(name, 0.0))
    )


def _statistic(model: Model, measure: Measure, mesh: Mesh, samples: Floats, cells: int) -> float:
    statistic = measure.statistic
    if statistic in ("integral", "moves"):
        first = int(np.searchsorted(mesh.times[:, 1], measure.since))
        return float(mesh.by_cell(samples)[first:cells].sum())
    sign = 1 if statistic.endswith("max") else -1
    time, height = _summit(mesh.times[:cells], sign * samples[:cells], mesh.edges[-1])
    if not statistic.startswith("arg"):
        return sign * height
    return time if height > level_to_beat(model, measure) else math.nan


def _summit(times: Floats, samples: Floats, horizon: float) -> tuple[float, float]:
    """When the parabolas through the samples are first at their highest, and how high that is."""
    cell, sample = divmod(int(np.argmax(samples)), samples.shape[1])
    time, height = times[cell, sample], samples[cell, sample]
    for near in range(max(cell - 1, 0), min(cell + 2, len(samples))):
        if times[near, 2] - times[near, 0] <= 2 * _NARROWEST * horizon:
            continue  # a parabola would overshoot a jump
        start, middle, end = samples[near].tolist()
        slope, bend = (end - start) / 2, start - 2 * middle + end
        if abs(slope) < -bend and (top := middle - slope**2 / (2 * bend)) > height:
            time, height = times[near, 1] - slope / bend * (times[near, 2] - times[near, 1]), top
    return float(time), float(height)
