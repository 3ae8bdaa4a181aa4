"""Agents on a fixed graph, as arrays: sample a log of events, read it, and sample the next."""

import numpy as np

from abm.compiled.graph_sampler import BAD_PART, STEPS, new_events, new_walk, sample
from abm.compiled.ledger import account, new_ledger, open_accounts, terms_of
from abm.law.channels import channels_of, law_on_graph
from abm.law.graph_events import GraphEvents
from abm.law.graphs import Graphs, per_starter, randomness
from abm.law.observer import begin, observe
from abm.law.records import FOCAL, Progress, Records
from abm.law.setup import Setup
from abm.law.streams import Streams
from meanfield.networks.contacts import bad_part

_LOG_CAPACITY = 1 << 14


class GraphEngine:
    """Draws each replica's graph from `graphs`. With `tree`, it keeps who infected whom."""

    def __init__(
        self, setup: Setup, streams: Streams, records: Records, graphs: Graphs, tree: bool
    ) -> None:
        self._setup, self._streams, self._records = setup, streams, records
        self._graphs, self._tree = graphs, tree
        self._law, self._channels = setup.planned(law_on_graph), setup.planned(channels_of)
        self._terms, self._ledger = setup.planned(terms_of), new_ledger(self._law)
        self._seeds, self._events, self._row = streams.states(), new_events(_LOG_CAPACITY), -1

    def advance(self, row: int) -> Progress:
        if row != self._row:
            self._open(row)
        law, walk = self._law, self._walk
        count = sample(law, self._channels, self._placement.adjacency, walk, self._events)
        time = walk.clock[0]
        if (part := walk.marks[BAD_PART]) >= 0:
            raise bad_part(self._setup.model, part, walk.parts[part], time)
        self._read_log(row, count, time)
        if time < law.timeline.edges[-1]:
            return Progress(row, int(walk.marks[STEPS]), time)
        self._records.payoffs[row] = self._ledger.totals
        self._records.payoffs[row, FOCAL] *= per_starter(self._setup, self._placement)
        self._records.keep(row, self._kept.extras())
        del self._walk, self._placement, self._kept  # or two graphs would be held at once
        return Progress(row + 1)

    def _open(self, row: int) -> None:
        self._row, slots = row, self._graphs.most_neighbours
        self._placement = self._graphs.draw(randomness(self._streams, self._streams.replicas[row]))
        self._kept = GraphEvents(self._setup, self._placement, self._tree)
        self._walk = new_walk(self._law, self._channels, self._placement, slots, self._seeds[row])
        begin(self._records.watch, self._records.tally, row, self._walk.counts)
        open_accounts(self._terms, self._ledger, self._walk.counts)

    def _read_log(self, row: int, count: int, time: float) -> None:
        records, events, terms = self._records, self._events, self._terms
        moves, nodes = events.moves[:count].astype(np.int64), events.nodes[:count]
        records.fired[row] += np.bincount(moves, minlength=records.fired.shape[1])
        observe(records.watch, records.tally, row, events.log, count, time)
        if terms.pays:
            # Those who share a state differ in their neighbours, so it matters who moved.
            movers = (self._placement.states[nodes] == terms.focal).astype(float)
            ledger = self._ledger._replace(movers=movers)
            account(self._law, terms, ledger, events.log, events.moves, count, time)
        if self._kept:
            times, sources, targets = (column[:count] for column in events.log)
            self._kept.note(times, nodes, moves, events.causes[:count], sources, targets)
