"""How a path stands to the game's constraints, each of which says that some excess g is ≤ 0."""

import numpy as np

from meanfield.arrays import Bools, Floats
from meanfield.errors import InputError
from meanfield.game.model import Model
from meanfield.numerics.mesh import Mesh
from meanfield.symbolic.graph import Node, substitute
from meanfield.symbolic.native import evaluate

SLIGHT = 3e-4  # of a constraint's size: a breach that is put down to the solver's error
_MOST_LISTED = 3


def excesses(model: Model) -> list[Node]:
    return [constraint.lesser - constraint.greater for constraint in model.constraints]


def _sides(model: Model) -> list[Node]:
    return [side for one in model.constraints for side in (one.lesser, one.greater)]


def _sides_on(model: Model, mesh: Mesh) -> Floats:
    return evaluate(model.kernel(_sides), mesh.rows).reshape(len(mesh), 3, -1, 2)


def sizes_on(model: Model, mesh: Mesh) -> Floats:
    """What each excess is measured against: the side that varies least, unless that is zero."""
    sides = _sides_on(model, mesh)
    sizes, steadier = np.abs(sides).max(axis=(0, 1)), np.ptp(sides, axis=(0, 1)).argmin(axis=-1)
    return np.array([pair[k] or pair.max() or 1.0 for pair, k in zip(sizes, steadier, strict=True)])


def breaches(model: Model, mesh: Mesh) -> Floats:
    """By cell, sample and constraint, the excess as a share of its size."""
    sides = _sides_on(model, mesh)
    return (sides[..., 0] - sides[..., 1]) / sizes_on(model, mesh)


def check_start(model: Model) -> None:
    """Raise if a constraint is broken at the start, whatever anybody does."""
    layout = model.layout
    start = {layout.time: 0.0} | dict(enumerate(model.initial.tolist(), start=layout.shares))
    for text, *sides in model.constraints:
        lesser, greater = substitute(sides, start)
        known = lesser.is_constant and greater.is_constant
        if known and lesser.value - greater.value > 1e-9 * abs(greater.value):
            raise InputError(
                f"constraints: {text} cannot be met, since at t = 0 it already has "
                f"{lesser.value:.6g} above {greater.value:.6g}. Loosen it, or change the start."
            )


def unmet(model: Model, who: str, breach: float) -> str:
    listed = " and ".join(constraint.text for constraint in model.constraints)
    return (
        f"As far as the solver can tell, {listed} cannot be met by the {who}: the nearest that it "
        f"came is a breach of {100 * breach:.3g} %. Loosen the constraint, or widen the bounds of "
        f"what the {who} sets."
    )


def breach_notes(model: Model, mesh: Mesh) -> tuple[str, ...]:
    """A sentence for each constraint that the path on `mesh` breaks."""
    if not model.constraints:
        return ()
    found, sizes, notes = breaches(model, mesh), sizes_on(model, mesh), []
    for number, constraint in enumerate(model.constraints):
        if (worst := found[..., number].max()) > SLIGHT:
            notes.append(
                f"This breaks the constraint {constraint.text} "
                f"{_spans(mesh, found[..., number] > 0)}, by up to {worst * sizes[number]:.4g}. "
                "Only a planner or a regulator heeds it."
            )
    return tuple(notes)


def binding(model: Model, mesh: Mesh, prices: Floats) -> tuple[dict[str, float], tuple[str, ...]]:
    """Outcomes and notes on when each constraint binds, given their shadow `prices`."""
    outcomes, notes = dict[str, float](), []
    for number, constraint in enumerate(model.constraints):
        tight = breaches(model, mesh)[..., number] > -SLIGHT
        times, price = mesh.times[tight], float(prices[number]) if tight.any() else 0.0
        first, last = (float(times[0]), float(times[-1])) if tight.any() else (np.nan, np.nan)
        suffix = f"_{number + 1}" if len(model.constraints) > 1 else ""
        figures = {"shadow_price": price, "binds_from": first, "binds_until": last}
        outcomes |= {name + suffix: figure for name, figure in figures.items()}
        notes.append(
            f"The constraint {constraint.text} binds {_spans(mesh, tight)}. Its shadow price is "
            f"{price:.4g}: loosening it at all times adds that much payoff per unit."
            if tight.any()
            else f"The constraint {constraint.text} never binds, so its shadow price is 0."
        )
    return outcomes, tuple(notes)


def _spans(mesh: Mesh, holds: Bools) -> str:
    """In words, the stretches of time over which something `holds` at the samples."""
    ends = np.flatnonzero(np.diff(holds.ravel(), prepend=False, append=False)).reshape(-1, 2)
    spans = mesh.times.ravel()[ends - [0, 1]]
    if len(spans) > _MOST_LISTED:
        return f"on and off from t = {spans[0, 0]:.4g} to {spans[-1, 1]:.4g}"
    return " and ".join(f"from t = {first:.4g} to {last:.4g}" for first, last in spans)
