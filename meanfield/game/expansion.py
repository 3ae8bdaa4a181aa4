"""Give each expression its meaning, as seen by an agent in a given state.

A control's name is the agent's own control. Inside `total`, `mean`, `crowd` and `neighbours` it is
the control of each other agent in turn, who follows the crowd's policy or a rule.
"""

from __future__ import annotations

import ast
import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import cached_property, partial, reduce
from itertools import accumulate, pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np

from meanfield.errors import InputError, unknown
from meanfield.game import limits
from meanfield.game.description import Description
from meanfield.game.graphon import MISPLACED, OWN, Graphon
from meanfield.game.network import DEGREE, DegreeClasses
from meanfield.game.states import StateSpace
from meanfield.game.syntax import Expression, dotted, located, parse, too_deep
from meanfield.game.time_table import TimeTable
from meanfield.symbolic.graph import ONE, ZERO, Node, apply, constant, total, variable
from meanfield.symbolic.layout import Layout

Result = TypeVar("Result")


class Rule(NamedTuple):
    key: str
    expression: Expression


class Viewer(NamedTuple):
    """Whose eyes an expression is read through."""

    state: int | None = None
    own: bool = False  # may play other controls than the crowd in its state
    sees_population: bool = True


OUTSIDER = Viewer()  # sees the whole population and is not part of it
SETTING = Viewer(sees_population=False)  # for what may depend on parameters and time alone

_OPERATORS = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "div", ast.Pow: "pow"}
_COMPARISONS: dict[type, Callable[[Node, Node], Node]] = {
    ast.Lt: lambda a, b: apply("lt", a, b),
    ast.LtE: lambda a, b: apply("le", a, b),
    ast.Gt: lambda a, b: apply("lt", b, a),
    ast.GtE: lambda a, b: apply("le", b, a),
    ast.Eq: lambda a, b: apply("le", a, b) * apply("le", b, a),
    ast.NotEq: lambda a, b: apply("lt", a, b) + apply("lt", b, a),
}
_COMPOSITES: dict[str, Callable[..., Node]] = {
    "sqrt": lambda x: x**0.5,
    "abs": lambda x: apply("max", x, -x),
    "tanh": lambda x: 1 - 2 / (apply("exp", apply("min", 2 * x, 100.0)) + 1),
    "clip": lambda x, low, high: apply("min", apply("max", x, low), high),
    "min": lambda *args: reduce(lambda a, b: apply("min", a, b), args),
    "max": lambda *args: reduce(lambda a, b: apply("max", a, b), args),
}


