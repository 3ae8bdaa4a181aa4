"""Read a replica's counts and outcomes off its events. Every engine reports through this.

An engine calls `begin`, hands its events to `observe` a log at a time, and lastly calls `observe`
with the horizon. Outcomes see every event, not just the recording times. A quantity that is linear
in the shares is followed by its increments; any other is evaluated between each two events.
"""

from typing import NamedTuple

import numpy as np

from abm.law.rates import Indices, outside_of
from abm.law.setup import Setup
from abm.law.timeline import Timeline, cell_at, set_time, timeline_of
from meanfield.arrays import Bools, Floats, Ints
from meanfield.dynamics.outcomes import level_to_beat, times_among
from meanfield.game.model import Measure, Model
from meanfield.results.recording import move_names
from meanfield.symbolic.calculus import gradient
from meanfield.symbolic.graph import Node, ordered, slots_read, substitute
from meanfield.symbolic.jit import inline, jit_in_place, jit_routine
from meanfield.symbolic.layout import pack
from meanfield.symbolic.native import Kernel, call, compile_kernel, evaluate
from meanfield.symbolic.pinned import pin
from meanfield.symbolic.routines import entry

# What is kept of each followed quantity. A minimum is the maximum of the negative.
MOST, WHEN, AREA = range(3)


class Log(NamedTuple):
    """Events in order of time: somebody went from a source to a target, by one of the moves."""

    times: Floats
    sources: Indices
    targets: Indices
    moves: Indices  # one past the game's last, for a move that an agent forced


def new_log(capacity: int) -> Log:
    return Log(np.zeros(capacity), *np.zeros((3, capacity), np.uint32))


class Observables(NamedTuple):
    """What to record. The followed quantities are numbered with the linear ones first."""

    times: Floats
    timeline: Timeline
    n: int
    weights: Floats  # of each state in each linear quantity
    steepest: Floats  # the most that one event adds to each linear quantity
    curved: Kernel  # the other quantities
    timed: bool  # whether those change between events
    until: Floats
    integrated: Bools
    columns: Indices  # of the tally, by move. The last takes all that need not be counted.
    outside: int  # as in the `Law`


class Observed(NamedTuple):
    """What has been recorded of a batch, and the state of the replica under way."""

    paths: Ints  # by replica, time and state
    tallies: Ints  # by replica, time and column: the moves until then
    figures: Floats  # by replica, followed quantity and column
    counts: Ints
    tally: Ints
    clock: Floats
    marks: Ints  # the next recording time, and the cell of the timeline
    spare_counts: Ints
    inputs: Floats
    outputs: Floats


