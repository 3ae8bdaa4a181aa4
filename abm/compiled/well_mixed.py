"""Well-mixed agents as counts: sample a log of leaps or of events, read it, and sample the next."""

from typing import NamedTuple

from abm.compiled.leap_outcomes import (
    LeapOutcomes,
    Pending,
    follow_extremes,
    integrate,
    leap_outcomes,
    new_pending,
    record_counts,
)
from abm.compiled.leaps import LeapRules, Leaps, leap, leap_rules, new_leaps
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
from abm.law.observer import Log, Observables, Observed, begin, new_log, observe
from abm.law.rates import Law, law_of
from abm.law.records import Progress, Records
from abm.law.setup import Setup
from abm.law.streams import Streams, Words, load, store
from meanfield.arrays import Floats, Ints
from meanfield.game.checks import bad_rate
from meanfield.game.model import Model
from meanfield.symbolic.jit import inline, jit_in_place

LOG_CAPACITY = 1024  # small enough to stay in the processor's first cache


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


def new_run(setup: Setup, streams: Streams, records: Records, law: Law, windows: Windows) -> Run:
    leaps, outcomes = new_leaps(law), setup.planned(leap_outcomes)
    return Run(
        law,
        windows,
        setup.planned(terms_of),
        records.observables._replace(timeline=law.timeline),
        new_chain(law, LOG_CAPACITY),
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
    )


class WellMixedEngine:
    """Small replicas are short, so one compiled call plays many."""

    def __init__(self, setup: Setup, streams: Streams, records: Records) -> None:
        law, windows = setup.planned(law_of), setup.planned(windows_of)
        self._model, self._run = setup.model, new_run(setup, streams, records, law, windows)

    def advance(self, row: int) -> Progress:
        run = self._run
        return progress_of(self._model, run, _advance(run, row, steps_a_call(run.law)))


def steps_a_call(law: Law) -> int:
    """Compiled code cannot be interrupted, so it comes back several times a second."""
    return max(1, 2**27 // (32 + len(law.sources)))


def progress_of(model: Model, run: Run, row: int) -> Progress:
    """How far `row` has come. Raises if the sampler has met a rate that is no rate."""
    chain = run.chain
    if (move := chain.marks[BAD_MOVE]) >= 0:
        raise bad_rate(model, move, chain.rates[move], chain.clock[0])
    return Progress(row, int(chain.marks[STEPS]), chain.clock[0])


@jit_in_place
def _advance(run: Run, row: int, steps: int) -> int:
    """Work for about `steps`, from where the chain stands. Returns the row then under way."""
    chain = run.chain
    while steps > 0 and row < len(run.seeds):
        before = chain.marks[STEPS]
        if before == 0:
            open_replica(run, row)
        play(run, row, run.law.timeline.edges[-1])
        if chain.marks[BAD_MOVE] >= 0:
            break
        steps -= chain.marks[STEPS] - before
        if chain.clock[0] == run.law.timeline.edges[-1]:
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
    leaps = leap(law, run.rules, chain, run.leaps, until) if run.rules.allowed else 0
    events = 0
    if leaps == 0 and chain.marks[BAD_MOVE] < 0:
        events = sample(law, run.windows, chain, run.log, until)
    if chain.marks[BAD_MOVE] >= 0:
        return 0, 0
    time, outcomes, figures = chain.clock[0], run.leap_outcomes, observed.figures[row]
    if leaps:
        times, path = run.observables.times, observed.paths[row]
        observed.marks[0] = record_counts(times, path, observed.marks[0], log, leaps)
        for state in range(len(chain.counts)):
            observed.counts[state] = chain.counts[state]
        observed.clock[0] = time
        if outcomes.integrands.size:
            integrate(law, outcomes, run.pending, figures, log, leaps)
        if run.terms.pays:
            pay_leaps(law, run.terms, run.earnings, log, leaps)
    if outcomes.extremes.size:
        finish = time == law.timeline.edges[-1]
        follow_extremes(law, outcomes, run.pending, figures, log, leaps, finish)
    observe(run.observables, observed, row, run.log, events, time)
    if run.terms.pays:
        pay_events(law, run.terms, run.earnings, run.log, chain.moves, events, time)
    return leaps, events


@inline
def close_replica(run: Run, row: int) -> None:
    chain = run.chain
    for move in range(len(chain.fired)):
        run.fired[row, move], chain.fired[move] = chain.fired[move], 0
    for column in range(len(run.earnings.totals)):
        run.payoffs[row, column] = run.earnings.totals[column]
    for mark in range(BAD_MOVE):
        chain.marks[mark] = 0
    chain.clock[0] = run.leaps.pace[0] = 0.0
