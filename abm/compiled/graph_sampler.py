"""Draw the events on a fixed graph exactly, by thinning.

No node keeps a rate of its own, so nothing is updated along its edges when it changes. Instead each
source sends candidates down its edges at a rate that bounds what any neighbour could receive, and
the neighbour accepts one with the ratio of the true rate to that bound (Cota and Ferreira's phantom
events, with time-varying rates). A candidate costs the same whatever N and the degree are, and an
agent that is a source for a while sends O(degree) of them.

The bounds come from interval arithmetic and hold over a window: one cell of the timeline, and a box
of counts. A window's size changes the cost, not the law. Within one, candidates come as if each
count stood at its ceiling, so they do not depend on the events and can be drawn in blocks.
"""

import math
from typing import NamedTuple

import numpy as np

from abm.compiled.search import last_passed, new_thresholds
from abm.law.channels import ALONE, Channels
from abm.law.graph_watch import Watch, has_room, note_move, rate_in_view
from abm.law.graphs import NOBODY, Adjacency, Placement, States
from abm.law.observer import Log, new_log
from abm.law.rates import ROUNDING, Indices, Law, new_inputs, read_rates, set_share_range
from abm.law.streams import Words, exponential, load, store, uniform
from abm.law.timeline import cell_at, set_span
from meanfield.arrays import Floats, Ints
from meanfield.symbolic.jit import inline, jit_in_place
from meanfield.symbolic.native import call

CELL, SHRINK, STEPS, BAD_PART = range(4)  # the marks of a chain

_SMALLEST = 40  # halvings of a window, after which nothing changes within it
_PATIENCE = 64  # candidates in a window that its bounds wrongly let through
_STEPS_A_CALL = 1 << 21
_FIRST_BLOCK, _BLOCK = 4, 64  # blocks grow, so that a window that ends early wastes little
_ENDS_IN_CACHE = 100_000
_PHANTOM, _REFUSED = -1, -2  # in place of a move


class Events(NamedTuple):
    """A log, with the node of each event, and the neighbour who caused it."""

    log: Log
    nodes: Ints
    causes: Ints


def new_events(capacity: int) -> Events:
    nodes, causes = np.zeros((2, capacity), np.int64)
    return Events(new_log(capacity), nodes, causes)


class Block(NamedTuple):
    """Candidates that are drawn and not yet settled."""

    times: Floats
    draws: Floats  # which edge
    levels: Floats  # whether it is accepted
    channels: Ints
    states: Ints
    ranks: Ints  # among the members of the state
    scratch: Ints


class Chain(NamedTuple):
    """A replica under way."""

    counts: Ints
    states: States
    members: Indices  # the nodes in each active state, in any order, from `rooms[state]` on
    rooms: Ints
    places: Indices  # where each node is in `members`
    slots: Ints  # by state: at least as many as any node in it has neighbours
    rng: Words
    clock: Floats
    marks: Ints
    floors: Ints
    ceilings: Ints
    box: Floats
    bounds: Floats  # of each part: the lowest, and then the highest
    inputs: Floats
    parts: Floats
    most_received: Floats  # by term: the most that any state's links add up to
    totals: Floats  # the rate of candidates of all earlier channels
    block: Block


