"""Maximise every decision's objective over its interval, all decisions in lockstep.

One call of a kernel gives every objective, so the cost is linear in the size of the game. A scan
over Chebyshev points finds the two highest peaks, and Newton's method, kept within a bracket, the
top of each. Controls that share a state take turns (coordinate ascent).

A tie goes to the lowest control, and an objective that is NaN loses to any number.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from meanfield.arrays import Floats, Ints
from meanfield.symbolic.calculus import derivative, is_separable
from meanfield.symbolic.graph import Node
from meanfield.symbolic.jit import inline, jit_in_place, jit_routine
from meanfield.symbolic.native import Kernel, call, compile_kernel
from meanfield.symbolic.routines import Routine, invoke, routine

# Utilities are often infinitely steep at a bound, so slopes are taken this far inside.
_INSET = 1e-13
_MOST_STEPS = 120
_MOST_ROUNDS = 200

# The blocks of the workspace, each with a number for every decision. Kernels write to the first.
_HEIGHT, _SLOPE, _BEND, _LOW, _HIGH, _LEFT, _RIGHT, _BUSY = range(8)
_LAST_HEIGHT, _RISING, _BEFORE, _KEPT, _KEPT_HEIGHT = range(8, 13)
_PEAK, _PEAK_HEIGHT, _BLOCKS = 13, 15, 17  # two blocks each: the scan's highest peak and the next


class Chooser(NamedTuple):
    """What `choose` and `improve` need to know of a game."""

    objective: Kernel  # for each decision
    shape: Kernel  # the objectives, then their slopes, then their second derivatives
    bounds: Kernel  # the lower bounds, then the upper
    turn: Ints  # decisions with the same turn do not read each other's `own` slots
    turns: int
    own: int  # the first of the slots that are chosen
    scan: Floats  # from 0 to 1
    concave: bool  # a local climb was seen to be enough
    coupled: bool  # the best of one control may depend on another of the same agent's


def scan_points(count: int) -> Floats:
    return (1 - np.cos(np.linspace(0, np.pi, count))) / 2


def slopes_of(objectives: Sequence[Node], turn: Ints, own: int) -> list[Node]:
    """The derivative of each objective by its own decision."""
    slopes = list(objectives)
    for now in set(turn.tolist()):
        members = np.flatnonzero(turn == now).tolist()
        found = derivative([objectives[d] for d in members], [own + d for d in members])
        for decision, slope in zip(members, found, strict=True):
            slopes[decision] = slope
    return slopes


def make_chooser(objectives: Sequence[Node], bounds: Kernel, turn: Ints, own: int) -> Chooser:
    slopes = slopes_of(objectives, turn, own)
    shape = compile_kernel([*objectives, *slopes, *slopes_of(slopes, turn, own)])
    turns = int(turn.max(initial=0)) + 1
    coupled = turns > 1 and not is_separable(objectives, range(own, own + len(turn)))
    objective = compile_kernel(objectives)
    return Chooser(objective, shape, bounds, turn, turns, own, scan_points(17), False, coupled)


def workspace(chooser: Chooser) -> Floats:
    return np.zeros(_BLOCKS * len(chooser.turn))


@jit_routine
def choose(chooser: Chooser, inputs: Floats, work: Floats) -> None:
    """Write the best controls into the `own` slots of `inputs`."""
    n, own = len(chooser.turn), chooser.own
    _read_bounds(chooser, inputs, work)
    # Coordinate ascent can stall in a corner, so coupled controls set out from three places.
    for attempt in range(3 if chooser.coupled else 1):
        for d in range(n):
            inputs[own + d] = _between(work, n, d, (attempt + 1) % 3 / 2)
        _ascend(chooser, inputs, work, np.True_)
        if not chooser.coupled:
            return
        call(chooser.objective, inputs, work)
        for d in range(n):
            kept = work[_KEPT_HEIGHT * n + d]
            if attempt == 0 or work[d] > kept + 1e-14 * abs(kept) or not kept > -np.inf:
                work[_KEPT * n + d], work[_KEPT_HEIGHT * n + d] = inputs[own + d], work[d]
    for d in range(n):
        inputs[own + d] = work[_KEPT * n + d]


@jit_routine
def improve(chooser: Chooser, inputs: Floats, work: Floats) -> None:
    """Climb from the controls in the `own` slots to the nearest maximum."""
    _read_bounds(chooser, inputs, work)
    _ascend(chooser, inputs, work, np.False_)


def choose_all(chooser: Chooser, rows: Floats, *, locally: bool = False) -> None:
    """`choose`, or `improve`, in every vector along the last axis of the contiguous `rows`."""
    search = search_of(chooser, locally=locally)
    _choose_rows(search, chooser, rows.reshape(-1, rows.shape[-1]), workspace(chooser))


def search_of(chooser: Chooser, *, locally: bool) -> Routine:
    """`choose`, or `improve`, for compiled code to `invoke` without compiling it again."""
    vector = np.empty(0)
    return routine(improve if locally else choose, chooser, vector, vector)


@jit_in_place
def _choose_rows(search: Routine, chooser: Chooser, rows: Floats, work: Floats) -> None:
    for row in range(len(rows)):
        invoke(search, (chooser, rows[row], work))


@inline
def _read_bounds(chooser: Chooser, inputs: Floats, work: Floats) -> None:
    n = len(chooser.turn)
    call(chooser.bounds, inputs, work)
    for d in range(2 * n):
        work[_LOW * n + d] = work[d]


@inline
def _between(work: Floats, n: int, d: int, fraction: float) -> float:
    low, high = work[_LOW * n + d], work[_HIGH * n + d]
    return high if fraction == 1 else low + fraction * (high - low)


@inline
def _ascend(chooser: Chooser, inputs: Floats, work: Floats, scanning: np.bool_) -> None:
    """`scanning` is NumPy's kind of bool, as Numba would compile a copy for each of Python's."""
    n, own = len(chooser.turn), chooser.own
    for _ in range(_MOST_ROUNDS):
        for d in range(n):
            work[_BEFORE * n + d] = inputs[own + d]
            work[_LEFT * n + d], work[_RIGHT * n + d] = work[_LOW * n + d], work[_HIGH * n + d]
        for turn in range(chooser.turns):
            for peak in range(_scan(chooser, inputs, work, turn) if scanning else 1):
                if scanning:
                    _go_to_peak(chooser, inputs, work, turn, peak)
                _climb(chooser, inputs, work, turn)
                if scanning:
                    _keep_the_higher(chooser, inputs, work, turn, peak)
        moved = False
        for d in range(n):
            span = work[_HIGH * n + d] - work[_LOW * n + d]
            moved |= abs(inputs[own + d] - work[_BEFORE * n + d]) > 1e-12 * span
        if not (chooser.coupled and moved):
            return


@inline
def _scan(chooser: Chooser, inputs: Floats, work: Floats, turn: int) -> int:
    """Note the two highest peaks among the scan's points. Return 2 if any decision has two."""
    n, own, scan, peaks = len(chooser.turn), chooser.own, chooser.scan, 1
    for d in range(n):
        work[_PEAK * n + d] = work[(_PEAK + 1) * n + d] = work[_RISING * n + d] = 0
        work[_PEAK_HEIGHT * n + d] = work[(_PEAK_HEIGHT + 1) * n + d] = -np.inf
        work[_LAST_HEIGHT * n + d] = -np.inf
    for point in range(len(scan) + 1):  # one step past the end, where every objective falls
        if point < len(scan):
            for d in range(n):
                if chooser.turn[d] == turn:
                    inputs[own + d] = _between(work, n, d, scan[point])
            call(chooser.objective, inputs, work)
        for d in range(n):
            height = work[d] if point < len(scan) and work[d] > -np.inf else -np.inf
            last = work[_LAST_HEIGHT * n + d]
            if work[_RISING * n + d] and height <= last and chooser.turn[d] == turn:
                peaks = 2 if work[_PEAK_HEIGHT * n + d] > -np.inf else peaks
                _rank_peak(work, n, d, point - 1, last)
            work[_RISING * n + d], work[_LAST_HEIGHT * n + d] = height > last, height
    return peaks