class Expander:
    """Writes out a game's expressions as graphs over the slots of `layout`.

    `controls` gives, for a control's name and a state, its rule or the number of its decision.
    With `finite`, an agent is left out of the population that it sees. Parameters that are
    `pinned` stand for the given nodes, and not for their own values.
    """

    def __init__(
        self,
        game: Description,
        space: StateSpace,
        controls: Mapping[tuple[str, int], Rule | int],
        layout: Layout,
        classes: DegreeClasses | None = None,
        *,
        finite: bool = False,
        pinned: Mapping[str, Node] | None = None,
    ) -> None:
        self._game, self._space, self._controls, self._layout = game, space, controls, layout
        self._classes, self._finite = classes, finite
        self._shares = [variable(layout.shares + state) for state in range(len(space))]
        self._over_n = 1 / (1 + variable(layout.agent_weight))  # from a count over N − 1
        self._known: dict[Hashable, Any] = dict((pinned or {}).items())
        self._open: dict[Hashable, str] = {}
        self._by_state: dict[str, dict[int, Rule]] = {}
        self._operations = 0
        self.fields_used: set[str] = set()

    def expand(self, key: str, expression: Expression, viewer: Viewer) -> Node:
        with located(key):
            try:
                return self._node(parse(expression), viewer)
            except RecursionError:
                raise too_deep() from None

    def number(self, key: str, expression: Expression, state: int | None = None) -> float:
        """The value of an expression that must not change with time."""
        node = self.expand(key, expression, SETTING._replace(state=state))
        with located(key):
            if not node.is_constant:
                changing = " and ".join(["t", *self._game.events])
                raise InputError(f"This cannot change with time. Take {changing} out of it.")
            if not math.isfinite(node.value):
                raise InputError(f"This is {node.value}. Give a finite number.")
        return node.value

    def parameter(self, name: str) -> Node:
        value = self._game.parameter(name).value
        if isinstance(value, TimeTable):
            return self._once(name, name, lambda: value.at(self._name("t", SETTING)))
        return self._once(name, name, lambda: self.expand(f"parameters.{name}", value, SETTING))

    def control(self, name: str, viewer: Viewer) -> Node:
        _require_population(viewer)
        if viewer.state is None:
            raise InputError(
                f"The control {name!r} belongs to an agent, and here there is none. "
                f"Write total({name}, STATES), mean({name}, STATES) or crowd({name}, STATE)."
            )
        state = self._space.names[viewer.state]
        entry = self._controls.get((name, viewer.state))
        if entry is None:
            raise InputError(
                f"The control {name!r} is not defined in state {state}. "
                f"Add that state to controls.{name}, or leave it out here."
            )
        if isinstance(entry, int):
            return variable((self._layout.own if viewer.own else self._layout.crowd) + entry)
        key, rule = entry
        return self._once(
            (name, viewer), f"{name} in {state}", lambda: self.expand(key, rule, viewer)
        )

    def per_head(self, states: Iterable[int]) -> Node:
        """How many are in these states, over N. Nobody is left out."""
        share = total(self._shares[state] for state in states)
        return share * self._over_n if self._finite else share

    def summed(self, key: str, term: Expression, selection: str) -> Node:
        """total(term, selection), for one who is not part of the population."""
        with located(key):
            return self._sum(parse(term), [parse(selection)], OUTSIDER)

    def _spend(self, operations: int) -> None:
        self._operations += operations
        check_operations(self._operations)

    def _once(self, key: Hashable, label: str, compute: Callable[[], Result]) -> Result:
        """Work a definition out the first time it is needed, and notice if it needs itself."""
        if key not in self._known:
            if key in self._open:
                labels = list(self._open.values())[list(self._open).index(key) :]
                circle = " → ".join(filter(None, [*labels, next(filter(None, labels))]))
                raise InputError(
                    f"This definition is circular: {circle}. Define one of them without the rest."
                )
            if len(self._open) >= limits.NESTING:
                raise too_deep()
            self._open[key] = label
            try:
                self._known[key] = compute()
            finally:
                del self._open[key]
        return self._known[key]

    def _node(self, tree: ast.expr, viewer: Viewer) -> Node:
        self._spend(1)
        match tree:
            case ast.Constant(value=int() | float() as value):
                return _finite_constant(value)
            case ast.Constant(value=Node() as node):  # put there for a graphon
                return node
            case ast.Name(id=name):
                return self._name(name, viewer)
            case ast.Attribute():
                return self._seen(None, [tree], viewer)
            case ast.BinOp(left=left, op=op, right=right):
                return _binary(op, self._node(left, viewer), self._node(right, viewer))
            case ast.UnaryOp(op=op, operand=operand):
                node = self._node(operand, viewer)
                if isinstance(op, ast.Not):
                    return apply("select", node, ZERO, ONE)
                return -node if isinstance(op, ast.USub) else node
            case ast.BoolOp(op=op, values=values):
                truths = [apply("select", self._node(v, viewer), ONE, ZERO) for v in values]
                return _COMPOSITES["min" if isinstance(op, ast.And) else "max"](*truths)
            case ast.Compare(left=left, ops=ops, comparators=others):
                pairs = pairwise(self._node(side, viewer) for side in (left, *others))
                tests = (_COMPARISONS[type(op)](*pair) for op, pair in zip(ops, pairs, strict=True))
                return reduce(Node.__mul__, tests)
            case ast.IfExp(test=test, body=yes, orelse=no):
                return apply("select", *(self._node(part, viewer) for part in (test, yes, no)))
        assert isinstance(tree, ast.Call)
        return self._call(tree, viewer)

    def _name(self, name: str, viewer: Viewer) -> Node:
        game = self._game
        if name == "t":
            return variable(self._layout.time)
        if name == "pi":
            return constant(math.pi)
        if name in game.parameters:
            return self.parameter(name)
        if name in game.events:  # 0, as it has yet to come, but no constant
            return apply("lt", variable(self._layout.time), -math.inf)
        if name in game.fields:
            self.fields_used.add(name)
            key, field = self._field(name, viewer.state)
            return self._once((name, viewer), name, lambda: self.expand(key, field, viewer))
        if name in game.controls:
            return self.control(name, viewer)
        if (stock := self._space.stock(name)) is not None:
            _require_population(viewer)
            return self._shares[stock] if viewer.state is None else self.per_head([stock])
        if name in self._space.members:
            return self._seen(None, [ast.Name(name)], viewer)
        if name == DEGREE and game.network:
            classes, own = self._degree_class(name, viewer)
            return constant(classes.degrees[own])
        if name.lower() in ("nan", "inf", "infinity"):
            raise _not_finite(name)
        known = [*game.parameters, *game.fields, *game.controls, *self._space.members, "t", "pi"]
        raise unknown("name", name, [*known, *game.events])

    def _field(self, name: str, state: int | None) -> Rule:
        """A field's formula for an agent in `state`. It may differ from group to group."""
        field = self._game.fields[name]
        if not isinstance(field, Mapping):
            return Rule(f"fields.{name}", field)
        if name not in self._by_state:
            self._by_state[name] = rules = {}
            for selection, expression in field.items():
                with located(key := f"fields.{name}.{selection}"):
                    for member in self._space.select(selection):
                        if member in rules:
                            raise InputError(
                                f"An earlier line already covers {self._space.names[member]}. "
                                "Give each state one value."
                            )
                        rules[member] = Rule(key, expression)
        if state is None:
            raise InputError(
                f"The field {name!r} differs by state, and here there is no agent to have one. "
                f"Write mean({name}) or crowd({name}, STATE)."
            )
        if state not in self._by_state[name]:
            raise InputError(
                f"The field {name!r} has no value in state {self._space.names[state]}. "
                f"Add that state to fields.{name}."
            )
        return self._by_state[name][state]

    def _call(self, tree: ast.Call, viewer: Viewer) -> Node:
        name, (first, *rest) = dotted(tree.func), tree.args
        if name == OWN:
            raise InputError(MISPLACED if self._game.types else "own(x) needs a type, [types.x].")
        if name == "total":
            return self._paired(self._seen, first, rest, viewer)
        if name == "mean":
            share = self._sum(None, rest, viewer)
            default = self._node(tree.keywords[0].value, viewer) if tree.keywords else ZERO
            summed = self._paired(self._sum, first, rest, viewer)
            return apply("select", share, summed / share, default)
        if name == "neighbours":
            _require_population(viewer)
            self._degree_class(name, viewer)
            counted = isinstance(first, ast.Attribute) or ast.unparse(first) in self._space.members
            term, where = (None, tree.args) if counted else (first, rest)
            return self._neighbours(term, where, viewer)
        if name == "crowd":
            _require_population(viewer)
            return self._node(
                first, Viewer(self._space.one(dotted(rest[0]), viewer.state, staged=False))
            )
        args = [self._node(arg, viewer) for arg in tree.args]
        return _COMPOSITES[name](*args) if name in _COMPOSITES else apply(name, *args)

    def _paired(
        self, plain: Callable[..., Node], term: ast.expr, where: Sequence[ast.expr], viewer: Viewer
    ) -> Node:
        """The sum `plain`, whose term may also read the viewer's own type."""
        if not self._game.types or not self._graphon.is_in(term):
            return plain(term, where, viewer)
        self.fields_used |= self._graphon.fields_used
        summed = partial(
            self._graphon.sum, term, where, viewer.state, partial(plain, viewer=viewer)
        )
        return self._once((term, viewer), "", summed)

    @cached_property
    def _graphon(self) -> Graphon:
        return Graphon(self._game, self._space, partial(self._node, viewer=SETTING))

    def _degree_class(self, name: str, viewer: Viewer) -> tuple[DegreeClasses, int]:
        if not self._game.network:
            raise InputError(
                f"{name}(...) needs a network. Add a [network] table, with degree = 6 for example."
            )
        if self._classes is None or viewer.state is None:
            raise InputError(
                f"{name!r} belongs to an agent, and here there is none. Use it in a field, a rule, "
                "a rate or a reward, or within total(...) or mean(...)."
            )
        return self._classes, self._classes.of(viewer.state)

    def _neighbours(self, term: ast.expr | None, where: Sequence[ast.expr], viewer: Viewer) -> Node:
        """The expected sum over an agent's neighbours, k Σ P(k'|k) × the mean in class k'."""
        classes, own = self._degree_class("neighbours", viewer)
        if classes.table is not None:
            parts = [(1.0, classes.table[own])]
        else:  # all classes share the first sum, so the cost is linear in their number
            alone = np.arange(len(classes.degrees)) == own
            parts = [
                (1 - classes.assortativity, classes.edge_shares),
                (classes.assortativity, alone),
            ]
        return float(classes.degrees[own]) * total(
            part * self._sum(term, where, viewer, tuple((chances / classes.shares).tolist()))
            for part, chances in parts
            if part
        )

    def _seen(self, term: ast.expr | None, where: Sequence[ast.expr], viewer: Viewer) -> Node:
        """A sum over people. A stock or a newcomer is none of them, and sees them all, over N."""
        found = self._sum(term, where, viewer)
        is_outside = viewer.state is not None and viewer.state >= self._space.people
        return found * self._over_n if self._finite and is_outside else found

    def _selected(self, selection: str) -> Sequence[int]:
        return self._space.select_people(selection) if selection else range(self._space.people)

    def _sum(
        self,
        term: ast.expr | None,
        where: Sequence[ast.expr],
        viewer: Viewer,
        weights: tuple[float, ...] = (1.0,),
    ) -> Node:
        """Sum share × `term` over the selected states, with a weight for each degree class."""
        _require_population(viewer)
        key = (term, ",".join(map(dotted, where)), weights)
        summands = self._once(key, "", lambda: self._summands(*key))
        if not self._finite or viewer.state is None or viewer.state not in summands.position:
            return summands.before[-1]
        position = summands.position[viewer.state]
        # Taking the viewer out before multiplying keeps an empty state at exactly zero.
        others = apply("max", self._shares[viewer.state] - variable(self._layout.agent_weight), 0)
        here = others * summands.terms[position]
        return summands.before[position] + here + summands.after[position + 1]

    def _terms(
        self, term: ast.expr | None, selection: str, weights: tuple[float, ...] = (1.0,)
    ) -> dict[int, Node]:
        """What an agent in each selected state adds to a sum; with no term, it counts itself."""
        weight = {
            state: w for state in self._selected(selection) if (w := weights[state % len(weights)])
        }
        self._spend(len(weight))
        return {
            state: w * (ONE if term is None else self._node(term, Viewer(state)))
            for state, w in weight.items()
        }

    def _summands(
        self, term: ast.expr | None, selection: str, weights: tuple[float, ...]
    ) -> _Summands:
        terms = self._terms(term, selection, weights)
        weighted = [self._shares[state] * node for state, node in terms.items()]
        before = list(accumulate(weighted, initial=ZERO))
        after = list(accumulate(reversed(weighted), initial=ZERO))[::-1]
        return _Summands({s: i for i, s in enumerate(terms)}, list(terms.values()), before, after)


