"""The focal agent's expected payoff along one realised path of the others.

Given that path, its own jumps are a Markov chain with known rates, so they need no sampling:

    −dV_s/dt = r_s + Σ rate·(lump + V_target − V_s) − discount·V_s.

Each cell takes one Runge–Kutta step, which reads the path at the cell's start, middle and end.
Every deviation meets the same path, and what is left of the noise is that of the path alone.
"""

import threading
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from meanfield.arrays import Floats, Ints
from meanfield.dynamics.equations import chooser_for, per_model, terminal_values, value_slopes
from meanfield.game.model import Model
from meanfield.numerics.argmax import Chooser, search_of, workspace
from meanfield.numerics.runge_kutta import (
    REPEATED_TIME,
    STAGES,
    add_stage,
    offset_of,
    set_stage,
)
from meanfield.symbolic.graph import ZERO, Node, apply
from meanfield.symbolic.jit import inline, jit_in_place
from meanfield.symbolic.layout import Layout
from meanfield.symbolic.native import Kernel, call
from meanfield.symbolic.routines import Routine, invoke

_LONGEST_STEP = 0.7  # in units of the fastest mean waiting time
_MOST_STEPS = 1024


class ValueEquation(NamedTuple):
    layout: Layout
    slopes: Kernel
    terminal: Kernel
    chooser: Chooser
    search: Routine
    work: Floats
    inputs: Floats
    rows: Floats  # three, each with room for the slopes


class Schedule(NamedTuple):
    """What is the same in every replica, by cell and by point (start, middle, end) within it."""

    times: Floats
    crowd: Floats


def value_equation(model: Model) -> ValueEquation:
    """Each thread has its own, for the scratch. A real deviator asks for it after every event."""
    kept = vars(_by_thread(model))
    return kept.get("equation") or kept.setdefault("equation", _new_equation(model))


@per_model
def _by_thread(model: Model) -> threading.local:
    return threading.local()


def _new_equation(model: Model) -> ValueEquation:
    chooser = chooser_for(model)
    kernels = model.kernel(_slopes), model.kernel(terminal_values)
    layout = model.layout
    scratch = workspace(chooser), np.zeros(layout.size), np.zeros((3, layout.states + 1))
    return ValueEquation(
        layout, *kernels, chooser, search_of(chooser, locally=chooser.concave), *scratch
    )


def _slopes(model: Model) -> list[Node]:
    """−dV/dt for each state, and last the fastest rate at which any value relaxes."""
    leaving = [ZERO + model.discount] * model.layout.states
    for move, rate in zip(model.moves, model.formulas.rates, strict=True):
        leaving[move.source] += ZERO if move.is_arrival else rate
    return [*value_slopes(model), reduce(partial(apply, "max"), leaving)]


def follow(
    equation: ValueEquation, schedule: Schedule, shares: Floats, plans: list[Floats], guess: Floats
) -> tuple[Floats, Floats]:
    """The values at time 0 under each plan, and the clairvoyant's at every edge of a cell.

    `shares` has a row for each edge and each middle. A plan is indexed as `schedule.crowd` is. The
    clairvoyant's search for its best controls starts from `guess`.
    """
    trace = np.empty((len(schedule.times) + 1, equation.layout.states))
    values = np.empty((len(plans), equation.layout.states))
    # By cell, as a queue that empties makes only some cells stiff.
    steps = np.ones(len(schedule.times), dtype=np.int64)
    while True:  # all take the same steps, so that their errors cancel in a gain
        stiffness = np.zeros(len(steps))
        for row, plan in enumerate(plans):
            _integrate(equation, schedule, shares, plan, False, steps, trace, stiffness)
            values[row] = trace[0]
        _integrate(equation, schedule, shares, guess, True, steps, trace, stiffness)
        if not (stiff := stiffness > _LONGEST_STEP).any():
            return values, trace
        if (needed := steps * stiffness / _LONGEST_STEP).max() > _MOST_STEPS:
            return np.full_like(values, np.nan), np.full_like(trace, np.nan)
        steps[stiff] = needed[stiff] + 1


