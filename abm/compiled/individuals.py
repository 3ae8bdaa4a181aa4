"""Agents whose beliefs differ, on arrays: they are not exchangeable, so counts will not do."""

import numpy as np

from abm.law.individuals.agents import EXCESS, Replica
from abm.law.individuals.events import (
    CHANGED,
    EDGE,
    NOBODY,
    TARGET,
    next_event,
    pay_terminal_rewards,
    take_in,
)
from abm.law.individuals.replica import new_replica, outcome_corrections, outcome_kernels, recorded
from abm.law.individuals.rules import Rules
from abm.law.observer import Log, begin, new_log, observe
from abm.law.records import Progress, Records
from abm.law.setup import Setup
from abm.law.stepper import AGENT, BAD_MOVE, LUMP, NOW, STEPS, new_clock
from abm.law.streams import Streams
from meanfield.arrays import Floats, Ints
from meanfield.game.checks import bad_rate
from meanfield.symbolic.jit import direct, jit_in_place

_LOG_CAPACITY = 4096
_STEPS_A_CALL = 100_000


class IndividualsEngine:
    """Every agent starts from `priors`, by state. With `record`, see `recorded`."""

    def __init__(
        self,
        setup: Setup,
        streams: Streams,
        records: Records,
        rules: Rules,
        priors: Floats,
        record: bool,
    ) -> None:
        setup.planned(outcome_kernels)  # refuses an outcome that cannot be followed
        self._setup, self._seeds, self._records = setup, streams.states(), records
        self._rules, self._priors, self._record = rules, priors, record
        self._starts = np.repeat(np.arange(len(setup.counts)), setup.counts)
        self._log, self._run = new_log(_LOG_CAPACITY), self._open(0)
        self._sample = direct(_sample, self._run, self._log, records.fired[0])

    def advance(self, row: int) -> Progress:
        records, run, clock = self._records, self._run, self._run.clock
        events = self._sample(run, self._log, records.fired[row])
        time = clock.readings[NOW]
        if (edge := clock.marks[BAD_MOVE]) >= 0:
            raise bad_rate(self._setup.model, edge, clock.outputs[edge], time)
        observe(records.observables, records.observed, row, self._log, events, time)
        if time < self._rules.reviews[-1]:
            return Progress(row, int(clock.marks[STEPS]), time)
        pay_terminal_rewards(run)
        payoffs = run.agents.accounts[:, EXCESS] + clock.earned[run.agents.states]
        records.payoffs[row] = payoffs[self._starts == self._setup.model.focal].sum(), payoffs.sum()
        records.correct(row, outcome_corrections(self._setup, run))
        records.keep(row, recorded(run))
        if row + 1 < len(self._seeds):
            self._run = self._open(row + 1)
        return Progress(row + 1)

    def _open(self, row: int) -> Replica:
        counts, records = self._setup.counts.copy(), self._records
        begin(records.observables, records.observed, row, counts)
        clock = new_clock(self._rules.law, counts, np.zeros(len(counts)), self._seeds[row].copy())
        return new_replica(self._rules, clock, self._starts, self._priors, self._record)


@jit_in_place
def _sample(run: Replica, log: Log, fired: Ints) -> int:
    """Carry the replica on until the log is full, or for a while. Returns the events logged."""
    law, clock, horizon, events = run.rules.law, run.clock, run.rules.reviews[-1], 0
    last_step = clock.marks[STEPS] + _STEPS_A_CALL
    while (
        clock.readings[NOW] < horizon and events < len(log.times) and clock.marks[STEPS] < last_step
    ):
        # Not a literal False, for which Numba would compile a copy of its own.
        move = next_event(run, horizon, events < 0)
        if clock.marks[BAD_MOVE] >= 0:
            break
        if move >= 0:
            agent, source, target = clock.marks[AGENT], law.sources[move], law.targets[move]
            kept = clock.earned[source] - clock.earned[target]
            run.agents.accounts[agent, EXCESS] += kept + clock.readings[LUMP]
            run.marks[CHANGED], run.marks[TARGET], run.marks[EDGE] = agent, target, move
            clock.counts[source] -= 1
            clock.counts[target] += 1
            fired[move] += 1
            log.times[events], log.sources[events], log.targets[events] = (
                clock.readings[NOW],
                source,
                target,
            )
            events += 1
    if run.marks[CHANGED] != NOBODY:
        take_in(run)
    return events
