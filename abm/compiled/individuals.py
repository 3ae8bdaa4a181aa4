"""Agents whose beliefs differ, on arrays: they are not exchangeable, so counts will not do."""

import numpy as np

from abm.law.individuals.agents import NUMBER, SEGMENT, TIERS
from abm.law.individuals.events import pay_terminal_rewards
from abm.law.individuals.kernels import EXCESS
from abm.law.individuals.linking import Linked, linked
from abm.law.individuals.replica import new_replica, outcome_corrections, outcome_kernels, recorded
from abm.law.individuals.rules import Rules
from abm.law.individuals.updates import LOGGED
from abm.law.observer import begin, observe
from abm.law.records import Progress, Records
from abm.law.setup import Setup
from abm.law.stepper import BAD_MOVE, NOW, STEPS, new_clock
from abm.law.streams import Streams
from meanfield.arrays import Floats
from meanfield.game.checks import bad_rate
from meanfield.symbolic.pinned import record_of

_LOG_CAPACITY = 8192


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
        calibrates: bool,
    ) -> None:
        setup.planned(outcome_kernels)  # refuses an outcome that cannot be followed
        self._setup, self._seeds, self._records = setup, streams.states(), records
        self._rules, self._priors = rules, priors
        self._record, self._calibrates = record, calibrates
        self._starts = np.repeat(np.arange(len(setup.counts)), setup.counts)
        self._linked = self._open(0)

    def advance(self, row: int) -> Progress:
        records, (pinned, next_event, _) = self._records, self._linked
        run = record_of(pinned)
        clock = run.clock
        next_event(pinned, self._rules.reviews[-1], False)
        events, run.marks[LOGGED] = run.marks[LOGGED], 0
        time = clock.readings[NOW]
        if (edge := clock.marks[BAD_MOVE]) >= 0:
            raise bad_rate(self._setup.model, edge, clock.outputs[edge], time)
        observe(records.observables, records.observed, row, run.log, events, time)
        if time < self._rules.reviews[-1]:
            return Progress(row, int(clock.marks[STEPS]), time)
        pay_terminal_rewards(run)
        tags = run.agents.tags[:-1]
        payoffs = run.agents.table[EXCESS, :-1] + clock.earned[tags[:, SEGMENT] // TIERS]
        focal = self._starts[tags[:, NUMBER]] == self._setup.model.focal
        records.payoffs[row], records.fired[row] = (payoffs[focal].sum(), payoffs.sum()), run.fired
        records.correct(row, outcome_corrections(self._setup, run))
        records.keep(row, recorded(run) if self._record else {})
        if row + 1 < len(self._seeds):
            self._linked = self._open(row + 1)
        return Progress(row + 1)

    def _open(self, row: int) -> Linked:
        counts, records = self._setup.counts.copy(), self._records
        begin(records.observables, records.observed, row, counts)
        clock = new_clock(self._rules.law, counts, np.zeros(len(counts)), self._seeds[row].copy())
        rules, priors, calibrates = self._rules, self._priors, self._calibrates
        return linked(new_replica(rules, clock, self._starts, priors, calibrates, _LOG_CAPACITY))