def new_chain(law: Law, channels: Channels, placement: Placement, slots: Ints, rng: Words) -> Chain:
    """`slots` is by degree class. A bystander gets a state of its own, in which nothing happens."""
    size, kinds = len(law.bystanders), np.arange(len(law.bystanders)) % len(slots)
    states = placement.states.copy()
    if placement.bystander != NOBODY:
        states[placement.bystander] = size
    counts = np.bincount(states, minlength=size + 1)[:size]
    room = counts.reshape(-1, len(slots)).sum(axis=0)[kinds] * channels.active[:size]
    chain = Chain(
        counts=counts,
        states=states,
        members=np.zeros(room.sum() + 1, np.uint32),
        rooms=np.cumsum(room) - room,
        places=np.empty(len(states), np.uint32),
        slots=slots[kinds],
        rng=rng,
        clock=np.zeros(1),
        marks=np.array([0, 0, 0, -1]),
        floors=np.zeros(size, np.int64),
        ceilings=np.zeros(size, np.int64),
        box=new_inputs(law, 2),
        bounds=np.zeros(2 * len(channels.owners)),
        inputs=new_inputs(law),
        parts=np.zeros(len(channels.owners)),
        most_received=np.zeros(len(channels.first_link)),
        totals=new_thresholds(len(channels.parts) + 1),
        block=Block._make(
            [*np.zeros((3, _BLOCK)), *np.zeros((3, _BLOCK), np.int64), np.zeros(2 * _BLOCK, int)]
        ),
    )
    listed = np.flatnonzero(channels.active[states])
    listed = listed[np.argsort(states[listed], kind="stable")]
    sorted_states = states[listed]
    ranks = np.arange(len(listed)) - np.searchsorted(sorted_states, sorted_states)
    chain.places[listed] = places = chain.rooms[sorted_states] + ranks
    chain.members[places] = listed
    return chain


@jit_in_place
def sample(
    law: Law,
    channels: Channels,
    adjacency: Adjacency,
    chain: Chain,
    events: Events,
    watch: Watch | None,
) -> int:
    """Carry the chain on until a log is full, or for a while. Returns the events logged.

    There is a `watch` if agents see their neighbours. Without one, its code is not compiled.
    """
    counts, marks, log, block = chain.counts, chain.marks, events.log, chain.block
    time, horizon = chain.clock[0], law.timeline.edges[-1]
    logged, last_step = 0, marks[STEPS] + _STEPS_A_CALL
    while time < horizon and logged < len(log.times) and marks[STEPS] < last_step:
        end, wanted, patience = _open_window(law, channels, chain, time), _FIRST_BLOCK, _PATIENCE
        is_open = marks[BAD_PART] < 0
        while is_open and marks[STEPS] < last_step:
            drawn = _draw_block(channels, chain, time, end, wanted)
            _fetch(adjacency, chain, drawn)
            marks[STEPS] += drawn + 1
            for i in range(drawn):
                time = block.times[i]
                move, node, cause = _settle(law, channels, adjacency, chain, i, watch)
                if move >= 0:
                    source, target = law.sources[move], law.targets[move]
                    _move(channels, chain, node, source, target)
                    log.times[logged], log.moves[logged] = time, move
                    log.sources[logged], log.targets[logged] = source, target
                    events.nodes[logged], events.causes[logged] = node, cause
                    logged += 1
                    is_open = chain.floors[source] <= counts[source] and logged < len(log.times)
                    is_open &= counts[target] <= chain.ceilings[target]
                    if watch is not None:
                        note_move(watch, time, node, int(target), move)
                        if not has_room(watch):
                            is_open, last_step = False, 0
                patience -= move == _REFUSED
                is_open &= patience > 0 and marks[BAD_PART] < 0
                if not is_open:  # the rest is thrown away, as a Poisson process has no memory
                    break
            if is_open and drawn < wanted:
                time, is_open = end, False
            wanted = min(2 * wanted, _BLOCK)
        if marks[BAD_PART] >= 0:
            break
        marks[SHRINK] = max(marks[SHRINK] - 1, 0) if patience else min(marks[SHRINK] + 1, _SMALLEST)
    chain.clock[0] = time
    return logged


@inline
def _draw_block(channels: Channels, chain: Chain, time: float, end: float, wanted: int) -> int:
    """Draw the next candidates of a window. Returns how many, which is fewer at its end."""
    block, totals, rng, drawn = chain.block, chain.totals, load(chain.rng), 0
    total = totals[len(channels.parts)]
    mean_wait = 1 / total
    while drawn < wanted and total > 0:
        rng, wait = exponential(rng)
        time += wait * mean_wait
        if not time < end:
            break
        rng, draw = uniform(rng)
        channel = min(int(np.int64(last_passed(totals, draw * total))), len(channels.parts) - 1)
        state = channels.owners[channels.parts[channel]]
        rng, draw = uniform(rng)
        block.times[drawn], block.channels[drawn], block.states[drawn] = time, channel, state
        block.ranks[drawn] = int(draw * chain.ceilings[state])
        rng, block.draws[drawn] = uniform(rng)
        rng, block.levels[drawn] = uniform(rng)
        drawn += 1
    store(rng, chain.rng)
    return drawn


