"""The parts of the rates on a graph, laid out for the engines. See meanfield.networks.contacts."""

from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from abm.law.rates import Law, bounds_of, lumps, rewards, shares_read, terminal
from abm.law.setup import Setup
from abm.law.timeline import timeline_of
from meanfield.arrays import Bools, Ints
from meanfield.game.model import Model
from meanfield.networks.contacts import finite_contacts_of
from meanfield.symbolic.graph import ZERO, Node, apply
from meanfield.symbolic.native import compile_kernel

ALONE = -1  # in place of a term: a move that needs no neighbour


class Channels(NamedTuple):
    """A channel is one way in which an agent can start an event.

    It moves by itself, or it is a source of one term and reaches out along an edge. There it meets
    the links of that term and the neighbour's state, each of which is a move of the neighbour.
    """

    owners: Ints  # for each part, the state that it belongs to
    moves: Ints  # for each part but the sources
    parts: Ints  # for each channel
    terms: Ints  # for each channel
    links: Ints  # their parts, in order of term and state
    first_link: Ints  # by term and state, with one more state that has no link
    active: Bools  # the states that have a channel
    read: Bools  # the states on whose share some part depends


def law_on_graph(setup: Setup) -> Law:
    """The payoffs as in a well-mixed population, with the parts in place of the rates."""
    model = setup.model
    ends = np.array([(m.source, m.target) for m in model.moves], np.uint32).reshape(-1, 2).T.copy()
    return Law(
        timeline=setup.planned(timeline_of),
        sources=ends[0],
        targets=ends[1],
        bystanders=np.zeros_like(setup.counts) if setup.bystanders is None else setup.bystanders,
        agent_weight=1 / (setup.n - 1) if setup.n > 1 else 0.0,
        rates=model.kernel(parts_of),
        bounds=model.kernel(_bounds),
        rewards=model.kernel(rewards),
        lumps=model.kernel(lumps),
        terminal=model.kernel(terminal),
    )


def channels_of(setup: Setup) -> Channels:
    model, contacts = setup.model, finite_contacts_of(setup.model)
    states = len(model.space)
    moves = [*range(len(model.moves)), *(link.move for link in contacts.links)]
    owners = [model.moves[move].source for move in moves] + [s.state for s in contacts.sources]
    possible = model.reachable(np.flatnonzero(setup.counts + model.initial).tolist())
    channels = [(m, ALONE) for m, rate in enumerate(contacts.alone) if not rate.equals(0)]
    channels += [(part, source.term) for part, source in enumerate(contacts.sources, len(moves))]
    kept = np.array([c for c in channels if possible[owners[c[0]]]], np.int64).reshape(-1, 2)
    places = [link.term * (states + 2) + model.moves[link.move].source for link in contacts.links]
    starts = np.searchsorted(np.sort(places), np.arange(contacts.terms * (states + 2)))
    return Channels(
        owners=np.array(owners, dtype=np.int64),
        moves=np.array(moves, dtype=np.int64),
        parts=kept[:, 0].copy(),
        terms=kept[:, 1].copy(),
        links=np.argsort(places, kind="stable") + len(model.moves),
        first_link=starts.reshape(contacts.terms, states + 2),
        active=np.isin(np.arange(states + 1), [owners[part] for part in kept[:, 0]]),
        read=np.isin(np.arange(states), shares_read(model, parts_of(model))),
    )


def parts_of(model: Model) -> list[Node]:
    return model.conforming(finite_contacts_of(model).parts)


def _bounds(model: Model) -> list[Node]:
    return bounds_of(model, parts_of(model), signed=True)


def reaching_law(setup: Setup, slots: list[int], parts: list[Node] | None = None) -> Law:
    """The game's moves at the rates that need no neighbour, and then a move for each source.

    `slots` is the most neighbours that a node has, by degree class. `parts` are those of the
    rates, or what bounds them.
    """
    model, contacts = setup.model, finite_contacts_of(setup.model)
    parts = parts or parts_of(model)
    moves, first_source = len(model.moves), len(model.moves) + len(contacts.links)
    received: list[dict[int, Node]] = [{} for _ in range(contacts.terms)]
    for link, node in zip(contacts.links, parts[moves:], strict=False):
        state = model.moves[link.move].source
        received[link.term][state] = received[link.term].get(state, ZERO) + node
    most = [reduce(partial(apply, "max"), list(nodes.values()) or [ZERO]) for nodes in received]
    rates = parts[:moves] + [
        slots[source.state % len(slots)] * weight * most[source.term]
        for source, weight in zip(contacts.sources, parts[first_source:], strict=True)
    ]
    law, states = setup.planned(law_on_graph), [source.state for source in contacts.sources]
    return law._replace(
        sources=np.append(law.sources, states).astype(np.uint32),
        targets=np.append(law.targets, states).astype(np.uint32),
        rates=compile_kernel(rates),
        bounds=compile_kernel(bounds_of(model, rates, signed=True)),
        lumps=compile_kernel(lumps(model) + [ZERO] * len(states)),
    )
