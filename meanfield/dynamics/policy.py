"""A policy: what each decision is at each time.

Within a cell of its mesh a policy is a parabola in Bernstein form,

    c(u) = (1 − u)² p₀ + 2u(1 − u) p₁ + u² p₂,   u from 0 to 1,

so it never leaves the range of its three points. The engines thin against that range. It may jump
from one cell to the next, and is then continuous from the right.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from meanfield.arrays import Floats, Ints, frozen
from meanfield.numerics.times import merged


@dataclass(frozen=True, eq=False, repr=False)
class Policy:
    """The decisions of a game as functions of time. Call it with times to get their values.

    Attributes
    ----------
    names
        The decisions, such as "c[S.optimiser]".
    times
        The edges of the cells, from 0 to the horizon.
    points
        The Bernstein points, indexed by cell, point (0 to 2) and decision.
    """

    names: tuple[str, ...]
    times: Floats
    points: Floats

    reads_beliefs: ClassVar[bool] = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "times", frozen(self.times))
        object.__setattr__(self, "points", frozen(self.points))

    def __call__(self, times: ArrayLike) -> Floats:
        """The value of every decision at `times`, along a new last axis."""
        if isinstance(times, float) and self.times[0] <= times < self.times[-1]:
            return _at_one_time(self, times)
        at = np.clip(np.asarray(times, dtype=float), self.times[0], self.times[-1])
        cells = _cells(self, at)
        return _blossom(self, cells, at, at)

    def to_frame(self) -> pd.DataFrame:
        """A table that `score` reads back: `time`, given twice at a jump, and each decision."""
        places = np.linspace(0, 1, 5)
        times = np.outer(self.times[:-1], 1 - places) + np.outer(self.times[1:], places)
        cells = np.broadcast_to(np.arange(len(times))[:, None], times.shape)
        controls = _blossom(self, cells, times, times)
        kept = np.ones(times.shape, dtype=bool)
        kept[:-1, -1] = ~np.isclose(controls[:-1, -1], controls[1:, 0], 1e-7, 0).all(axis=-1)
        rows = np.column_stack([times[kept], controls[kept]])
        return pd.DataFrame(rows, columns=["time", *self.names])

    def __repr__(self) -> str:
        chosen = ", ".join(self.names[:6]) + (", …" if len(self.names) > 6 else "")
        return f"<Policy for {chosen or 'no decision'} on {len(self.points)} cells>"


def through_samples(
    names: Sequence[str], times: Floats, samples: Floats, low: ArrayLike, high: ArrayLike
) -> Policy:
    """The policy through `samples` at the start, middle and end of each cell, kept within bounds.

    `low` and `high` broadcast against `samples`, which is indexed as `Policy.points` is.
    """
    return Policy(tuple(names), times, np.clip(bernstein(samples), low, high))


def bernstein(samples: Floats) -> Floats:
    """The points of the parabolas through the start, middle and end of each cell."""
    points = np.array(samples, dtype=float)
    points[:, 1] = 2 * samples[:, 1] - (samples[:, 0] + samples[:, 2]) / 2
    return points


def samples_of(policy: Policy) -> Floats:
    """The policy at the start, middle and end of each cell."""
    samples = policy.points.copy()
    samples[:, 1] = (samples[:, 0] + 2 * samples[:, 1] + samples[:, 2]) / 4
    return samples


def refined(policy: Policy, times: ArrayLike) -> Policy:
    """The same function of time, on a mesh that also has `times` among its edges."""
    edges = merged(times, policy.times)
    if np.array_equal(edges, policy.times):
        return policy
    starts, ends = edges[:-1], edges[1:]
    cells = _cells(policy, (starts + ends) / 2)
    pairs = ((starts, starts), (starts, ends), (ends, ends))
    return Policy(policy.names, edges, np.stack([_blossom(policy, cells, *p) for p in pairs], 1))


def _at_one_time(policy: Policy, time: float) -> Floats:
    """As `_blossom`, in a fifth of the time. An adaptive integrator asks thousands of times."""
    cell = policy.times.searchsorted(time, "right") - 1
    start, end = policy.times[cell], policy.times[cell + 1]
    u, points = (time - start) / (end - start), policy.points[cell]
    left, right = points[:2] + u * (points[1:] - points[:2])
    return np.minimum(np.maximum(left + u * (right - left), points.min(axis=0)), points.max(axis=0))


def _cells(policy: Policy, times: Floats) -> Ints:
    return np.searchsorted(policy.times[1:-1], times, side="right")


def _blossom(policy: Policy, cells: Ints, first: Floats, second: Floats) -> Floats:
    """The parabola's polar form. In steps of differences, so that a constant stays exact."""
    start, width = policy.times[cells], np.diff(policy.times)[cells]
    u, v = (np.clip((time - start) / width, 0, 1)[..., None] for time in (first, second))
    points = policy.points[cells]
    p0, p1, p2 = np.moveaxis(points, -2, 0)
    left, right = p0 + u * (p1 - p0), p1 + u * (p2 - p1)
    return np.clip(left + v * (right - left), points.min(axis=-2), points.max(axis=-2))