@inline
def _fetch(adjacency: Adjacency, chain: Chain, drawn: int) -> None:
    """Read what the candidates will need, only to bring it into the processor's cache.

    On a large graph each step from a rank to a neighbour's state waits for main memory. Taken a
    step at a time for the whole block, those waits overlap.
    """
    block, found = chain.block, chain.block.scratch
    if len(adjacency.neighbours) < _ENDS_IN_CACHE:
        return
    for i in range(drawn):
        place = chain.rooms[block.states[i]] + block.ranks[i]
        found[i] = chain.members[min(place, len(chain.members) - 1)]
    for i in range(drawn):
        found[_BLOCK + i] = chain.places[found[i]]
        found[i] = adjacency.firsts[found[i]]
    for i in range(drawn):
        slot = found[i] + int(block.draws[i] * chain.slots[block.states[i]])
        found[i] = adjacency.neighbours[min(slot, len(adjacency.neighbours) - 1)]
    for i in range(drawn):
        found[i] = chain.states[found[i]]


@inline
def _settle(
    law: Law, channels: Channels, adjacency: Adjacency, chain: Chain, i: int, watch: Watch | None
) -> tuple[int, int, int]:
    """What a candidate comes to: a move, its node, and the neighbour who caused it."""
    block, bounds, high = chain.block, chain.bounds, len(channels.owners)
    part, term = channels.parts[block.channels[i]], channels.terms[block.channels[i]]
    state, level = block.states[i], block.levels[i]
    if block.ranks[i] >= chain.counts[state]:
        return _PHANTOM, NOBODY, NOBODY
    node, cause = int(chain.members[chain.rooms[state] + block.ranks[i]]), NOBODY
    link, low = ALONE, bounds[part]
    if term != ALONE:
        slot = adjacency.firsts[node] + int(block.draws[i] * chain.slots[state])
        if slot >= adjacency.firsts[node + 1]:
            return _PHANTOM, NOBODY, NOBODY
        cause, node = node, int(adjacency.neighbours[slot])
        link = channels.first_link[term, chain.states[node]]
        last = channels.first_link[term, chain.states[node] + 1]
        level *= chain.most_received[term]
        while link < last and level >= bounds[high + channels.links[link]]:
            level -= bounds[high + channels.links[link]]
            link += 1
        if link == last:
            return _PHANTOM, NOBODY, NOBODY
        link = channels.links[link]
        low *= bounds[link]
    level *= bounds[high + part]
    if watch is not None:
        rate = low if level < low else rate_in_view(watch, block.times[i], part, node, link, cause)
        if not -ROUNDING <= rate < np.inf:
            chain.marks[BAD_PART], chain.parts[part] = part, rate
        if not level < rate:  # as a rule by the agent's view, which no smaller window would mend
            return _PHANTOM, NOBODY, NOBODY
    elif level >= low and not _accepts(law, channels, chain, block.times[i], part, link, level):
        return _REFUSED, NOBODY, NOBODY
    return channels.moves[part if term == ALONE else link], node, cause


@inline
def _move(channels: Channels, chain: Chain, node: int, source: int, target: int) -> None:
    chain.states[node] = target
    chain.counts[source] -= 1
    if channels.active[source]:  # the last member takes the node's place
        last = chain.members[chain.rooms[source] + chain.counts[source]]
        chain.members[chain.places[node]], chain.places[last] = last, chain.places[node]
    if channels.active[target]:
        place = chain.rooms[target] + chain.counts[target]
        chain.members[place], chain.places[node] = node, place
    chain.counts[target] += 1


