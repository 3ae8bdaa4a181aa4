"""Payoffs along a path of counts.

Counts do not say who moved, but the agents in a state are exchangeable. So the fraction of each
state that started in the focal one is carried along in expectation: a move takes its source's
fraction with it. That gives the mean payoff of those agents, given the path.
Nobody starts in the source of arrivals, so newcomers thin out the fraction of the state they join.

Lumps are exact. Running rewards multiply the exact time spent in each state, over pieces of at
most one cell of the timeline and about √N events, by the reward at the piece's middle and mean
counts. The error is of second order in a piece, so it falls as 1/N.

A leap is a piece too, in which each count is its mean given the leap. The lumps of a leap are
read at its middle, and the fractions cross it by the midpoint rule.
"""

import math
from typing import NamedTuple

import numpy as np

from abm.compiled.leap_rows import COUNTS, END, LAST, LIST, START, TIMED, lead, shift
from abm.law.observer import Log
from abm.law.rates import Indices, Law, lumps, new_inputs, pays, rewards, set_shares, shares_read
from abm.law.records import EVERYBODY, FOCAL
from abm.law.setup import Setup
from abm.law.timeline import cell_at, set_time
from meanfield.arrays import Floats, Ints
from meanfield.symbolic.jit import inline, jit_routine
from meanfield.symbolic.native import call

_CELL, _EVENTS = range(2)
_NET, _MIDWAY, _FOCAL_NET = range(3)


class PayoffTerms(NamedTuple):
    """How a game pays."""

    pays: bool
    focal: int
    discount: float
    lumps: Floats  # of each move, or NaN where it is not a constant
    events_a_piece: int


class Earnings(NamedTuple):
    """The accounts of a replica under way."""

    totals: Floats
    counts: Ints
    fractions: Floats
    # The time spent in each state during this piece is its latest count times the piece's length,
    # plus these corrections for those who came or left.
    lags: Floats
    focal_lags: Floats
    opened: Floats
    marks: Ints
    inputs: Floats
    outputs: Floats
    changes: Floats  # over a leap, by state: the net arrivals, the fraction midway, the focal ones
    movers: Floats  # if known: for each event, 1 where the mover started in the focal state


