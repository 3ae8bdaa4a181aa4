"""Agents whose filters follow the realised pressure, as counts: a cohort's are exchangeable."""

import numpy as np

from abm.compiled.leap_rows import COUNTS, END, LAST, LIST, START, TIMED
from abm.compiled.sampler import BAD_MOVE, STEPS, windows_of
from abm.compiled.well_mixed import (
    Run,
    close_replica,
    has_reached,
    new_run,
    open_replica,
    play,
    progress_of,
    steps_a_call,
)
from abm.law.filters import BeliefPolicy, Filters, absorb, new_filters, private, review, start
from abm.law.rates import Law
from abm.law.records import Progress, Records
from abm.law.setup import Setup
from abm.law.streams import Streams
from meanfield.arrays import Floats
from meanfield.symbolic.jit import direct, inline, jit_in_place
from meanfield.symbolic.pinned import Pinned, contents, pin


class FilterEngine:
    """Plays from one review of the beliefs to the next. With `record`, it keeps the filters."""

    def __init__(
        self,
        setup: Setup,
        streams: Streams,
        records: Records,
        law: Law,
        policy: BeliefPolicy,
        record: bool,
    ) -> None:
        windows = setup.planned(windows_of)._replace(
            ends=np.repeat(policy.feedback.reviews[1:], np.diff(policy.firsts)),
            hulls=np.zeros((len(policy.points), 2, policy.points.shape[2])),
        )
        self._model, self._records, self._record = setup.model, records, record
        self._run = new_run(setup, streams, records, private(law), windows)
        self._policy, self._filters = policy, new_filters(law, policy)
        self._pinned = pin(self._run)
        self._advance = direct(_advance, self._pinned, policy, self._filters, 0, 0)

    def advance(self, row: int) -> Progress:
        run, filters = self._run, self._filters
        reached = self._advance(self._pinned, self._policy, filters, row, steps_a_call(run.law))
        if reached > row and self._record:
            self._records.keep(row, {"beliefs": filters.beliefs, "shifts": filters.shifts})
        return progress_of(self._model, run, reached)


@jit_in_place
def _advance(
    pinned: Pinned[Run], policy: BeliefPolicy, filters: Filters, row: int, steps: int
) -> int:
    """Work for about `steps`, or until the horizon. Returns the row then under way."""
    run = contents(pinned)
    law, chain, reviews = run.law, run.chain, policy.feedback.reviews
    if chain.marks[STEPS] == 0:
        open_replica(run, row)
        start(law, policy, filters, run.start)
        _enclose_controls(run, policy, 0)
    last_step = chain.marks[STEPS] + steps
    while chain.marks[STEPS] < last_step:
        due = filters.period[0] + 1
        leaps, events = play(run, row, reviews[due])
        if chain.marks[BAD_MOVE] >= 0:
            break
        _absorb_leaps(law, reviews[due - 1], filters, run.leaps.rows, leaps)
        absorb(reviews, filters, run.log, events)
        if has_reached(run, reviews[due]):
            review(law, policy, filters)
            if due == len(reviews) - 1:
                close_replica(run, row)
                return row + 1
            _enclose_controls(run, policy, due)
    return row


@inline
def _absorb_leaps(law: Law, opened: float, filters: Filters, log: Floats, leaps: int) -> None:
    """As `absorb` does, with the moments in time of a leap's untimed events at their means."""
    for leap in range(leaps):
        row = log[leap]
        start, end = row[START] - opened, row[END] - opened
        mean, square = (start + end) / 2, (start * start + start * end + end * end) / 3
        for move in range(len(law.sources)):
            inside, last = row[COUNTS + len(filters.counts) + move], row[LAST] == move
            lags = inside * mean + last * end, inside * square + last * end * end
            _add_moments(law, filters, move, np.int64(inside) + last, *lags)
        for place in range(LIST, LIST + 2 * int(row[TIMED]), 2):
            time = row[place] - opened
            _add_moments(law, filters, int(row[place + 1]), 0, time - mean, time**2 - square)


@inline
def _add_moments(
    law: Law, filters: Filters, move: int, events: int, times: float, squares: float
) -> None:
    for state, sign in ((law.sources[move], 1), (law.targets[move], -1)):
        filters.counts[state] -= sign * events
        filters.lags[state, 0] += sign * times
        filters.lags[state, 1] += sign * squares / 2


@inline
def _enclose_controls(run: Run, policy: BeliefPolicy, period: int) -> None:
    """Tell the sampler the range of each control until the next review."""
    points, hulls = run.law.timeline.points, run.windows.hulls
    for decision in range(points.shape[2]):
        least, most = np.inf, -np.inf
        for cell in range(policy.firsts[period + 1] - 1, policy.firsts[period] - 1, -1):
            for point in range(3):
                least = min(least, points[cell, point, decision])
                most = max(most, points[cell, point, decision])
            hulls[cell, 0, decision], hulls[cell, 1, decision] = least, most
