"""Controls at the evenly spaced times of a table, which may be too few to follow them.

A control that turns back between two such times is not told by its values at them: one that is on
for a third of the time may be on at every one. There the table holds its mean around each time.
"""

from typing import NamedTuple

import numpy as np

from meanfield.arrays import Bools, Floats
from meanfield.dynamics.policy import Policy, refined, samples_of

_UNSEEN = 0.1  # of a control's range: how far it may go and come back between two times


class Tabulated(NamedTuple):
    """Each is indexed by time and control."""

    levels: Floats
    averaged: Bools
    low: Floats  # the least between the times on either side
    high: Floats


def tabulated(edges: Floats, samples: Floats, times: Floats) -> Tabulated:
    """From `samples` at the start, middle and end of each cell. `times` are among the `edges`."""
    marks = np.searchsorted((edges[:-1] + edges[1:]) / 2, times)
    levels = np.concatenate([samples[:, 0], samples[-1:, 2]])[marks]
    with np.errstate(invalid="ignore"):  # a rule need not be a number in an empty state
        path = np.concatenate(
            [samples.reshape(3 * len(samples), samples.shape[2]), samples[-1:, 2]]
        )
        travel = np.add.reduceat(np.abs(np.diff(path, axis=0)), 3 * marks[:-1])
        detours = travel - np.abs(np.diff(levels, axis=0))
        least = np.maximum(2 * _UNSEEN * np.ptp(path, axis=0), 1e-6 * np.abs(path).max(axis=0))
        averaged = _on_either_side(np.logical_or, detours > least)
    low, high = (
        _on_either_side(extreme, extreme.reduceat(path, 3 * marks[:-1]))
        for extreme in (np.minimum, np.maximum)
    )
    borders = np.concatenate([times[:1], (times[:-1] + times[1:]) / 2, times[-1:]])
    for control in np.flatnonzero(averaged.any(axis=0)):
        areas = samples[..., control] @ [1 / 6, 4 / 6, 1 / 6] * np.diff(edges)
        sums = np.interp(borders, edges, np.append(0.0, areas.cumsum()))
        means = np.clip(np.diff(sums) / np.diff(borders), low[:, control], high[:, control])
        levels[:, control] = np.where(averaged[:, control], means, levels[:, control])
    return Tabulated(levels, averaged, low, high)


def tabulated_policy(policy: Policy, times: Floats) -> Tabulated:
    """The same for the decisions of a policy."""
    policy = refined(policy, times)
    return tabulated(policy.times, samples_of(policy), times)


def averaging_notes(names: list[str], times: Floats, averaged: Bools) -> tuple[str, ...]:
    if not averaged.any():
        return ()
    (first, *others), span = np.flatnonzero(averaged.any(axis=0)), times[averaged.any(axis=1)]
    which = f"controls such as {names[first]} switch" if others else f"{names[first]} switches"
    return (
        f"Between t = {span[0]:.4g} and {span[-1]:.4g}, {which} faster than the tables can show. "
        "Where that is so, `controls` and the plot give the mean around each time, and "
        "`policy.to_frame()` has every switch.",
    )


def _on_either_side(join: np.ufunc, between: np.ndarray) -> np.ndarray:
    """For each time, what the spans before and after it hold."""
    return join(np.concatenate([between[:1], between]), np.concatenate([between, between[-1:]]))