class Observer:
    """Plans the recording of a setup, and turns a finished record into outcomes."""

    def __init__(self, setup: Setup) -> None:
        self._model = model = setup.model
        self._n, self._policy = setup.n, setup.policy
        finals = {name: m for name, m in model.measures.items() if m.statistic == "final"}
        self._finals = {name: compile_kernel([m.quantity]) for name, m in finals.items()}
        self._levels_to_beat = {
            name: level_to_beat(model, model.measures[name]) for name in times_among(setup.game)
        }
        asked = np.append(setup.times[:-1], model.horizon)
        counted = [m for m in model.measures.values() if m.statistic == "moves"]
        ends = [m.until for m in (*finals.values(), *counted)] + [m.since for m in counted]
        times = np.union1d(asked, ends)
        names = [model.moves[move].name for measure in counted for move in measure.moves]
        self._tallied = move_names(model) if setup.counts_moves else list(dict.fromkeys(names))
        self._asked = np.searchsorted(times, asked) if len(times) > len(asked) else slice(None)

        linear: dict[tuple, int] = {}
        curved: list[tuple[Node, float, bool]] = []
        self._followed: dict[str, tuple[bool, int, float]] = {}
        for name, measure in model.measures.items():
            if measure.statistic not in ("final", "moves"):
                quantity = _sign(measure) * measure.quantity
                rest = (measure.until, measure.statistic == "integral")
                if form := _linear_form(model, quantity):
                    row = linear.setdefault((form[1:], *rest), len(linear))
                    self._followed[name] = (True, row, form[0])
                else:
                    self._followed[name] = (False, len(curved), 0.0)
                    curved.append((quantity, *rest))
        weights = np.array([row[0] for row in linear], dtype=float).reshape(-1, len(model.space))
        self.curved = nodes = [row[0] for row in curved]
        self.observables = Observables(
            times,
            setup.planned(timeline_of),
            setup.n,
            weights,
            np.ptp(weights, axis=1),
            compile_kernel(nodes),
            bool(slots_read(nodes) - set(range(model.layout.shares, model.layout.values))),
            np.array([row[1] for row in (*linear, *curved)], dtype=float),
            np.array([row[2] for row in (*linear, *curved)], dtype=bool),
            _columns(model, self._tallied),
            outside_of(model),
        )

    def new_observed(self, replicas: int) -> Observed:
        plan, layout = self.observables, self._model.layout
        return Observed(
            np.empty((replicas, len(plan.times), layout.states), dtype=np.int64),
            np.empty((replicas, len(plan.times), len(self._tallied)), dtype=np.int64),
            np.empty((replicas, len(plan.until), 3)),
            np.zeros(layout.states, dtype=np.int64),
            np.zeros(len(self._tallied) + 1, dtype=np.int64),
            np.zeros(1),
            np.zeros(2, dtype=np.int64),
            np.zeros(layout.states, dtype=np.int64),
            np.zeros(layout.size),
            np.zeros(plan.curved.size),
        )

    def counts(self, observed: Observed) -> Ints:
        return observed.paths[:, self._asked]

    def moves(self, observed: Observed) -> Ints:
        return np.diff(observed.tallies[:, self._asked], axis=1)

    def outcomes(self, observed: Observed) -> dict[str, Floats]:
        return {name: self._outcome(name, observed) for name in self._model.measures}

    def _outcome(self, name: str, observed: Observed) -> Floats:
        measure = self._model.measures[name]
        if name in self._finals:
            counts = observed.paths[:, np.searchsorted(self.observables.times, measure.until)]
            controls = self._policy(measure.until)
            inputs = pack(self._model.layout, measure.until, counts / self._n, controls)
            return evaluate(self._finals[name], inputs)[:, 0]
        if measure.statistic == "moves":
            ends = np.searchsorted(self.observables.times, [measure.since, measure.until])
            columns = np.unique(self.observables.columns[list(measure.moves)])
            before, after = observed.tallies[:, ends][..., columns].sum(axis=2).T
            return (after - before) / self._n
        is_linear, row, offset = self._followed[name]
        followed = observed.figures[:, row if is_linear else len(self.observables.weights) + row]
        column = AREA if measure.statistic == "integral" else MOST
        figures = followed[:, column]
        if is_linear:
            figures = figures / self._n + offset * (measure.until if column == AREA else 1.0)
        if name in self._levels_to_beat:
            return np.where(figures > self._levels_to_beat[name], followed[:, WHEN], np.nan)
        return _sign(measure) * figures + 0.0


def _columns(model: Model, tallied: list[str]) -> Indices:
    columns = {name: column for column, name in enumerate(tallied)}
    by_move = [columns.get(move.name, len(columns)) for move in model.moves]
    return np.array([*by_move, len(columns)], dtype=np.uint32)


def _sign(measure: Measure) -> float:
    return -1.0 if measure.statistic in ("min", "argmin") else 1.0


def _linear_form(model: Model, quantity: Node) -> tuple[float, ...]:
    """The constant and the weight of each share, or nothing if `quantity` is not linear."""
    slots = range(model.layout.shares, model.layout.values)
    if model.space.source is not None:  # which has no weight then, as its share never changes
        (quantity,) = substitute([quantity], {slots[model.space.source]: 1.0})
    steps = any(node.op in ("lt", "le", "floor") for node in ordered([quantity]))
    form = substitute([quantity], dict.fromkeys(slots, 0.0)) + gradient(quantity, slots)
    is_linear = not steps and all(node.is_constant for node in form)
    return tuple(node.value for node in form) if is_linear else ()


@jit_in_place
def begin(plan: Observables, observed: Observed, replica: int, counts: Ints) -> None:
    """Start the row `replica` of what is observed from `counts`."""
    for state in range(len(counts)):
        observed.counts[state] = counts[state]
    for column in range(len(observed.tally)):
        observed.tally[column] = 0
    observed.clock[0] = 0.0
    observed.marks[0] = observed.marks[1] = 0
    for row in range(len(plan.until)):
        observed.figures[replica, row, MOST] = -np.inf
        observed.figures[replica, row, WHEN] = observed.figures[replica, row, AREA] = 0.0


def observe(
    plan: Observables, observed: Observed, replica: int, log: Log, events: int, time: float
) -> None:
    """Take in the first `events` of the log: all that happened since the last call, to `time`."""
    arguments = pin(plan), pin(observed), replica, pin(log), events, float(time)
    entry(read_log, *arguments)(*arguments)


