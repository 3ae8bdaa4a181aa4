"""Keep each agent's view of its neighbours through a replica, and what it earns there.

Both engines tell `note_move` of every move. It costs O(degree), since the neighbours' views change.

An agent's account holds its payoff, less what one who had always had its present view would have
earned. That is read over pieces of at most one cell of the timeline, as a straight line through
Gauss's two points.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.law.graph_sight import Sight, inner_setup, seeing_slots, sight_of
from abm.law.graphs import NOBODY, Adjacency, Placement, States
from abm.law.observer import Log, Observer, begin, new_log, observe
from abm.law.records import OWN_OUTCOME
from abm.law.setup import Setup
from abm.law.timeline import blossom, cell_at, position, set_time
from meanfield.arrays import Floats, Ints
from meanfield.networks.static.views import SOURCE_WEIGHT
from meanfield.symbolic.graph import slots_read
from meanfield.symbolic.jit import inline, jit_in_place
from meanfield.symbolic.native import call, evaluate

_OPENED, _CLOSES = range(2)  # the ends of a piece
_CELL, _EVENTS, _LOGGED = range(3)  # the marks
_EARNED, _LEVEL, _SLOPE = range(3)  # of each view, at the start of the piece
_GAUSS = 0.5 - 0.5 / 3**0.5
_LOG_CAPACITY = 1 << 14


class Watch(NamedTuple):
    """One replica."""

    sight: Sight
    adjacency: Adjacency
    states: States
    seen: NDArray[np.int32]  # by node and kind, with a last column for the spent
    views: NDArray[np.int32]
    counts: Ints  # by state of the rewritten game
    accounts: Floats
    pay: Floats
    piece: Floats
    marks: Ints
    inputs: Floats
    outputs: Floats
    log: Log  # of the changes of view; empty unless an outcome needs them
    bystander: int
    reach: int  # the most views that one move changes


class Watched:
    """A replica's `watch`, with its payoffs and the outcomes that read what agents play."""

    def __init__(self, setup: Setup, placement: Placement) -> None:
        self._sight = sight = setup.planned(sight_of)
        self._names = setup.planned(_outcomes_of_views)
        nodes, layout = len(placement.states), sight.timeline.layout
        reach = 1 + int(np.diff(placement.adjacency.firsts).max())
        self.watch = watch = Watch(
            sight=sight,
            adjacency=placement.adjacency,
            states=placement.states.copy(),
            seen=np.zeros((nodes, sight.counts.shape[1] + 1), np.int32),
            views=np.zeros(nodes, np.int32),
            counts=np.zeros(layout.states, np.int64),
            accounts=np.zeros(nodes),
            pay=np.zeros((3, layout.states)),
            piece=np.zeros(2),
            marks=np.zeros(3, np.int64),
            inputs=np.zeros(layout.size),
            outputs=np.zeros(max(layout.states, sight.parts.size)),
            log=new_log((_LOG_CAPACITY + reach) * bool(self._names)),
            bystander=placement.bystander,
            reach=reach,
        )
        watch.inputs[layout.agent_weight] = sight.agent_weight
        _look_around(watch)
        self._players = np.arange(nodes) != placement.bystander
        self._focal = self._players & (placement.states == setup.model.focal)
        if self._names:
            self._observer = setup.planned(inner_setup).planned(Observer)
            self._observed = self._observer.new_observed(1)
            counts = np.bincount(watch.views[self._players], minlength=layout.states)
            begin(self._observer.observables, self._observed, 0, counts)

    def flush(self, time: float) -> None:
        """Empty the log, which holds all up to `time`."""
        if self._names:
            plan, watch = self._observer.observables, self.watch
            observe(plan, self._observed, 0, watch.log, int(watch.marks[_LOGGED]), time)
            watch.marks[_LOGGED] = 0

    def earned(self, time: float) -> Floats:
        """By view, what is to be added to an account at `time`."""
        watch = self.watch
        pay_until(watch, time)
        span = time - watch.piece[_OPENED]
        earned = watch.pay[_EARNED] + span * (watch.pay[_LEVEL] + span / 2 * watch.pay[_SLOPE])
        if time == self._sight.timeline.edges[-1]:
            earned += np.where(
                watch.counts > 0, evaluate(self._sight.terminal, self.inputs(time)), 0
            )
        return earned

    def inputs(self, time: float) -> Floats:
        pay_until(self.watch, time)
        _load_all(self.watch, time)
        return self.watch.inputs

    def payoffs(self) -> tuple[float, float]:
        """At the horizon: of those who started in the focal state, and of everybody."""
        paid = self.watch.accounts + self.earned(self._sight.timeline.edges[-1])[self.watch.views]
        return paid[self._focal].sum(), paid[self._players].sum()

    def extras(self, time: float) -> dict[str, np.ndarray]:
        if not self._names or time < self._sight.timeline.edges[-1]:
            return {}
        self.flush(time)
        found = self._observer.outcomes(self._observed)
        return {OWN_OUTCOME + name: np.array(found[name][0]) for name in self._names}