def react(
    equation: ValueEquation, schedule: Schedule, shares: Floats, values: Floats, guess: Floats
) -> Floats:
    """The plan of an agent who, at each moment, answers the shares of that moment alone."""
    plan = guess.copy()
    _react(equation, schedule, shares, values, plan)
    return plan


@jit_in_place
def _react(
    equation: ValueEquation, schedule: Schedule, shares: Floats, values: Floats, plan: Floats
) -> None:
    layout, inputs = equation.layout, equation.inputs
    for cell in range(len(plan)):
        for point in range(3):
            _load(layout, schedule, shares, plan, cell, point / 2, inputs)
            for state in range(layout.states):
                inputs[layout.values + state] = values[2 * cell + point, state]
            _optimise(equation, inputs)
            for decision in range(layout.decisions):
                plan[cell, point, decision] = inputs[layout.own + decision]


@inline
def _optimise(equation: ValueEquation, inputs: Floats) -> None:
    invoke(equation.search, (equation.chooser, inputs, equation.work))


@jit_in_place
def _integrate(
    equation: ValueEquation,
    schedule: Schedule,
    shares: Floats,
    plan: Floats,
    clairvoyant: bool,
    by_cell: Ints,
    trace: Floats,
    stiffness: Floats,
) -> None:
    """Fill `trace` from the horizon back, in so many steps `by_cell`.

    Raise each cell's `stiffness` to the largest product of a rate and a step.
    """
    layout, cells = equation.layout, len(plan)
    inputs, slopes = equation.inputs, equation.rows[0]
    values, change = equation.rows[1, : layout.states], equation.rows[2, : layout.states]
    _load(layout, schedule, shares, plan, cells - 1, 1.0, inputs)
    call(equation.terminal, inputs, values)
    for state in range(layout.states):
        trace[cells, state] = values[state]
    for cell in range(cells - 1, -1, -1):
        steps = by_cell[cell]
        length = (schedule.times[cell, 2] - schedule.times[cell, 0]) / steps
        for step in range(steps, 0, -1):
            for stage in range(STAGES):
                if stage != REPEATED_TIME:
                    through = (step - offset_of(stage)) / steps
                    _load(layout, schedule, shares, plan, cell, through, inputs)
                set_stage(stage, length, values, slopes, inputs[layout.values :])
                if clairvoyant:
                    _optimise(equation, inputs)
                call(equation.slopes, inputs, slopes)
                add_stage(stage, length, slopes, change)
                stiffness[cell] = max(stiffness[cell], length * slopes[layout.states])
            for state in range(layout.states):
                values[state] += change[state]
        for state in range(layout.states):
            trace[cell, state] = values[state]


@inline
def _load(
    layout: Layout,
    schedule: Schedule,
    shares: Floats,
    plan: Floats,
    cell: int,
    position: float,
    inputs: Floats,
) -> None:
    """Set all inputs but the values, at `position` from 0 to 1 within `cell`."""
    point = 0 if position < 0.5 else 1
    later = 2 * position - point
    row, earlier = 2 * cell + point, 1 - later
    inputs[layout.foresight] = 1.0
    inputs[layout.time] = (
        earlier * schedule.times[cell, point] + later * schedule.times[cell, point + 1]
    )
    for state in range(layout.states):
        inputs[layout.shares + state] = (
            earlier * shares[row, state] + later * shares[row + 1, state]
        )
    for d in range(layout.decisions):
        crowd = (
            earlier * schedule.crowd[cell, point, d] + later * schedule.crowd[cell, point + 1, d]
        )
        inputs[layout.crowd + d] = crowd
        inputs[layout.own + d] = earlier * plan[cell, point, d] + later * plan[cell, point + 1, d]
