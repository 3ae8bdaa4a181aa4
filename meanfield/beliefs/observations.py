"""What an agent sees of its own moves and signals, and Bayes' rule for it.

States that look alike form a *class*, and a state that is seen is a class by itself. An *edge* is
a move or a signal out of one state. A move within a class is not seen. Any other move shows the
class that it leads to and no more, and a signal shows its name. Edges that look the same make one
*observation*. With rates q, an agent who believes b and makes that observation then believes

    b′(s′) ∝ Σ b(s) q(s → s′),   summed over the observation's edges.
"""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from meanfield.arrays import Floats, Ints
from meanfield.beliefs.cohorts import cohorts_of
from meanfield.dynamics.equations import per_model
from meanfield.game.model import Model
from meanfield.game.moves import Move
from meanfield.symbolic.graph import Node, substitute, variable
from meanfield.symbolic.jit import inline

UNSEEN = -1


class Observations(NamedTuple):
    """A game's classes and observations, for compiled code. Signals follow the moves as edges."""

    members: Ints  # the states, class by class
    firsts: Ints  # where each class begins among the members
    classes: Ints  # of each state
    places: Ints  # of each state within its class
    sources: Ints  # of each edge
    targets: Ints
    seen_as: Ints  # each edge's observation, or UNSEEN
    edges: Ints  # those that are seen, observation by observation
    starts: Ints  # where each observation begins among those


def appearance(model: Model, edge: Move) -> Hashable | None:
    """What the agent sees of an edge. None if it sees nothing."""
    source, target = model.alike[edge.source], model.alike[edge.target]
    if edge.source == edge.target:
        return source, edge.name
    return None if source == target else (source, target)


@per_model
def observation_numbers(model: Model) -> dict[Hashable, int]:
    seen = dict.fromkeys(appearance(model, edge) for edge in model.moves + model.signals)
    seen.pop(None, None)
    return {key: number for number, key in enumerate(seen)}


@per_model
def observations_of(model: Model) -> Observations:
    groups = [cohort.states for cohort in cohorts_of(model)]
    groups += [states for states in model.alike if len(states) == 1]
    members, sizes = np.concatenate(groups), [len(states) for states in groups]
    classes, places = np.zeros((2, len(members)), dtype=np.int64)
    classes[members] = np.repeat(np.arange(len(groups)), sizes)
    places[members] = np.concatenate([np.arange(size) for size in sizes])
    edges, numbers = model.moves + model.signals, observation_numbers(model)
    seen_as = np.array([numbers.get(appearance(model, e), UNSEEN) for e in edges], dtype=np.int64)
    order = np.argsort(seen_as, kind="stable")
    return Observations(
        members,
        np.cumsum([0, *sizes]),
        classes,
        places,
        np.array([edge.source for edge in edges], dtype=np.int64),
        np.array([edge.target for edge in edges], dtype=np.int64),
        seen_as,
        order,
        np.searchsorted(seen_as[order], np.arange(len(numbers) + 1)),
    )


def likelihoods(rates: list[Node], ranges: dict[int, tuple[Node, Node]]) -> list[Node]:
    """The `rates`, with the control in each slot of `ranges` moved a hair towards its middle.

    One who asks for no tests must still know what a result would mean, or it could never start to.
    """
    middles = {slot: (low + high) / 2 for slot, (low, high) in ranges.items()}
    return substitute(
        rates, {s: variable(s) + 1e-9 * (m - variable(s)) for s, m in middles.items()}
    )


@inline
def class_size(seen: Observations, group: int) -> int:
    return seen.firsts[group + 1] - seen.firsts[group]


@inline
def posterior(
    seen: Observations, observation: int, belief: Floats, rates: Floats, after: Floats
) -> int:
    """Return the class that the observation leads to, and write the belief over it into `after`.

    `belief` is indexed by state and `after` by place. What the agent held impossible is still
    explained by the edges that could have brought it.
    """
    first, last = seen.starts[observation], seen.starts[observation + 1]
    group, weight = seen.classes[seen.targets[seen.edges[first]]], 0.0
    for place in range(class_size(seen, group)):
        after[place] = 0.0
    for number in range(first, last):
        edge = seen.edges[number]
        chance = (belief[seen.sources[edge]] + 1e-30) * (max(rates[edge], 0.0) + 1e-200)
        after[seen.places[seen.targets[edge]]] += chance
        weight += chance
    for place in range(class_size(seen, group)):
        after[place] /= weight
    return group


@inline
def filter_drifts(seen: Observations, belief: Floats, rates: Floats, drifts: Floats) -> None:
    """How the belief over every class moves while nothing is seen. Both are indexed by state."""
    for state in range(len(seen.classes)):
        drifts[state] = 0.0
    for edge in range(len(seen.sources)):
        flow = belief[seen.sources[edge]] * rates[edge]
        drifts[seen.sources[edge]] -= flow
        if seen.seen_as[edge] == UNSEEN:
            drifts[seen.targets[edge]] += flow
    for group in range(len(seen.firsts) - 1):
        lost = 0.0
        for member in range(seen.firsts[group], seen.firsts[group + 1]):
            lost -= drifts[seen.members[member]]
        for member in range(seen.firsts[group], seen.firsts[group + 1]):
            drifts[seen.members[member]] += lost * belief[seen.members[member]]