def _outcomes_of_views(setup: Setup) -> list[str]:
    seeing, measures = seeing_slots(setup), setup.model.measures.items()
    return [
        name
        for name, one in measures
        if one.statistic != "moves" and not slots_read([one.quantity]).isdisjoint(seeing)
    ]


@jit_in_place
def _look_around(watch: Watch) -> None:
    firsts, neighbours = watch.adjacency
    for node in range(len(watch.states)):
        for slot in range(firsts[node], firsts[node + 1]):
            watch.seen[node, watch.sight.kinds[watch.states[neighbours[slot]]]] += 1
        watch.views[node] = view = _view_of(watch, node)
        watch.counts[view] += 1
    _open_piece(watch, 0.0)


@inline
def _view_of(watch: Watch, node: int) -> int:
    """The view with the node's counts. If they are merged or an edge is lost, `Views.nearest`."""
    sight, state = watch.sight, watch.states[node]
    low, high, kinds = sight.spans[state, 0], sight.spans[state, 1], sight.counts.shape[1]
    if high - low == 1:
        return low
    while low < high:
        middle, order = (low + high) // 2, 0
        for kind in range(kinds):
            if order == 0:
                order = sight.counts[middle, kind] - watch.seen[node, kind]
        if order == 0:
            return middle
        low, high = (middle + 1, high) if order < 0 else (low, middle)
    least = np.inf
    for view in range(sight.spans[state, 0], sight.spans[state, 1]):
        distance = 0.0
        for kind in range(kinds):
            gap, seen = (
                abs(sight.counts[view, kind] - watch.seen[node, kind]),
                watch.seen[node, kind],
            )
            distance += gap / (1 + seen) * (SOURCE_WEIGHT if kind >= sight.first_source else 1)
        if distance < least:
            low, least = view, distance
    return low


@inline
def has_room(watch: Watch) -> bool:
    """Whether the log can take another move."""
    return len(watch.log.times) == 0 or watch.marks[_LOGGED] + watch.reach <= len(watch.log.times)


@jit_in_place
def rate_in_view(watch: Watch, time: float, part: int, node: int, link: int, cause: int) -> float:
    """A part for `node`. Along an edge, the `link` for it times the `part` for the `cause`."""
    sight, views = watch.sight, watch.views
    _load(watch, time, node, cause)
    call(sight.parts, watch.inputs, watch.outputs)
    if cause == NOBODY:
        return watch.outputs[sight.outputs[part] + views[node]]
    given = watch.outputs[sight.outputs[part] + views[cause]]
    return given * watch.outputs[sight.outputs[link] + views[node]]


