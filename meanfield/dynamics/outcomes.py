"""The numbers that sum up a mean-field path."""

from collections.abc import Callable

import numpy as np

from meanfield.arrays import Floats, Ints
from meanfield.dynamics.flow import flow_of, split
from meanfield.game.model import Model
from meanfield.numerics.mesh import MOST_NUMBERS, Mesh, parts_needed
from meanfield.symbolic.graph import Node
from meanfield.symbolic.native import evaluate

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
        halves = evaluate(model.kernel(_quantities), cut(2).rows)[..., along]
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


def _quantities(model: Model) -> list[Node]:
    return [measure.quantity for measure in model.measures.values()]


def outcomes_of(
    model: Model, mesh: Mesh, formulas: Callable[[Model], list[Node]] = _quantities
) -> dict[str, float]:
    """The game's own outcomes, then `value` and `welfare`, from the shares and values on `mesh`."""
    quantities = evaluate(model.kernel(formulas), mesh.rows)
    outcomes = {}
    for number, (name, measure) in enumerate(model.measures.items()):
        cells = max(1, int(np.searchsorted(mesh.times[:, 1], measure.until)))
        outcomes[name] = _statistic(measure.statistic, mesh, quantities[..., number], cells)
    values = mesh.values[0, 0]
    return outcomes | {
        "value": float(values[model.focal]),
        "welfare": float(values @ model.initial),
    }


def _statistic(statistic: str, mesh: Mesh, samples: Floats, cells: int) -> float:
    if statistic == "final":
        return float(samples[cells - 1, 2])
    if statistic == "integral":
        return float(mesh.by_cell(samples)[:cells].sum())
    sign = 1 if statistic.endswith("max") else -1
    time, height = _summit(mesh.times[:cells], sign * samples[:cells], mesh.edges[-1])
    return time if statistic.startswith("arg") else sign * height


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