class _Summands(NamedTuple):
    """A sum's terms and its partial sums, from which each viewer's own is one step away."""

    position: dict[int, int]
    terms: list[Node]
    before: list[Node]
    after: list[Node]


def check_operations(operations: int) -> None:
    if operations > limits.OPERATIONS:
        raise InputError(
            f"Written out for every state, this game has more than {limits.OPERATIONS:,} "
            "operations, which is the limit. Use fewer states or shorter formulas."
        )


def _require_population(viewer: Viewer) -> None:
    if not viewer.sees_population:
        raise InputError(
            "This may depend on parameters and t, but not on the population or its controls. "
            "Move that part into a field, a rule, a rate or a reward."
        )


def _not_finite(shown: object) -> InputError:
    shown = "NaN" if str(shown).lower() == "nan" else shown
    return InputError(f"{shown} is not a finite number. Give a value such as 0.1 or 1/90.")


def _finite_constant(value: float) -> Node:
    if not abs(value) < 1e308:
        raise _not_finite(value if isinstance(value, float) else "A value past 1e308")
    return constant(value)


def _binary(op: ast.operator, left: Node, right: Node) -> Node:
    if isinstance(op, ast.Mod):
        return left - right * apply("floor", left / right)
    if isinstance(op, ast.Pow) and right.is_constant and abs(right.value) > limits.EXPONENT:
        raise InputError(
            f"The exponent {right.value:g} is past the limit of ±{limits.EXPONENT:,}. Reduce it."
        )
    return apply(_OPERATORS[type(op)], left, right)