@jit_routine
def read_log(
    plan: Observables, observed: Observed, replica: int, log: Log, events: int, time: float
) -> None:
    """`observe`, for compiled code. One machine code serves both, as the records are pinned."""
    for row in range(len(plan.weights)):
        if observed.clock[0] <= plan.until[row]:
            _follow_linear(plan, observed, replica, row, log, events, time)
    if plan.curved.size:
        _follow_curved(plan, observed, replica, log, events, time)
    counts, tally, event = observed.counts, observed.tally, 0
    while True:
        mark = observed.marks[0]
        due = mark < len(plan.times) and plan.times[mark] <= time
        limit = plan.times[mark] if due else np.inf
        while event < events and log.times[np.uint64(event)] <= limit:
            source = log.sources[np.uint64(event)]
            counts[source] -= source != plan.outside
            counts[log.targets[np.uint64(event)]] += 1
            if len(tally) > 1:
                tally[plan.columns[log.moves[np.uint64(event)]]] += 1
            event += 1
        if not due:
            break
        record(observed, replica)
    observed.clock[0] = time


@inline
def record(observed: Observed, replica: int) -> None:
    """Write down the counts and the tally at the recording time that is due."""
    mark = observed.marks[0]
    for state in range(len(observed.counts)):
        observed.paths[replica, mark, state] = observed.counts[state]
    for column in range(len(observed.tally) - 1):
        observed.tallies[replica, mark, column] = observed.tally[column]
    observed.marks[0] = mark + 1


@inline
def _follow_linear(
    plan: Observables,
    observed: Observed,
    replica: int,
    row: int,
    log: Log,
    events: int,
    time: float,
) -> None:
    weights, figures, until = (
        plan.weights[row],
        observed.figures[replica, row],
        plan.until[row],
    )
    level, since = 0.0, observed.clock[0]
    for state in range(len(weights)):
        level += weights[state] * observed.counts[state]
    while events and log.times[events - 1] > until:
        events -= 1
    if plan.integrated[row]:
        end = min(time, until)
        area = level * (end - since)
        for event in range(events):
            step = weights[log.targets[event]] - weights[log.sources[event]]
            area += step * (end - log.times[event])
        figures[AREA] += area
    elif level + events * plan.steepest[row] > figures[MOST]:
        most, best = level, -1
        for event in range(events):
            level += weights[log.targets[event]] - weights[log.sources[event]]
            best = event if level > most else best
            most = max(most, level)
        if most > figures[MOST]:
            figures[MOST], figures[WHEN] = most, since if best < 0 else log.times[best]


@inline
def _follow_curved(
    plan: Observables, observed: Observed, replica: int, log: Log, events: int, time: float
) -> None:
    timeline, counts, inputs = plan.timeline, observed.spare_counts, observed.inputs
    first, start = timeline.layout.shares, observed.clock[0]
    for state in range(len(counts)):
        counts[state] = observed.counts[state]
        inputs[first + state] = counts[state] / plan.n
    for event in range(events + 1):
        stop = log.times[event] if event < events else time
        while start < stop:
            cell = observed.marks[1] = cell_at(timeline, observed.marks[1], start)
            end = min(stop, timeline.edges[cell + 1]) if cell + 2 < len(timeline.edges) else stop
            _follow_stretch(plan, observed, replica, cell, start, end)
            start = end
        if event < events:
            source, target = log.sources[event], log.targets[event]
            counts[source] -= source != plan.outside
            counts[target] += 1
            inputs[first + source] = counts[source] / plan.n
            inputs[first + target] = counts[target] / plan.n


@inline
def _follow_stretch(
    plan: Observables, observed: Observed, replica: int, cell: int, start: float, end: float
) -> None:
    """Simpson's rule where the counts stand still; one point if that is as good."""
    span = end - start
    points = 3 if plan.timed and span > 1e-5 * plan.times[-1] else 1
    for point in range(points):
        # The ends are read from just inside, as a formula may jump there.
        through = 0.5 if points == 1 else min(max(point / 2, 1e-9), 1 - 1e-9)
        weight = 1.0 if points == 1 else (4 if point == 1 else 1) / 6
        set_time(plan.timeline, cell, start + through * span, observed.inputs)
        call(plan.curved, observed.inputs, observed.outputs)
        for number in range(plan.curved.size):
            row, level = len(plan.weights) + number, observed.outputs[number]
            if start < plan.until[row]:
                figures = observed.figures[replica, row]
                figures[AREA] += weight * span * level
                if level > figures[MOST]:
                    figures[MOST], figures[WHEN] = level, start + point / 2 * span
                elif np.isnan(level):
                    figures[MOST] = figures[WHEN] = np.nan