@inline
def _rank_peak(work: Floats, n: int, d: int, point: int, height: float) -> None:
    first, first_height = _PEAK * n + d, _PEAK_HEIGHT * n + d
    if height > work[first_height]:
        work[first + n], work[first_height + n] = work[first], work[first_height]
        work[first], work[first_height] = point, height
    elif height > work[first_height + n]:
        work[first + n], work[first_height + n] = point, height


@inline
def _go_to_peak(chooser: Chooser, inputs: Floats, work: Floats, turn: int, peak: int) -> None:
    """Move to a peak of the scan, and bracket it by its neighbours."""
    n, own, scan = len(chooser.turn), chooser.own, chooser.scan
    for d in range(n):
        if chooser.turn[d] == turn:
            point = int(work[(_PEAK + peak) * n + d])
            work[_LEFT * n + d] = _between(work, n, d, scan[max(point - 1, 0)])
            work[_RIGHT * n + d] = _between(work, n, d, scan[min(point + 1, len(scan) - 1)])
            inputs[own + d] = work[(_PEAK + peak) * n + d] = _between(work, n, d, scan[point])


@inline
def _keep_the_higher(chooser: Chooser, inputs: Floats, work: Floats, turn: int, peak: int) -> None:
    """After a climb, move to the highest place so far, which the first peak's blocks hold."""
    n, own = len(chooser.turn), chooser.own
    call(chooser.objective, inputs, work)
    for d in range(n):
        if chooser.turn[d] == turn:
            best = work[_PEAK_HEIGHT * n + d]
            # A climb can be misled by a jump in the objective, and a rival must win clearly.
            margin = 1e-13 * abs(best)
            if (work[d] > best + margin) if peak else (work[d] >= best - margin):
                work[_PEAK * n + d], work[_PEAK_HEIGHT * n + d] = inputs[own + d], work[d]
            inputs[own + d] = work[_PEAK * n + d]


