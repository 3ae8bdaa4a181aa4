"""Recording times of the user's choice, and what the mean field does at and between them."""

import math

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from meanfield.arrays import Floats
from meanfield.dynamics.flow import trace
from meanfield.dynamics.policy import Policy
from meanfield.errors import InputError, quoted
from meanfield.game.combinations import check_combines
from meanfield.game.model import Model
from meanfield.numerics.mesh import Mesh
from meanfield.symbolic.graph import Node, total
from meanfield.symbolic.native import evaluate

MOST_TIMES = 100_000
_MOST_COUNTS = 10**7  # times × states, of which each replica under way and the ODE hold a table
_ROUNDING = 1e-9  # of the horizon


def checked_times(times: ArrayLike, horizon: float, states: int) -> Floats:
    most = min(MOST_TIMES + 1, _MOST_COUNTS // states)
    try:
        given = np.asarray(times[: most + 1] if isinstance(times, range) else times)
    except ValueError:  # rows of unequal length
        given = np.zeros(0)
    if given.ndim != 1 or given.size == 0 or given.dtype.kind not in "iuf":
        raise InputError(
            f"times must be a list of numbers, such as range(0, {math.floor(horizon) + 1}), "
            f"not {quoted(times)}."
        )
    if len(given) > most:
        raise InputError(f"This game can be recorded at {most:,} times at most. Ask for fewer.")
    found = np.where(np.abs(given - horizon) <= _ROUNDING * horizon, horizon, given.astype(float))
    for time in found[~((found >= 0) & (found <= horizon))][:1]:
        raise InputError(
            f"The recording time {time:g} is not between 0 and the horizon, {horizon:g}. "
            "Leave it out, or change the horizon."
        )
    for place in np.flatnonzero(np.diff(found) <= 0)[:1]:
        raise InputError(
            f"The recording times must increase, but {found[place + 1]:g} follows "
            f"{found[place]:g}. Sort them, and give each once."
        )
    return found


def times_every(step: float, horizon: float) -> Floats:
    """The multiples of `step` from 0 on, and the horizon, which may cut the last interval short."""
    if not horizon / MOST_TIMES <= step < math.inf:
        raise InputError(
            f"The time between two recordings must be at least {horizon / MOST_TIMES:g}, which "
            f"gives {MOST_TIMES:,} of them, and finite. It is {step:g}."
        )
    multiples = np.arange(max(1, math.ceil(horizon / step * (1 - 2 * _ROUNDING)))) * step
    # Rounded, so that the third step of 0.1 is 0.3 and can be looked up as that.
    return np.array([*(float(f"{time:.13g}") for time in multiples), horizon])


def mesh_through(model: Model, policy: Policy, times: ArrayLike) -> tuple[Mesh, Floats]:
    """The path under `policy`, on a mesh that has the checked `times` among its edges."""
    check_combines(model.authored, "recording times")
    times = checked_times(times, model.horizon, len(model.space))
    return trace(model, policy, times), times


def tables_at(model: Model, mesh: Mesh, times: Floats) -> tuple[pd.DataFrame, ...]:
    """The shares, the values and the controls, by the model's own states."""
    index, states = pd.Index(times, name="time"), pd.Index(model.space.names, name="state")
    played = evaluate(model.kernel(played_controls), mesh.at_edges(mesh.rows, times))
    return (
        pd.DataFrame(np.maximum(mesh.at_edges(mesh.shares, times), 0.0), index, states),
        pd.DataFrame(mesh.at_edges(mesh.values, times), index, states),
        pd.DataFrame(played, index, pd.Index(list(model.played), name="control")),
    )


def played_controls(model: Model) -> list[Node]:
    return list(model.played.values())


def moves_between(model: Model, mesh: Mesh, times: Floats) -> pd.DataFrame:
    """A row for each interval and name of a move, with how many there are per head."""
    flows = np.moveaxis(evaluate(model.kernel(_total_rates), mesh.rows), -1, 0)
    so_far = np.pad(mesh.by_cell(flows).cumsum(axis=1), ((0, 0), (1, 0)))
    made = np.diff(so_far[:, np.searchsorted(mesh.times[:, 1], times)]).T
    names = move_names(model)
    return pd.DataFrame(
        {
            "start": np.repeat(times[:-1], len(names)),
            "end": np.repeat(times[1:], len(names)),
            "move": names * (len(times) - 1),
            "share": made.ravel(),
        }
    )


def move_names(model: Model) -> list[str]:
    return list(dict.fromkeys(move.name for move in model.moves if not move.is_inner))


def _total_rates(model: Model) -> list[Node]:
    rates = [(move.name, move.total_rate(model.expander, model.space)) for move in model.moves]
    return [total(rate for own, rate in rates if own == name) for name in move_names(model)]
