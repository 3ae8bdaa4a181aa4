"""Agents on a fixed graph, as arrays: sample a log of events, read it, and sample the next."""

import numpy as np

from abm.compiled.graph_sampler import BAD_PART, STEPS, new_chain, new_events, sample
from abm.compiled.payoffs import new_earnings, pay_events, reset_earnings, terms_of
from abm.law.channels import channels_of, law_on_graph
from abm.law.graph_events import GraphEvents
from abm.law.graph_sight import seeing_law
from abm.law.graph_watch import Watched
from abm.law.graphs import Graphs, per_starter, randomness
from abm.law.observer import begin, observe
from abm.law.records import FOCAL, Progress, Records
from abm.law.setup import Setup
from abm.law.streams import Streams
from meanfield.networks.contacts import bad_part

_LOG_CAPACITY = 1 << 14


class GraphEngine:
    """Draws each replica's graph from `graphs`."""

    def __init__(self, setup: Setup, streams: Streams, records: Records, graphs: Graphs) -> None:
        self._setup, self._streams, self._records = setup, streams, records
        self._graphs, self._sees = graphs, setup.population.policy is not None
        self._law = setup.planned(seeing_law if self._sees else law_on_graph)
        self._channels = setup.planned(channels_of)
        self._terms, self._earnings = setup.planned(terms_of), new_earnings(self._law)
        self._seeds, self._events, self._row = streams.states(), new_events(_LOG_CAPACITY), -1

    def advance(self, row: int) -> Progress:
        if row != self._row:
            self._open(row)
        law, chain, watched = self._law, self._chain, self._watched
        watch = watched.watch if watched else None
        count = sample(law, self._channels, self._placement.adjacency, chain, self._events, watch)
        time = chain.clock[0]
        if (part := chain.marks[BAD_PART]) >= 0:
            raise bad_part(self._setup.model, part, chain.parts[part], time)
        self._read_log(row, count, time)
        if time < law.timeline.edges[-1]:
            return Progress(row, int(chain.marks[STEPS]), time)
        self._records.payoffs[row] = watched.payoffs() if watched else self._earnings.totals
        self._records.payoffs[row, FOCAL] *= per_starter(self._setup, self._placement)
        self._records.keep(row, self._kept.extras() | (watched.extras(time) if watched else {}))
        del (
            self._chain,
            self._placement,
            self._kept,
            self._watched,
        )  # or two graphs would be held at once
        return Progress(row + 1)

    def _open(self, row: int) -> None:
        self._row, slots = row, self._graphs.most_neighbours
        self._placement = self._graphs.draw(randomness(self._streams, self._streams.replicas[row]))
        self._kept = GraphEvents(self._setup, self._placement)
        self._watched = Watched(self._setup, self._placement) if self._sees else None
        self._chain = new_chain(self._law, self._channels, self._placement, slots, self._seeds[row])
        begin(self._records.observables, self._records.observed, row, self._chain.counts)
        reset_earnings(self._terms, self._earnings, self._chain.counts)

    def _read_log(self, row: int, count: int, time: float) -> None:
        records, events, terms = self._records, self._events, self._terms
        moves, nodes = events.log.moves[:count].astype(np.int64), events.nodes[:count]
        records.fired[row] += np.bincount(moves, minlength=records.fired.shape[1])
        observe(records.observables, records.observed, row, events.log, count, time)
        if self._watched:
            self._watched.flush(time)
        elif terms.pays:
            # Those who share a state differ in their neighbours, so it matters who moved.
            movers = (self._placement.states[nodes] == terms.focal).astype(float)
            earnings = self._earnings._replace(movers=movers)
            pay_events(self._law, terms, earnings, events.log, events.log.moves, count, time)
        if self._kept:
            times, sources, targets = (column[:count] for column in events.log[:3])
            self._kept.note(times, nodes, moves, events.causes[:count], sources, targets)
