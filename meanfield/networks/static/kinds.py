"""What an agent can tell of a neighbour, and whether its own degree matters beyond that.

A neighbour is of one of these kinds.

- A *source* adds to a sum over neighbours, as the infectious do. Sources that differ in what they
  add, or in what becomes of them, are of different kinds.
- A *quiet* one adds nothing yet. The exposed are quiet, so they look like the susceptible.
- An *immune* one cannot be infected now, but can be later.
- A *spent* one will never matter again, and is not counted.

Formulas are compared by their values at a few random points.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from meanfield.arrays import Bools, Floats, Ints
from meanfield.errors import InputError
from meanfield.game.model import Model
from meanfield.game.network import Network
from meanfield.networks.contacts import contacts_of, receptive
from meanfield.networks.degrees import classes_of, starts_alike
from meanfield.symbolic.graph import Node, substitute

_POINTS = 8
_SAME = 1e-10  # a relative difference that is rounding


class Kinds(NamedTuple):
    """The sources come last. The number after the last kind stands for the spent."""

    names: tuple[str, ...]
    of: Ints  # for each state
    first_source: int
    watchers: Bools  # the states in which neighbours matter to an agent, now or later

    @property
    def spent(self) -> int:
        return len(self.names)


def kinds_of(model: Model) -> Kinds:
    classes, states = classes_of(model), np.arange(len(model.space))
    count = len(classes.degrees)

    def in_any_class(marked: Bools) -> Bools:
        return np.repeat(marked.reshape(-1, count).any(axis=1), count)

    def leading_to(marked: Bools) -> Bools:
        return in_any_class(model.reachable(np.flatnonzero(marked).tolist(), backwards=True))

    sources = in_any_class(np.isin(states, [one.state for one in contacts_of(model).sources]))
    exposed = in_any_class(receptive(model))
    watchers = leading_to(exposed)
    immune = watchers & ~(sources | exposed | model.infected)
    quiet = (watchers | leading_to(sources)) & ~(sources | immune)
    groups = [np.flatnonzero(marked) for marked in (quiet, immune) if marked.any()]
    first_source = len(groups)
    groups += _source_groups(model, sources, quiet + 2 * immune)
    of = np.full(len(states), len(groups))
    for kind, members in enumerate(groups):
        of[members] = kind
    cells = [model.space.cells[members[0]][: len(model.game.states)] for members in groups]
    firsts = [cell[0] for cell in cells]
    names = (cell[0] if firsts.count(cell[0]) == 1 else "_".join(cell) for cell in cells)
    has_neighbours = np.round(classes.degrees)[classes.of(states)] > 0
    return Kinds(tuple(names), of, first_source, watchers & has_neighbours)


def _source_groups(model: Model, sources: Bools, others: Ints) -> list[Ints]:
    """Split the sources until those of a group act alike, and leave it for the same groups."""
    contacts, count = contacts_of(model), len(classes_of(model).degrees)
    points = _points(model)
    weights = _at(points, [one.formula for one in contacts.sources])
    rates = _at(points, contacts.formulas.rates)
    compared = np.flatnonzero(sources)[count - 1 :: count].tolist()  # in the highest degree
    groups = others.copy()
    while True:
        keys: dict[tuple[object, ...], int] = {}
        finer = others.copy()
        for state in compared:
            acts = np.zeros((contacts.terms + groups.max() + 1, _POINTS))
            for source, weight in zip(contacts.sources, weights, strict=True):
                acts[source.term] += weight if source.state == state else 0.0
            for move, rate in zip(model.moves, rates, strict=True):
                if move.source == state and groups[move.target] != groups[state]:
                    acts[contacts.terms + groups[move.target]] += rate
            key = (groups[state], model.space.cells[state][0], *(f"{x:.9e}" for x in acts.flat))
            finer[state + 1 - count : state + 1] = 3 + keys.setdefault(key, len(keys))
        if np.array_equal(finer, groups):
            return [np.flatnonzero(groups == 3 + number) for number in range(len(keys))]
        groups = finer


def ignores_degree(model: Model) -> bool:
    """Whether an agent's degree matters only through its neighbours, and tells nothing of them."""
    classes = classes_of(model)
    if (count := len(classes.degrees)) == 1:
        return True
    if classes.assortativity or classes.table is not None or not starts_alike(model):
        return False
    try:
        Model(replace(model.game, network=Network(degree=1), focal=""))
    except InputError:  # it names a degree class
        return False
    layout, points = model.layout, _points(model)
    moved = points.copy()  # the same shares, dealt out otherwise among the classes
    shares = moved[:, layout.shares : layout.values].reshape(_POINTS, -1, count)
    moved[:, layout.shares : layout.values] = np.roll(shares, 1, axis=-1).reshape(_POINTS, -1)
    whole = [one.quantity for one in model.measures.values() if one.statistic != "moves"]
    whole += [side for one in model.constraints for side in (one.lesser, one.greater)]
    found = [_by_class(model, at) for at in (points, moved)]
    return _same(_at(points, whole), _at(moved, whole)) and all(
        _same(rows, rows[-1]) and _same(rows, found[1][key]) for key, rows in found[0].items()
    )


