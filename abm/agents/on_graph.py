"""The events of Mesa agents on a fixed graph, each of whom stands in a cell of a network space.

A source reaches out along each edge at the highest rate that any neighbour could receive, and the
neighbour accepts with the ratio of its own rate to that. To the clock, reaching out is one more
move.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any, NoReturn

import networkx as nx
import numpy as np
from mesa.discrete_space import Network

from abm.agents.model import AgentModel
from abm.agents.person import Person
from abm.agents.well_mixed import WellMixedSampler
from abm.law.channels import channels_of, law_on_graph
from abm.law.graph_events import GraphEvents
from abm.law.graphs import NOBODY, Adjacency, Graphs, per_starter, randomness
from abm.law.rates import ROUNDING, Law
from meanfield.arrays import Floats
from meanfield.errors import InputError
from meanfield.networks.contacts import bad_part, finite_contacts_of
from meanfield.symbolic.native import evaluate


class GraphSampler(WellMixedSampler):
    """Gives the model a `grid`, and each agent a `cell` in it. `law` is the `reaching_law`."""

    def __init__(self, model: AgentModel, graphs: Graphs, law: Law) -> None:
        super().__init__(model, law)
        setup, self._draws = self.setup, randomness(model.streams, model.replica)
        self._placement = placement = graphs.draw(self._draws)
        self._nodes = np.flatnonzero(
            np.arange(len(placement.states)) != placement.bystander
        ).tolist()
        self.starts = placement.states[self._nodes].tolist()
        # On a user's graph the first cases may fall in other classes than the setup's.
        model.state_counts[:] = np.bincount(self.starts, minlength=len(model.state_counts))
        self.focal_weight = per_starter(setup, placement)
        self._names, self._slots = graphs.names.tolist(), graphs.most_neighbours.tolist()
        self._channels, self._parts = setup.planned(channels_of), setup.planned(law_on_graph).rates
        self._terms = [source.term for source in finite_contacts_of(setup.model).sources]
        self._moves, self._cause = len(setup.model.moves), NOBODY
        self._kept, self._noted = GraphEvents(setup, placement), list[tuple]()
        self.on_move = self._note if self._kept else None

    def populated(self) -> None:
        model, names = self.model, self._names
        model.grid = _space(self._placement.adjacency, names, model.random)
        self._node = dict(zip(model.people, self._nodes, strict=True))
        for person, node in self._node.items():
            person.__dict__["cell"] = cell = model.grid[names[node]]
            cell.add_agent(person)

    def check_forced(self, person: Person, target: int) -> None:
        if (target - person._state) % len(self._slots):
            raise InputError("An agent keeps its degree. Take the degree out of move_to.")

    def set_apart(self) -> NoReturn:
        raise InputError(
            "On a fixed graph an agent cannot hold a control of its own. Use the annealed network, "
            "or give some agents a behaviour whose control is a rule, and move_to that."
        )

    def extras(self) -> dict[str, np.ndarray]:
        if self._noted:
            self._kept.note(*map(np.array, zip(*self._noted, strict=True)))
            self._noted.clear()
        return self._kept.extras()

    def _offering(self) -> Callable[[Person, int, float], object]:
        return self._offer

    def _offer(self, person: Person, move: int, lump: float) -> None:
        if move < self._moves:
            self.model.offer(person, move, lump)
        else:
            self._reach_out(person, move - self._moves)

    def _bad_rate(self, move: int) -> InputError:
        part = move if move < self._moves else move + len(self._channels.links)
        return bad_part(self.setup.model, part, self.clock.outputs[move], self.model.now)

    def _reach_out(self, person: Any, source: int) -> None:
        cells = list(person.cell.connections.values())
        slot = int(self._draws.random() * self._slots[person._state % len(self._slots)])
        if slot >= len(cells) or not cells[slot].agents:
            return
        (neighbour,), channels = cells[slot].agents, self._channels
        firsts = channels.first_link[self._terms[source]]
        if firsts[neighbour._state] == firsts[neighbour._state + 1]:
            return
        links = channels.links[firsts[0] : firsts[-1]]
        parts = evaluate(self._parts, self.clock.inputs)
        draw = self._draws.random() * np.bincount(channels.owners[links], parts[links]).max()
        for link in channels.links[firsts[neighbour._state] : firsts[neighbour._state + 1]]:
            if not -ROUNDING <= parts[link] < np.inf:
                raise bad_part(self.setup.model, link, parts[link], self.model.now)
            if (draw := draw - parts[link]) < 0:
                self._cause = self._node[person]
                self._reached(neighbour, int(link), source, parts)
                self._cause = NOBODY
                return

    def _reached(self, person: Any, link: int, source: int, parts: Floats) -> None:
        move = int(self._channels.moves[link])
        self.model.offer(person, move, evaluate(self.law.lumps, self.clock.inputs)[move])

    def _note(self, agent: int, target: int, move: int) -> None:
        person = self.model.people[agent]
        cause = self._cause if move >= 0 else NOBODY
        self._noted.append((self.model.now, self._node[person], move, cause, person._state, target))


def _space(adjacency: Adjacency, names: list[Any], random: Any) -> Network:
    graph = nx.Graph()
    graph.add_nodes_from(names)
    ends = np.repeat(np.arange(len(names)), np.diff(adjacency.firsts)).tolist()
    pairs = zip(ends, adjacency.neighbours.tolist(), strict=False)
    graph.add_edges_from((names[a], names[b]) for a, b in pairs if a < b)
    if "layout" in inspect.signature(Network).parameters:  # whose default takes seconds
        return Network(graph, random=random, layout=nx.circular_layout)
    return Network(graph, random=random)