@jit_in_place
def note_move(watch: Watch, time: float, node: int, target: int, move: int) -> None:
    """`move` is negative for one that the agent forces on itself, which pays no lump."""
    sight, (firsts, neighbours) = watch.sight, watch.adjacency
    pay_until(watch, time)
    if move >= 0:
        place = sight.outputs[move] + watch.views[node]
        lump = sight.fixed_lumps[place]
        if np.isnan(lump):
            _load(watch, time, node, NOBODY)
            call(sight.lumps, watch.inputs, watch.outputs)
            lump = watch.outputs[place]
        watch.accounts[node] += lump
    old, new = sight.kinds[watch.states[node]], sight.kinds[target]
    watch.states[node] = target
    _look_again(watch, time, node)
    if old != new:
        for slot in range(firsts[node], firsts[node + 1]):
            other = int(neighbours[slot])
            watch.seen[other, old] -= 1
            watch.seen[other, new] += 1
            _look_again(watch, time, other)
    watch.marks[_EVENTS] += 1
    if watch.marks[_EVENTS] >= sight.events_a_piece:
        _open_piece(watch, time)


@inline
def _look_again(watch: Watch, time: float, node: int) -> None:
    old, new = watch.views[node], _view_of(watch, node)
    if old == new:
        return
    watch.accounts[node] += _earned(watch, time, old) - _earned(watch, time, new)
    watch.views[node] = new
    watch.counts[old] -= 1
    watch.counts[new] += 1
    if len(watch.log.times) and node != watch.bystander:
        log, logged = watch.log, watch.marks[_LOGGED]
        log.times[logged], log.sources[logged], log.targets[logged] = time, old, new
        watch.marks[_LOGGED] = logged + 1


@inline
def _earned(watch: Watch, time: float, view: int) -> float:
    pay, span = watch.pay, time - watch.piece[_OPENED]
    return pay[_EARNED, view] + span * (pay[_LEVEL, view] + span / 2 * pay[_SLOPE, view])


@jit_in_place
def pay_until(watch: Watch, time: float) -> None:
    """Go on to the piece that holds `time`."""
    while watch.piece[_CLOSES] <= time and watch.piece[_CLOSES] < watch.sight.timeline.edges[-1]:
        _open_piece(watch, watch.piece[_CLOSES])


@jit_in_place
def _open_piece(watch: Watch, time: float) -> None:
    sight, pay, outputs = watch.sight, watch.pay, watch.outputs
    for view in range(len(sight.counts)):
        pay[_EARNED, view] = _earned(watch, time, view)
    cell = watch.marks[_CELL] = cell_at(sight.timeline, watch.marks[_CELL], time)
    watch.piece[_OPENED], watch.piece[_CLOSES] = time, sight.timeline.edges[cell + 1]
    watch.marks[_EVENTS], span = 0, watch.piece[_CLOSES] - time
    for point in range(2):
        _load_all(watch, time + span * (1 - _GAUSS if point else _GAUSS))
        call(sight.rewards, watch.inputs, outputs)
        for view in range(len(sight.counts)):
            # The reward of an empty view may be undefined.
            reward = outputs[view] if watch.counts[view] or np.isfinite(outputs[view]) else 0.0
            rise = (reward - pay[_LEVEL, view]) / (1 - 2 * _GAUSS) if point else 0.0
            pay[_SLOPE, view] = rise / span if span else 0.0
            pay[_LEVEL, view] = pay[_LEVEL, view] - _GAUSS * rise if point else reward


@jit_in_place
def _load_all(watch: Watch, time: float) -> None:
    timeline = watch.sight.timeline
    set_time(timeline, watch.marks[_CELL], time, watch.inputs)
    for view in range(len(watch.counts)):
        watch.inputs[timeline.layout.shares + view] = watch.counts[view] * watch.sight.agent_weight


@inline
def _load(watch: Watch, time: float, node: int, other: int) -> None:
    """Write what the formulas of these two nodes read into the inputs."""
    sight, timeline = watch.sight, watch.sight.timeline
    pay_until(watch, time)
    if sight.reads_others:
        _load_all(watch, time)
        return
    cell, watch.inputs[timeline.layout.time] = watch.marks[_CELL], time
    u = position(timeline, cell, time)
    for end in range(1 if other == NOBODY else 2):
        view = watch.views[node]
        if end:
            view = watch.views[other]
        for control in range(sight.decisions.shape[1]):
            decision = sight.decisions[view, control]
            if decision >= 0:
                watch.inputs[timeline.layout.crowd + decision] = blossom(
                    timeline, cell, decision, u, u
                )