def _by_class(model: Model, points: Floats) -> dict[object, Floats]:
    """Every formula of one agent, by its meaning, as an array by degree class and point."""
    contacts, degrees = contacts_of(model), classes_of(model).degrees
    formulas, count = contacts.formulas, len(degrees)
    listed: list[tuple[object, int, Node]] = []
    for move, alone in zip(model.moves, contacts.alone, strict=True):
        listed.append(((move.key, "alone"), move.source, alone))
    for move, rate, lump in zip(model.moves, formulas.rates, formulas.lumps, strict=True):
        listed += [((move.key, "rate"), move.source, rate), ((move.key, "lump"), move.source, lump)]
    for state, pair in enumerate(zip(formulas.rewards, formulas.terminal, strict=True)):
        listed += [(part, state, node) for part, node in enumerate(pair)]
    for one in model.decisions:
        listed += [((one.key, end), one.states[0], getattr(one, end)) for end in ("low", "high")]
    listed += [(("term", one.term), one.state, one.formula) for one in contacts.sources]
    found: dict[object, Floats] = {}
    numbers = _at(points, [node for *_, node in listed])
    for (meaning, state, _), row in zip(listed, numbers, strict=True):
        rows = found.setdefault((meaning, state // count), np.zeros((count, _POINTS)))
        rows[state % count] = row
        # With no neighbour there is no infection, which is no difference of degree.
        is_lost = isinstance(meaning, tuple) and meaning[1] in ("rate", "lump")
        if is_lost and degrees[0] == 0 and state % count == 1 and not rows[0].any():
            rows[0] = row
    return found


def _points(model: Model) -> Floats:
    """Inputs, with a sum over neighbours for each term, in which all degrees play alike."""
    layout, random = model.layout, np.random.default_rng(0)
    count = len(classes_of(model).degrees)
    points = random.uniform(0.1, 0.9, (_POINTS, layout.blocks(sums=contacts_of(model).terms).size))
    points[:, layout.time] = (np.arange(_POINTS) + points[:, layout.time]) * model.horizon / _POINTS
    points[:, layout.shares : layout.values] = random.dirichlet(np.ones(layout.states), _POINTS)
    places: dict[tuple[str, int], Floats] = {}
    low, high = (_at(points, [getattr(d, end) for d in model.decisions]) for end in ("low", "high"))
    for number, decision in enumerate(model.decisions):
        key = (decision.name.partition("[")[0], decision.states[0] // count)
        if key not in places:
            places[key] = low[number] + random.uniform(0.1, 0.9) * (high[number] - low[number])
        points[:, layout.crowd + number] = points[:, layout.own + number] = places[key]
    return points


def _at(points: Floats, nodes: list[Node]) -> Floats:
    """By node and point. Folding the constants is quicker than compiling for so few."""
    found = [substitute(nodes, dict(enumerate(point))) for point in points.tolist()]
    return np.array([[node.value for node in row] for row in found]).reshape(len(points), -1).T


def _same(one: Floats, other: Floats) -> bool:
    return np.allclose(one, other, rtol=_SAME, atol=0, equal_nan=True)