@jit_in_place
def _accepts(
    law: Law, channels: Channels, chain: Chain, time: float, part: int, link: int, level: float
) -> bool:
    """Settle a candidate that fell between the bounds."""
    _work_out(law, channels, chain, time)
    return level < chain.parts[part] * (1.0 if link == ALONE else chain.parts[link])


@jit_in_place
def _work_out(law: Law, channels: Channels, chain: Chain, time: float) -> None:
    read_rates(law, chain.marks[CELL], time, chain.counts, chain.inputs, chain.parts)
    for part in range(len(chain.parts)):
        if chain.counts[channels.owners[part]] and not -ROUNDING <= chain.parts[part] < np.inf:
            chain.marks[BAD_PART] = part


@jit_in_place
def _open_window(law: Law, channels: Channels, chain: Chain, time: float) -> float:
    """Bound the parts from `time` on. Returns until when."""
    marks, bounds, high = chain.marks, chain.bounds, len(channels.owners)
    marks[CELL] = cell_at(law.timeline, marks[CELL], time)
    while True:
        end = _draw_box(law, channels, chain, time)
        call(law.bounds, chain.box, bounds)
        doubtful = unbounded = False
        for part in range(high):
            if chain.counts[channels.owners[part]] == 0:  # the window ends if anybody arrives
                bounds[part] = bounds[high + part] = chain.ceilings[channels.owners[part]] = 0
            doubtful |= not bounds[part] >= 0
            unbounded |= not bounds[high + part] < np.inf
        if doubtful or unbounded:  # a negative rate brings no candidates, so it is looked for
            _work_out(law, channels, chain, time)
        if not unbounded or marks[BAD_PART] >= 0 or marks[SHRINK] == _SMALLEST:
            break
        marks[SHRINK] += 1
    for part in range(high):
        if not bounds[high + part] < np.inf:
            bounds[high + part] = chain.parts[part]
        bounds[part] = bounds[part] if bounds[part] > 0 else 0.0
        bounds[high + part] = max(bounds[high + part], 0.0)
    _add_up_candidates(channels, chain)
    return end


@inline
def _draw_box(law: Law, channels: Channels, chain: Chain, time: float) -> float:
    timeline, cell, shrink = law.timeline, chain.marks[CELL], chain.marks[SHRINK]
    for state in range(len(chain.counts)):
        count = chain.counts[state]
        reach, least = len(chain.states), 0
        if channels.active[state]:  # once empty, a state with a fast rate must stop its candidates
            reach, least = 2 + int(math.sqrt(count)) + (count >> 5), min(count, 1)
        if channels.read[state]:
            reach = int(math.sqrt(count + 1)) >> shrink
        chain.floors[state], chain.ceilings[state] = max(count - reach, least), count + reach
        set_share_range(law, state, chain.floors[state], count + reach, chain.box)
    end = timeline.edges[cell + 1]
    if shrink:
        end = min(end, time + max((end - timeline.edges[cell]) / (1 << shrink), 1e-15 * end))
    set_span(timeline, cell, time, end, chain.box)
    return end


@inline
def _add_up_candidates(channels: Channels, chain: Chain) -> None:
    high = len(channels.owners)
    for term in range(len(channels.first_link)):
        chain.most_received[term] = 0.0
        for state in range(len(chain.counts)):
            received = 0.0
            for link in range(
                channels.first_link[term, state], channels.first_link[term, state + 1]
            ):
                received += chain.bounds[high + channels.links[link]]
            chain.most_received[term] = max(chain.most_received[term], received)
    chain.totals[0] = 0.0
    for channel in range(len(channels.parts)):
        part, term = channels.parts[channel], channels.terms[channel]
        state, rate = channels.owners[part], chain.bounds[high + part]
        if term != ALONE:
            rate *= chain.slots[state] * chain.most_received[term]
        chain.totals[channel + 1] = chain.totals[channel] + chain.ceilings[state] * rate
