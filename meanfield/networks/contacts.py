"""What a game's rates mean on a fixed graph.

There `neighbours(...)` is a sum over an agent's real neighbours. Number these sums j, and let a
neighbour in state s add w_js to sum j. The rate of move m must be linear in them,

    rate_m = a_m + Σ_j c_mj Σ_neighbours w_js,

so that each edge acts by itself. a, c and w may depend on time, controls and the whole population.
"""

import ast
import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from meanfield.arrays import Bools
from meanfield.dynamics.equations import per_model
from meanfield.errors import InputError
from meanfield.game.expansion import OUTSIDER, Expander, Viewer
from meanfield.game.model import Formulas, Model
from meanfield.game.syntax import dotted
from meanfield.networks.degrees import classes_of
from meanfield.symbolic.calculus import derivative
from meanfield.symbolic.graph import ZERO, Node, ordered, slots_read, substitute, variable


class Link(NamedTuple):
    """c_mj."""

    move: int
    term: int
    formula: Node


class Source(NamedTuple):
    """w_js."""

    term: int
    state: int
    formula: Node


class Contacts(NamedTuple):
    """The parts of the rates. Those that are zero are left out of `links` and `sources`."""

    formulas: Formulas  # whose rates read sum j from the slot layout.size + j
    terms: int
    alone: list[Node]  # a_m
    links: list[Link]
    sources: list[Source]
    calls: list[tuple[str, str]]  # for each sum, its `key_of_call`

    @property
    def parts(self) -> list[Node]:
        return [*self.alone, *(c.formula for c in self.links), *(w.formula for w in self.sources)]


@per_model
def contacts_of(model: Model) -> Contacts:
    """Among infinitely many agents."""
    return _contacts(model, finite=False)


@per_model
def finite_contacts_of(model: Model) -> Contacts:
    """Among N agents, where averages over the population are over the other N − 1."""
    return _contacts(model, finite=True)


def receptive(model: Model) -> Bools:
    """The states in which an agent's neighbours matter to it."""
    states = [model.moves[link.move].source for link in contacts_of(model).links]
    return np.isin(np.arange(len(model.space)), states)


def is_one_way(model: Model) -> bool:
    """Whether nobody enters a state in which neighbours matter, as in SIR and unlike in SIS."""
    entered = [move.target for move in model.moves if model.inhabited[move.source]]
    return not receptive(model)[entered].any()


def are_linear(roots: Sequence[Node], slots: Collection[int]) -> list[bool]:
    """Whether each root is a constant plus multiples of the inputs in `slots`."""
    power: dict[Node, float] = {}
    for node in ordered(roots):
        powers = [power[arg] for arg in node.args]
        if node.op == "input":
            power[node] = int(node.value) in slots
        elif node.op == "mul":
            power[node] = sum(powers)
        else:
            fixed = {"add": [], "sub": [], "div": powers[1:], "select": powers[:1]}
            power[node] = math.inf if any(fixed.get(node.op, powers)) else max(powers, default=0)
    return [power[root] <= 1 for root in roots]


def key_of_call(term: ast.expr | None, where: Sequence[ast.expr]) -> tuple[str, str]:
    """What tells one sum over neighbours from another: its term, and its selection."""
    return ast.dump(term) if term else "", ",".join(map(dotted, where))


class _OnGraph(Expander):
    """Leaves each sum over neighbours as an input, and notes what adds to it."""

    def __init__(self, model: Model, finite: bool) -> None:
        parts = (model.game, model.space, model.controls, model.layout, classes_of(model))
        super().__init__(*parts, finite=finite)
        self.slots: dict[tuple[str, str], int] = {}
        self.sources: list[Source] = []

    def _neighbours(self, term: ast.expr | None, where: Sequence[ast.expr], viewer: Viewer) -> Node:
        if not viewer.own:
            raise InputError(
                "On a fixed graph an agent knows only its own neighbours, so neighbours(...) "
                "cannot stand within another sum. Take it out, or use the annealed network."
            )
        _, selection = key = key_of_call(term, where)
        if key not in self.slots:
            weights, number = self._terms(term, selection).items(), len(self.slots)
            self.sources += [Source(number, s, node) for s, node in weights if not node.equals(0)]
            self.slots[key] = self._layout.size + number
        return variable(self.slots[key])


def _contacts(model: Model, finite: bool) -> Contacts:
    expander = _OnGraph(model, finite)
    formulas = model.formulas_from(expander)
    for name, outcome in model.game.outcomes.items():
        if outcome.statistic != "moves":  # which are counted as they are made
            expander.expand(f"outcomes.{name}", outcome.quantity, OUTSIDER)
    slots = list(expander.slots.values())
    if slots_read([node for nodes in formulas[1:] for node in nodes]) & set(slots):
        raise InputError(
            "rewards: On a fixed graph only rates may depend on neighbours(...). Use the degree k "
            "in rewards, or use the annealed network."
        )
    for move, linear in zip(model.moves, are_linear(formulas.rates, slots), strict=True):
        if not linear:
            raise InputError(
                f"{move.key}: On a fixed graph a rate must be linear in neighbours(...), as "
                "beta * neighbours(I) is. Rewrite it, or use the annealed network."
            )
    links = [
        Link(move, term, slope)
        for term, slot in enumerate(slots)
        for move, slope in enumerate(derivative(formulas.rates, [slot]))
        if not slope.equals(0)
    ]
    used = {link.term for link in links}
    sources = [source for source in expander.sources if source.term in used]
    alone = substitute(formulas.rates, dict.fromkeys(slots, ZERO))
    return Contacts(formulas, len(slots), alone, links, sources, list(expander.slots))


def bad_part(model: Model, part: int, number: float, time: float) -> InputError:
    """The error for one of `Contacts.parts` that is negative, infinite or not a number."""
    contacts = contacts_of(model)
    moves = [*range(len(model.moves)), *(link.move for link in contacts.links)]
    by_term = {link.term: link.move for link in contacts.links}
    moves += [by_term[source.term] for source in contacts.sources]
    return InputError(
        f"{model.moves[moves[part]].key}: A part of this rate is {number:.6g} at t = {time:.6g}. "
        "On a fixed graph, what each neighbour adds, and the rest, must be finite and not negative."
    )