def terms_of(setup: Setup) -> PayoffTerms:
    model = setup.model
    running, on_moving = rewards(model), lumps(model)
    return PayoffTerms(
        pays(setup),
        model.focal,
        model.discount,
        np.array([node.value if node.is_constant else np.nan for node in on_moving], dtype=float),
        1 + min(math.isqrt(setup.n), setup.n // 64 if shares_read(model, running) else setup.n),
    )


def new_earnings(law: Law) -> Earnings:
    states = len(law.bystanders)
    return Earnings(
        totals=np.zeros(2),
        counts=np.zeros(states, dtype=np.int64),
        fractions=np.zeros(states),
        lags=np.zeros(states),
        focal_lags=np.zeros(states),
        opened=np.zeros(1),
        marks=np.zeros(2, dtype=np.int64),
        inputs=new_inputs(law),
        outputs=np.zeros(max(states, len(law.sources))),
        changes=np.zeros((3, states)),
        movers=np.zeros(0),
    )


@inline
def reset_earnings(terms: PayoffTerms, earnings: Earnings, counts: Ints) -> None:
    earnings.totals[FOCAL] = earnings.totals[EVERYBODY] = earnings.opened[0] = 0.0
    earnings.marks[_CELL] = earnings.marks[_EVENTS] = 0
    for state in range(len(counts)):
        earnings.counts[state] = counts[state]
        earnings.fractions[state] = state == terms.focal
        earnings.lags[state] = earnings.focal_lags[state] = 0.0


@jit_routine
def pay_events(
    law: Law,
    terms: PayoffTerms,
    earnings: Earnings,
    log: Log,
    moves: Indices,
    events: int,
    time: float,
) -> None:
    """Pay for the first `events` of the log, and for the end of the game if `time` is that."""
    counts, fractions, marks = earnings.counts, earnings.fractions, earnings.marks
    edges, done = law.timeline.edges, 0
    while earnings.opened[0] < edges[-1]:
        opened = earnings.opened[0]
        cell = marks[_CELL] = cell_at(law.timeline, marks[_CELL], opened)
        end, first = edges[cell + 1], done
        last = min(events, done + terms.events_a_piece - marks[_EVENTS])
        focal = everybody = 0.0
        while done < last and log.times[np.uint64(done)] < end:
            event = np.uint64(done)
            source, target, lump = log.sources[event], log.targets[event], terms.lumps[moves[event]]
            if np.isnan(lump):
                set_time(law.timeline, cell, log.times[event], earnings.inputs)
                set_shares(law, counts, earnings.inputs)
                call(law.lumps, earnings.inputs, earnings.outputs)
                lump = earnings.outputs[moves[event]]
            fraction, lag = fractions[source], log.times[event] - opened
            if len(earnings.movers):
                fraction = earnings.movers[event]
                if counts[source] > 1:
                    fractions[source] += (fractions[source] - fraction) / (counts[source] - 1)
            everybody += lump
            focal += fraction * lump
            taken = source != law.outside
            counts[source] -= taken
            counts[target] += 1
            fractions[target] += (fraction - fractions[target]) * (1 / counts[target])
            earnings.lags[source] += lag if taken else 0.0
            earnings.lags[target] -= lag
            earnings.focal_lags[source] += fraction * lag
            earnings.focal_lags[target] -= fraction * lag
            done += 1
        earnings.totals[FOCAL] += focal
        earnings.totals[EVERYBODY] += everybody
        marks[_EVENTS] += done - first
        if marks[_EVENTS] == terms.events_a_piece:
            end = log.times[done - 1]
        elif done == events and time < end:
            return
        _close_piece(law, terms, earnings, cell, end)
    set_time(law.timeline, len(edges) - 2, edges[-1], earnings.inputs)
    set_shares(law, counts, earnings.inputs)
    call(law.terminal, earnings.inputs, earnings.outputs)
    for state in range(len(counts)):
        if counts[state]:
            earnings.totals[FOCAL] += counts[state] * fractions[state] * earnings.outputs[state]
            earnings.totals[EVERYBODY] += counts[state] * earnings.outputs[state]


@jit_routine
def pay_leaps(law: Law, terms: PayoffTerms, earnings: Earnings, log: Floats, leaps: int) -> None:
    """Pay for the first `leaps` of the log, after any piece that single events left open."""
    counts, fractions, changes = earnings.counts, earnings.fractions, earnings.changes
    sources, targets, varying = law.sources, law.targets, False
    for move in range(len(sources)):
        varying = varying or np.isnan(terms.lumps[move])
    for leap in range(leaps):
        row = log[leap]
        fired, last, length = row[COUNTS + len(counts) :], int(row[LAST]), row[END] - row[START]
        _cross_leap(law, fired, counts, fractions, changes)
        done = False
        while not done:
            opened = earnings.opened[0]
            cell = earnings.marks[_CELL] = cell_at(law.timeline, earnings.marks[_CELL], opened)
            inside = opened >= row[START]
            end = min(row[END], law.timeline.edges[cell + 1]) if inside else row[START]
            done = inside and end == row[END]
            part = (end - opened) / length if length else 1.0
            if inside and length:
                lag = part * (opened - row[START] + (end - opened) / 2)
                for state in range(len(counts)):
                    earnings.lags[state] = lag * changes[_NET, state]
                    earnings.focal_lags[state] = lag * changes[_FOCAL_NET, state]
                for place in range(LIST, LIST + 2 * int(row[TIMED]), 2):
                    move, early = int(row[place + 1]), lead(row, row[place], opened, end)
                    shift(law, move, early, earnings.lags)
                    shift(law, move, early * changes[_MIDWAY, sources[move]], earnings.focal_lags)
            _close_piece(law, terms, earnings, cell, end)
            if not inside:
                continue
            if varying:
                call(law.lumps, earnings.inputs, earnings.outputs)
            focal = everybody = 0.0
            for move in range(len(sources)):
                events = part * fired[move] + (1.0 if done and move == last else 0.0)
                if events:
                    paid = events * (earnings.outputs[move] if varying else terms.lumps[move])
                    everybody += paid
                    focal += paid * changes[_MIDWAY, sources[move]]
            earnings.totals[FOCAL] += focal
            earnings.totals[EVERYBODY] += everybody
        for state in range(len(counts)):
            held = counts[state] * fractions[state] + changes[_FOCAL_NET, state]
            counts[state] += np.int64(changes[_NET, state])
            fractions[state] = held / counts[state] if counts[state] else 0.0
        if last >= 0:
            source, target = sources[last], targets[last]
            counts[source] -= source != law.outside
            counts[target] += 1
            fractions[target] += (fractions[source] - fractions[target]) / counts[target]


@inline
def _cross_leap(law: Law, fired: Floats, counts: Ints, fractions: Floats, changes: Floats) -> None:
    """Work out the `changes`. A mover takes along the fraction that its source has midway."""
    sources, targets = law.sources, law.targets
    net, midway, focal = changes[_NET], changes[_MIDWAY], changes[_FOCAL_NET]
    for state in range(len(counts)):
        net[state] = midway[state] = focal[state] = 0.0
    for move in range(len(sources)):
        source, target = sources[move], targets[move]
        net[source] -= fired[move] * (source != law.outside)
        net[target] += fired[move]
        midway[target] += fired[move] * (fractions[source] - fractions[target])
    for state in range(len(counts)):
        midway[state] = fractions[state] + midway[state] / max(2 * counts[state] + net[state], 1.0)
    for move in range(len(sources)):
        moved = fired[move] * midway[sources[move]]
        focal[sources[move]] -= moved
        focal[targets[move]] += moved


@inline
def _close_piece(law: Law, terms: PayoffTerms, earnings: Earnings, cell: int, end: float) -> None:
    counts, lags, inputs = earnings.counts, earnings.lags, earnings.inputs
    span, first = end - earnings.opened[0], law.timeline.layout.shares
    per_time = 1 / span if span else 0.0
    for state in range(len(counts)):
        mean = counts[state] + lags[state] * per_time
        # Rounding must leave an empty state empty and a lone agent alone.
        mean = np.rint(mean * 2.0**20) * 2.0**-20
        inputs[first + state] = (mean + law.bystanders[state]) * law.agent_weight
    set_time(law.timeline, cell, end - span / 2, inputs)
    call(law.rewards, inputs, earnings.outputs)
    focal = everybody = 0.0
    for state in range(len(counts)):
        held = counts[state] * span
        if held + lags[state] > 1e-9 * span > 0:  # the reward of an empty state may be undefined
            reward = earnings.outputs[state]
            everybody += (held + lags[state]) * reward
            focal += (held * earnings.fractions[state] + earnings.focal_lags[state]) * reward
        lags[state] = earnings.focal_lags[state] = 0.0
    curvature = 1 + (terms.discount * span) ** 2 / 24  # of the discount factor
    earnings.totals[FOCAL] += focal * curvature
    earnings.totals[EVERYBODY] += everybody * curvature
    earnings.opened[0], earnings.marks[_EVENTS] = end, 0
