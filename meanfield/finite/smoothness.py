"""Where a formula jumps or bends as the shares change, and how near the population comes to it.

The linear noise approximation needs a continuous drift and the 1/N correction a continuous
Jacobian, wherever the population may be found. Each comparison, min, max and floor that reads the
shares is a surface. The path's nearest point on it is probed from both sides, since the pieces may
well join smoothly.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from meanfield.arrays import Floats
from meanfield.dynamics.policy import Policy
from meanfield.finite.moments import Moments, Taylor, Terms
from meanfield.game.model import Model
from meanfield.symbolic.graph import Node, apply, ordered, slots_read

_CLEARANCE = 3.0  # in standard deviations
_CROSSINGS = 20  # of one surface, the most that are probed
_PROBE = 1e-10
_SAME = 1e-4  # the relative difference across the probe that still counts as none


class Edge(NamedTuple):
    """A jump or a bend, which populations of at least `clear_from` agents do not reach."""

    time: float
    jumps: bool
    lingers: bool  # the path stays on it, instead of crossing
    clear_from: float


def edges_near(
    model: Model,
    policy: Policy,
    slots: Sequence[int],
    formulas: Sequence[Node],
    times: Floats,
    moments: Moments,
) -> Iterator[Edge]:
    surfaces = _surfaces(formulas, slots)
    if not surfaces:
        return
    gauge, probe = (Taylor(model, policy, slots, nodes) for nodes in (surfaces, formulas))
    terms = [gauge(time, point) for time, point in zip(times, moments.limit, strict=True)]
    gaps, normals = np.array([t.values for t in terms]), np.array([t.jacobian for t in terms])
    shifts = normals @ moments.covariance  # the likeliest way to widen each gap
    variances = np.einsum("tsz,tsz->ts", shifts, normals)
    for surface in range(len(surfaces)):
        gap, variance = gaps[:, surface], variances[:, surface]
        noisy, distance = variance > 1e-14, np.full(len(times), np.inf)
        distance[noisy] = np.abs(gap[noisy]) / np.sqrt(variance[noisy])
        lingers = (distance < 1e-7).sum() > 2
        distance[1:][(gap[:-1] * gap[1:] < 0) & noisy[1:]] = 0.0
        nearest = {int(distance.argmin()), *np.flatnonzero(distance == 0)[:_CROSSINGS].tolist()}
        for row in sorted(row for row in nearest if noisy[row]):
            time = float(times[row])
            sides = _sides(gauge, surface, time, moments.limit[row], shifts[row, surface])
            if distance[row] > 0 and (sides[:, normals[row, surface] != 0] < 0).any():
                continue  # no population can cross it, as with max(I, 0)
            jumps, bends = _roughness(*(probe(time, side) for side in sides))
            if jumps or bends:
                clear_from = (_CLEARANCE / distance[row]) ** 2 if distance[row] else np.inf
                yield Edge(time, jumps, bool(lingers), clear_from)


def _sides(gauge: Taylor, surface: int, time: float, point: Floats, shift: Floats) -> Floats:
    """Two points astride the surface, found by Newton's method along `shift`."""
    shift = np.append(shift[:-1], 0.0) / np.abs(shift[:-1]).max()  # the running total stays
    for _ in range(8):
        values, jacobian, _bias = gauge(time, point)
        if (slope := jacobian[surface] @ shift) and np.isfinite(slope):
            point = point - values[surface] / slope * shift
    return np.array([point - _PROBE * shift, point + _PROBE * shift])


def _roughness(before: Terms, after: Terms) -> tuple[bool, bool]:
    """Whether a formula jumps, and whether its slope does."""
    if not (np.isfinite(before.jacobian).all() and np.isfinite(after.jacobian).all()):
        return True, True
    scale = np.abs(before.jacobian).sum(axis=1) + np.abs(after.jacobian).sum(axis=1)
    rise, turn = np.abs(after.values - before.values), np.abs(after.jacobian - before.jacobian)
    return (
        bool((rise > 10 * _PROBE * scale + 1e-12).any()),
        bool((turn.max(axis=1) > _SAME * scale + 1e-7).any()),
    )


def _surfaces(formulas: Sequence[Node], slots: Sequence[int]) -> list[Node]:
    """Formulas that change sign where one of `formulas` changes branch."""
    gaps = [
        apply("sin", np.pi * node.args[0]) if node.op == "floor" else node.args[0] - node.args[1]
        for node in ordered(formulas)
        if node.op in ("lt", "le", "min", "max", "floor")
    ]
    return [gap for gap in gaps if not slots_read([gap]).isdisjoint(slots)]