@inline
def _climb(chooser: Chooser, inputs: Floats, work: Floats, turn: int) -> None:
    n, own = len(chooser.turn), chooser.own
    for d in range(n):
        work[_BUSY * n + d] = chooser.turn[d] == turn
        if chooser.turn[d] == turn:
            first, last = _inside(work, n, d)
            inputs[own + d] = min(max(inputs[own + d], first), last)
    for _ in range(_MOST_STEPS):
        call(chooser.shape, inputs, work)
        busy = False
        for d in range(n):
            if work[_BUSY * n + d]:
                inputs[own + d], going = _step(work, n, d, inputs[own + d])
                work[_BUSY * n + d] = going
                busy |= going
        if not busy:
            return


@inline
def _inside(work: Floats, n: int, d: int) -> tuple[float, float]:
    low, high = work[_LOW * n + d], work[_HIGH * n + d]
    inset = min(_INSET * max(abs(low), abs(high)), (high - low) / 2)
    return low + inset, high - inset


@inline
def _step(work: Floats, n: int, d: int, here: float) -> tuple[float, bool]:
    """The next point to try for one decision, and whether to go on from it."""
    low, high = work[_LOW * n + d], work[_HIGH * n + d]
    first, last = _inside(work, n, d)
    slope, bend = work[_SLOPE * n + d], work[_BEND * n + d]
    if np.isnan(slope):  # outside the objective's domain: make for the larger part of the bracket
        slope = work[_LEFT * n + d] + work[_RIGHT * n + d] - 2 * here
        bend = 0.0
    if here <= first and slope <= 0:
        return low, False
    if here >= last and slope >= 0:
        return high, False
    if slope == 0:
        return here, False
    work[(_LEFT if slope > 0 else _RIGHT) * n + d] = here
    left, right = work[_LEFT * n + d], work[_RIGHT * n + d]
    if bend < 0:
        newton = here - slope / bend
        if abs(newton - here) <= 1e-7 * min(here - low, high - here):
            return newton, False
        if left < newton < right:
            return min(max(newton, first), last), True
    if slope > 0 and right == high:
        return (last if bend >= 0 or right - left < 0.1 * (high - low) else (here + high) / 2), True
    if slope < 0 and left == low:
        return (first if bend >= 0 or right - left < 0.1 * (high - low) else (here + low) / 2), True
    return (left + right) / 2, right - left > first - low
