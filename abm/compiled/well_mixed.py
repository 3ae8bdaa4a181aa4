"""Well-mixed agents as counts: sample a log of leaps or of events, read it, and sample the next."""

from typing import Any, NamedTuple

import numpy as np

from abm.compiled.leap_outcomes import (
    EMPTYING,
    LeapOutcomes,
    Pending,
    follow_extremes,
    integrate,
    leap_outcomes,
    new_pending,
    record_leaps,
)
from abm.compiled.leaps import SPAN, LeapRules, Leaps, leap, leap_rules, new_leaps
from abm.compiled.payoffs import (
    Earnings,
    PayoffTerms,
    new_earnings,
    pay_events,
    pay_leaps,
    reset_earnings,
    terms_of,
)
from abm.compiled.sampler import BAD_MOVE, STEPS, Chain, Windows, new_chain, sample, windows_of
from abm.law.observer import Log, Observables, Observed, begin, new_log, read_log
from abm.law.pace import exploded
from abm.law.rates import Law, law_of
from abm.law.records import Progress, Records
from abm.law.setup import Setup
from abm.law.streams import Streams, Words, load, store
from meanfield.arrays import Floats, Ints
from meanfield.game.checks import bad_rate
from meanfield.game.counts import MOST_UNITS
from meanfield.game.model import Model
from meanfield.symbolic.jit import direct, inline, jit_in_place
from meanfield.symbolic.pinned import Pinned, contents, pin
from meanfield.symbolic.routines import NEVER_CALLED, Routine, entry, invoke, routine

LOG_CAPACITY = 1024  # small enough to stay in the processor's first cache


class Routines(NamedTuple):
    """The large functions of the engine. Only those that a setup needs are compiled."""

    sample: Routine
    read_log: Routine
    pay_events: Routine
    integrate: Routine
    follow_extremes: Routine
    pay_leaps: Routine
    leap: Routine  # last, so that a second process starts with the largest


class Run(NamedTuple):
    """All that a batch under way reads and writes."""

    law: Law
    windows: Windows
    terms: PayoffTerms
    observables: Observables
    chain: Chain
    earnings: Earnings
    log: Log
    rules: LeapRules
    leaps: Leaps
    leap_outcomes: LeapOutcomes
    pending: Pending
    start: Ints
    seeds: Words
    observed: Observed
    fired: Ints
    payoffs: Floats
    routines: Routines


def new_run(setup: Setup, streams: Streams, records: Records, law: Law, windows: Windows) -> Run:
    routines = setup.planned(_routines)  # first, or two runs would be in memory at once
    return _run_without_routines(setup, streams, records, law, windows)._replace(routines=routines)


def _routines(setup: Setup) -> Routines:
    calls = _calls(_empty_run(setup))
    return Routines(*(routine(*call) if call else NEVER_CALLED for call in calls))


def _empty_run(setup: Setup) -> Run:
    """A batch of no replicas, for the types of its parts."""
    law, windows = setup.planned(law_of), setup.planned(windows_of)
    streams = Streams(0, "", setup.n, range(0))
    return _run_without_routines(setup, streams, Records(setup, range(0)), law, windows)


def _run_without_routines(
    setup: Setup, streams: Streams, records: Records, law: Law, windows: Windows
) -> Run:
    leaps, outcomes = new_leaps(law, setup.planned(leap_rules)), setup.planned(leap_outcomes)
    return Run(
        law,
        windows,
        setup.planned(terms_of),
        records.observables._replace(timeline=law.timeline),
        new_chain(law),
        new_earnings(law),
        new_log(LOG_CAPACITY),
        setup.planned(leap_rules),
        leaps,
        outcomes,
        new_pending(law, outcomes, leaps.rows),
        setup.counts,
        streams.states(),
        records.observed,
        records.fired,
        records.payoffs,
        Routines(*[NEVER_CALLED] * len(Routines._fields)),
    )


def _calls(run: Run) -> list[list[Any]]:
    """For each of the `Routines`, its function and a sample of its arguments, if it is needed."""
    law, chain, log, outcomes = run.law, run.chain, run.leaps.rows, run.leap_outcomes
    pays, leaping = run.terms.pays, run.rules.allowed
    accounts = law, run.terms, run.earnings
    reading = law, outcomes, run.pending, np.zeros((0, 0)), log, 0
    calls = [
        (True, sample, law, run.windows, chain, run.log, 0.0),
        (True, read_log, run.observables, run.observed, 0, run.log, 0, 0.0),
        (pays, pay_events, *accounts, run.log, run.log.moves, 0, 0.0),
        (outcomes.integrands.size, integrate, *reading),
        (outcomes.extremes.size, follow_extremes, *reading, False),
        (pays and leaping, pay_leaps, *accounts, log, 0),
        (leaping, leap, law, run.rules, chain, run.leaps, 0.0),
    ]
    # A record within a pinned one is pinned too.
    pinned = ([pin(x) if isinstance(x, tuple) else x for x in call] for call in calls)
    return [call if needed else [] for needed, *call in pinned]


