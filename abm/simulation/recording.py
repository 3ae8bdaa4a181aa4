"""The times at which a user asks for a simulation to be recorded."""

import math

import numpy as np
from numpy.typing import ArrayLike

from meanfield.arrays import Floats
from meanfield.beliefs.population import followed
from meanfield.dynamics.flow import shares_at
from meanfield.errors import InputError, quoted
from meanfield.game import model_of
from meanfield.results.equilibrium import Equilibrium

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


def mean_field_at(equilibrium: Equilibrium, times: Floats) -> Floats:
    """The ODE's shares. Away from the equilibrium's own times it is integrated anew."""
    shares = equilibrium.shares
    if np.isin(times, shares.index).all():
        return shares.loc[times].to_numpy()
    if not equilibrium.policy.reads_beliefs:
        return shares_at(equilibrium.game, equilibrium.policy, times)
    model = model_of(equilibrium.game)
    mesh = followed(model, equilibrium.policy, np.union1d(times, shares.index)).mesh
    return mesh.at_edges(mesh.shares, times)
