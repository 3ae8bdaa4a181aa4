"""The times at which a formula jumps or bends, whatever the population does.

Meshes put an edge at each, so that no window is stepped over, however short it is.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from meanfield.arrays import Floats
from meanfield.errors import InputError
from meanfield.game import limits
from meanfield.numerics.times import merged
from meanfield.symbolic.calculus import derivative
from meanfield.symbolic.graph import Curve, Node, apply, ordered, slots_read, substitute, variable
from meanfield.symbolic.native import compile_kernel, evaluate

_SCANNED_CELLS = 4096
_HALVINGS = 45  # from a scanned cell to the spacing of floats


def breakpoints(roots: Sequence[Node], time: int, horizon: float, known: Iterable[float]) -> Floats:
    """0, `horizon`, the times `known`, and those at which `roots` change branch with `time`."""
    times, branches = {0.0, horizon, *known}, []
    for node in of_time_alone(roots, time):
        if node.op == "floor":
            branches.append(node)
        elif node.op == "interpolate" and isinstance(curve := node.args[0], Curve):
            # A table is read at t, or at t plus the start of a piece of the game.
            (start,) = substitute(node.args[1:], {time: 0.0})
            times.update(corner - start.value for corner in curve.corners)
        elif node.op in ("lt", "le", "min", "max"):
            gap = node.args[0] - node.args[1]
            (start,), (slope,) = substitute([gap], {time: 0.0}), derivative([gap], [time])
            if slope.is_constant and slope.value and not _has_steps(gap):
                times.add(-start.value / slope.value)
            else:
                branches.append(apply("le", *node.args))
    exact = np.array(sorted(t for t in times if 0 <= t <= horizon))
    if not branches:
        return exact
    changes = _changes(substitute(branches, {time: variable(0)}), exact)
    return merged(exact, np.append(changes, horizon))


def of_time_alone(roots: Sequence[Node], time: int) -> list[Node]:
    """The parts of `roots` that read no slot but `time`."""
    if time not in slots_read(roots):
        return []
    alone: dict[Node, bool] = {}
    for node in ordered(roots):
        alone[node] = node.value == time if node.op == "input" else all(map(alone.get, node.args))
    return [node for node, is_alone in alone.items() if is_alone]


def _has_steps(root: Node) -> bool:
    steps = ("floor", "lt", "le", "select", "interpolate")
    return any(node.op in steps for node in ordered([root]))


def _changes(branches: Sequence[Node], exact: Floats) -> Floats:
    """Bisect wherever any branch differs between two times, and follow both halves."""
    kernel, horizon = compile_kernel(branches), exact[-1]

    def differ(spans: Floats) -> Floats:
        taken = np.nan_to_num(evaluate(kernel, spans[..., None]))
        return spans[(taken[:, 0] != taken[:, 1]).any(axis=-1)]

    edges = np.union1d(exact, np.linspace(0, horizon, _SCANNED_CELLS + 1))
    spans = differ(np.column_stack([edges[:-1], edges[1:]]))
    for _ in range(_HALVINGS):
        if len(spans) > limits.SWITCHES:
            raise InputError(
                f"Formulas of t switch more than {limits.SWITCHES:,} times, which is the limit. "
                "Lengthen their period, or shorten the horizon."
            )
        starts, middles, ends = spans[:, 0], spans.mean(axis=1), spans[:, 1]
        spans = differ(np.column_stack([starts, middles, middles, ends]).reshape(-1, 2))
    found = np.array([float(f"{time:.14g}") for time in spans[:, 1]])  # 7, not 7.000000000000001
    return found[np.diff(found, prepend=-np.inf) > 1e-12 * horizon]