def compile_backwards(setup: Setup) -> None:
    """Compile what `setup` needs, in the opposite order to that of a study."""
    run = _empty_run(setup)
    direct(play_replicas, pin(run), 0, 0)
    for call in filter(None, reversed(_calls(run))):
        routine(*call)


class WellMixedEngine:
    """Small replicas are short, so one compiled call plays many."""

    def __init__(self, setup: Setup, streams: Streams, records: Records) -> None:
        law, windows = setup.planned(law_of), setup.planned(windows_of)
        self._model, self._run = setup.model, new_run(setup, streams, records, law, windows)
        self._pinned = pin(self._run)
        self._play = entry(play_replicas, self._pinned, 0, 0)

    def advance(self, row: int) -> Progress:
        reached = self._play(self._pinned, row, steps_a_call(self._run.law))
        return progress_of(self._model, self._run, reached)


def steps_a_call(law: Law) -> int:
    """Compiled code cannot be interrupted, so it comes back several times a second."""
    return max(1, 2**27 // (32 + len(law.sources)))


def progress_of(model: Model, run: Run, row: int) -> Progress:
    """How far `row` has come. Raises at a rate that is no rate, or a count without bound."""
    chain = run.chain
    if (move := chain.marks[BAD_MOVE]) >= 0:
        raise bad_rate(model, move, chain.rates[move], chain.clock[0])
    if chain.counts.max() > MOST_UNITS:
        raise exploded(model, chain.counts, MOST_UNITS, chain.clock[0])
    return Progress(row, int(chain.marks[STEPS]), chain.clock[0])


@jit_in_place
def play_replicas(pinned: Pinned[Run], row: int, steps: int) -> int:
    """Work for about `steps`, from where the chain stands. Returns the row then under way."""
    run = contents(pinned)
    chain = run.chain
    while steps > 0 and row < len(run.seeds):
        before = chain.marks[STEPS]
        if before == 0:
            open_replica(run, row)
        play(run, row, run.law.timeline.edges[-1])
        most = 0
        for count in chain.counts:
            most = max(most, count)
        if chain.marks[BAD_MOVE] >= 0 or most > MOST_UNITS:
            break
        steps -= chain.marks[STEPS] - before
        if has_reached(run, run.law.timeline.edges[-1]):
            close_replica(run, row)
            row += 1
    return row


@inline
def open_replica(run: Run, row: int) -> None:
    store(load(run.seeds[row]), run.chain.rng)
    run.chain.marks[BAD_MOVE] = -1
    for state in range(len(run.start)):
        run.chain.counts[state] = run.start[state]
    begin(run.observables, run.observed, row, run.start)
    reset_earnings(run.terms, run.earnings, run.start)


@inline
def play(run: Run, row: int, until: float) -> tuple[int, int]:
    """Sample and read a log of leaps if they pay, or else of events. Returns the number of each."""
    law, chain, observed, log = run.law, run.chain, run.observed, run.leaps.rows
    routines, leaps, events = run.routines, 0, 0
    busy = run.pending.marks[EMPTYING] > 0  # the leaps that were put aside come first
    if run.rules.allowed and not busy:
        leaps = invoke(routines.leap, (law, run.rules, chain, run.leaps, until))
    if leaps == 0 and not busy and chain.marks[BAD_MOVE] < 0:
        events = invoke(routines.sample, (law, run.windows, chain, run.log, until))
    if chain.marks[BAD_MOVE] >= 0:
        return 0, 0
    time, outcomes, figures = chain.clock[0], run.leap_outcomes, observed.figures[row]
    if leaps:
        record_leaps(run.observables, observed, row, log, leaps)
        for state in range(len(chain.counts)):
            observed.counts[state] = chain.counts[state]
        observed.clock[0] = time
        if outcomes.integrands.size:
            invoke(routines.integrate, (law, outcomes, run.pending, figures, log, leaps))
        if run.terms.pays:
            invoke(routines.pay_leaps, (law, run.terms, run.earnings, log, leaps))
    if outcomes.extremes.size:
        finish = time == law.timeline.edges[-1]
        reading = law, outcomes, run.pending, figures, log, leaps, finish
        chain.marks[STEPS] += 4 * invoke(routines.follow_extremes, reading)
    if busy:
        return 0, 0
    invoke(routines.read_log, (run.observables, observed, row, run.log, events, time))
    if run.terms.pays:
        invoke(
            routines.pay_events,
            (law, run.terms, run.earnings, run.log, run.log.moves, events, time),
        )
    return leaps, events


@inline
def has_reached(run: Run, time: float) -> bool:
    return run.chain.clock[0] == time and run.pending.marks[EMPTYING] == 0


@inline
def close_replica(run: Run, row: int) -> None:
    chain = run.chain
    for move in range(len(chain.fired)):
        run.fired[row, move], chain.fired[move] = chain.fired[move], 0
    for column in range(len(run.earnings.totals)):
        run.payoffs[row, column] = run.earnings.totals[column]
    for mark in range(BAD_MOVE):
        chain.marks[mark] = 0
    chain.clock[0] = run.leaps.notes[SPAN] = 0.0
