"""Turn an author's formulas into mathematics, with the meaning that `expansion.py` gives them.

A field keeps its name. It has an index for each dimension in which it differs, and the controls
that it reads are its arguments. So c is an agent's own control, and c[S] that of the others in S.
"""

from __future__ import annotations

import ast
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from itertools import product
from typing import NamedTuple

from meanfield.errors import InputError
from meanfield.game.expansion import Rule
from meanfield.game.network import DEGREE
from meanfield.game.notation.indices import OUTSIDER, View
from meanfield.game.notation.terms import (
    ONE,
    ZERO,
    Braces,
    Call,
    Cases,
    Chain,
    Over,
    Power,
    Term,
    Words,
    added,
    joined,
    number,
)
from meanfield.game.notation.vocabulary import NEIGHBOURHOOD, Vocabulary, indexed
from meanfield.game.parts import Choice
from meanfield.game.syntax import Expression, dotted, parse

_MOST_TERMS = 50_000  # a few hundred pages
_RELATIONS = {ast.Lt: "<", ast.LtE: "≤", ast.Gt: ">", ast.GtE: "≥", ast.Eq: "=", ast.NotEq: "≠"}
_OVER_OTHERS = ("total", "mean", "crowd", "neighbours")


class Needs(NamedTuple):
    """What a formula must know of the agent who reads it."""

    axes: frozenset[int] = frozenset()
    controls: frozenset[str] = frozenset()


def together(needs: Iterable[Needs]) -> Needs:
    return Needs(*(frozenset().union(*sets) for sets in zip(*needs, strict=True)))


class Translator:
    """Writes formulas, and keeps the names that they use, which must then be defined."""

    def __init__(self, vocabulary: Vocabulary) -> None:
        self.words, self.game, self.indices = vocabulary, vocabulary.game, vocabulary.indices
        self.used: dict[str, None] = {}
        self.divides_by_shares = False
        self.as_index: dict[str, Term] = {}  # labels that end names, while one line serves them all
        self._needs: dict[str, Needs] = {}
        self._paired: dict[str, bool] = {}
        self._terms = self._readings = 0

    def formula(self, expression: Expression, view: View = OUTSIDER) -> Term:
        return self._term(parse(expression), view)

    def condition(self, expression: Expression) -> Term:
        return self._condition(parse(expression), OUTSIDER)

    def needs(self, expression: Expression) -> Needs:
        return self._needs_of(parse(expression))

    def needs_of_field(self, name: str) -> Needs:
        if name not in self._needs:
            self._needs[name] = Needs()  # a circle can hide in a line that no state reads
            field = self.words.fields[name]
            lines = field if isinstance(field, Mapping) else {"": field}
            named = (self.indices.axes_named(self.indices.select(key)) for key in lines)
            by_key = [Needs(frozenset(axes)) for axes in named]
            if any(key and self.indices.select_apart(key) for key in lines):
                by_key.append(Needs(frozenset([0])))
            self._needs[name] = together([*by_key, *map(self.needs, lines.values())])
        return self._needs[name]

    def _needs_of(self, tree: ast.expr) -> Needs:
        last = Needs(frozenset([len(self.indices.axes) - 1]))
        by_degree = last if self.words.has_degrees else Needs()
        match tree:
            case ast.Name(id=name) if name in self.words.fields:
                return self.needs_of_field(name)
            case ast.Name(id=name) if name in self.game.controls:
                return Needs(controls=frozenset([name]))
            case ast.Name(id=name) if name == DEGREE and name not in self.game.parameters:
                return by_degree
            case ast.Name(id=name) if name in self.game.types:
                return self._by([name])
            case ast.Call(func=ast.Name(id="neighbours")):
                return self._by([NEIGHBOURHOOD]) if self.words.sight else by_degree
            case ast.Call(func=ast.Name(id="crowd"), args=[_, state]):
                return last if len(self.indices.select(dotted(state))) > 1 else Needs()
            case ast.Call(func=ast.Name(id=name), args=[term, *_]) if name in _OVER_OTHERS:
                own = self._by(self.game.types if self._has_own(term) else ())
                return together([own, *(self._needs_of(one.value) for one in tree.keywords)])
        parts = (part for part in ast.iter_child_nodes(tree) if isinstance(part, ast.expr))
        return together(map(self._needs_of, parts))

    def _by(self, dimensions: Iterable[str]) -> Needs:
        return Needs(frozenset(self.words.axis_named[name] for name in dimensions))

    def _has_own(self, tree: ast.AST) -> bool:
        """Whether it reads the type of the agent who sees the sum that it stands in."""
        if not self.game.types:
            return False
        match tree:
            case ast.Name(id=name) if isinstance(formula := self.game.fields.get(name), str):
                if name not in self._paired:
                    self._paired[name] = self._has_own(parse(formula))
                return self._paired[name]
            case ast.Call(func=ast.Name(id=name)) if name in (*_OVER_OTHERS, "own"):
                return name == "own"
        return any(map(self._has_own, ast.iter_child_nodes(tree)))

    def field(self, name: str, view: View) -> Term:
        needs, lines = self.needs_of_field(name), self.words.fields[name]
        if isinstance(lines, str) and self._has_own(ast.Name(name)):
            return self.formula(lines, view)
        if needs.axes and self.indices.is_apart(view):  # no index stands for a stock
            if not isinstance(lines, Mapping):
                return self.formula(lines, view)
            apart = {
                v.health: x for key, x in lines.items() for v in self.indices.select_apart(key)
            }
            return self.formula(apart[view.health], view)
        self.used[name] = None
        symbol, at = self.words.symbols[name], [view.at[axis] for axis in sorted(needs.axes)]
        if name in self.words.families:
            stem, label = self.words.families[name]
            symbol = self.words.symbols[stem]
            at.insert(0, self.as_index.get(label) or self.words.label(label))
        return self.applied(indexed(symbol, *at), needs, view)

    def applied(self, symbol: Term, needs: Needs, view: View) -> Term:
        names = [name for name in self.game.controls if name in needs.controls]
        return Call(symbol, tuple(self.control(name, view) for name in names)) if names else symbol

    def control(self, name: str, view: View) -> Term:
        symbol = self.words.symbols[name]
        if name in view.own:
            return symbol
        entries = (self.words.controls.get((name, state)) for state in product(*view.box))
        entry = next((entry for entry in entries if entry is not None), None)
        if entry is None:  # the argument of a field whose line for this state does not read it
            return ZERO
        if view.own and isinstance(entry, Rule) and self.needs(entry.expression).controls:
            return self.formula(entry.expression, view)  # it moves with the agent's own choice
        unseen = self.words.axis_named[NEIGHBOURHOOD] if self.words.sight == "nothing" else None
        is_blind = isinstance(entry, Choice)
        return indexed(symbol, *(x for a, x in enumerate(view.at) if a != unseen or not is_blind))

    def total(self, term: ast.expr | None, selection: str, view: View) -> Term:
        """Σ share × term over the selected states."""
        others = self.indices.views(self.indices.select(selection), view.depth + 1)
        seen = (other._replace(onlooker=view.at) for other in others)
        return added(self.indices.summed(other, self._share(term, other)) for other in seen)

    def _share(self, term: ast.expr | None, other: View) -> Term:
        self._count()
        self._readings += 1
        return (ONE if term is None else self._term(term, other)) * self.words.share(other)

    def _count(self) -> None:
        self._terms += 1
        if self._terms > _MOST_TERMS:
            raise InputError(f"Written out, they have more than {_MOST_TERMS:,} terms.")

    def _term(self, tree: ast.expr, view: View) -> Term:
        self._count()
        match tree:
            case ast.Constant(value=int() | float() as value):
                return number(value)
            case ast.Name(id=name):
                return self._name(name, view)
            case ast.Attribute():
                return self.total(None, dotted(tree), view)
            case ast.BinOp(left=left, op=op, right=right):
                return self._binary(self._term(left, view), op, right, view)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return -self._term(operand, view)
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return self._term(operand, view)
            case ast.IfExp(test=test, body=yes, orelse=no):
                return Cases(self._condition(test, view), *(self._term(x, view) for x in (yes, no)))
            case ast.Call():
                return self._call(tree, view)
        return Braces(self._condition(tree, view), indicator=True)

    def _binary(self, left: Term, op: ast.operator, tree: ast.expr, view: View) -> Term:
        readings, right = self._readings, self._term(tree, view)
        match op:
            case ast.Add():
                return left + right
            case ast.Sub():
                return left - right
            case ast.Mult():
                return left * right
            case ast.Div():
                self.divides_by_shares |= self._readings > readings
                return left / right
            case ast.Pow():
                return Power(left, right)
        return Call("mod", (left, right))

    def _condition(self, tree: ast.expr, view: View) -> Term:
        match tree:
            case ast.Compare(left=left, ops=ops, comparators=others):
                sides = tuple(self._term(side, view) for side in (left, *others))
                return Chain(sides, tuple(_RELATIONS[type(op)] for op in ops))
            case ast.BoolOp(op=op, values=values):
                link = "and" if isinstance(op, ast.And) else "or"
                return joined(link, (self._condition(value, view) for value in values))
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return joined("=", [self._term(operand, view), ZERO])
        return joined("≠", [self._term(tree, view), ZERO])

    def _name(self, name: str, view: View) -> Term:
        if name in self.words.fields:
            return self.field(name, view)
        if name in self.game.controls:
            return self.control(name, view)
        if name in self.game.types:
            return view.at[self.words.axis_named[name]]
        if name in self.indices.space.members and name not in self.indices.apart:
            self.used[name] = None
            self._readings += 1
        elif name == DEGREE and self.words.has_degrees and name not in self.game.parameters:
            return view.at[-1]
        return self.words.symbols[name]

    def _call(self, tree: ast.Call, view: View) -> Term:
        name, (first, *rest) = dotted(tree.func), tree.args
        if name == "own":
            return view.onlooker[self.words.axis_named[dotted(first)]]
        if name == "total":
            return self.total(first, _selection(rest), view)
        if name == "mean":
            self.divides_by_shares = True
            share = self.total(None, _selection(rest), view)
            mean = self.total(first, _selection(rest), view) / share
            default = self._term(tree.keywords[0].value, view) if tree.keywords else ZERO
            return mean if default == ZERO else Cases(joined(">", [share, ZERO]), mean, default)
        if name == "crowd":
            return self._crowd(first, dotted(rest[0]), view)
        if name == "neighbours":
            members = self.indices.space.members
            counted = isinstance(first, ast.Attribute) or ast.unparse(first) in members
            term, where = (None, tree.args) if counted else (first, rest)
            return self._neighbours(term, _selection(where), view)
        arguments = tuple(self._term(argument, view) for argument in tree.args)
        if name == "clip":
            return Call("min", (Call("max", arguments[:2]), arguments[2]))
        return Call(name, arguments)

    def _crowd(self, term: ast.expr, selection: str, view: View) -> Term:
        """A selection that leaves the last dimension open means the agent's own label in it."""
        indices, states = self.indices, self.indices.select(selection)
        others = [*indices.views(states, view.depth), *indices.select_apart(selection)]
        if len(states) <= 1:
            return self._term(term, others[0])
        terms = []
        for other in others:
            if labels := tuple(label for label in other.box[-1] if label in view.box[-1]):
                peer = other._replace(at=(*other.at[:-1], view.at[-1]))
                chosen = indices.indicator(view, (*view.box[:-1], labels))
                terms.append(chosen * self._term(term, peer))
        return added(terms)

    def _neighbours(self, term: ast.expr | None, selection: str, view: View) -> Term:
        words, indices = self.words, self.indices
        if words.sight:
            return self._on_graph(term, selection, view)
        if not words.has_degrees:
            return words.symbols[DEGREE] * self.total(term, selection, view)
        self.used[words.mixing.plain] = None
        sums = []
        for other in indices.views(indices.select(selection), view.depth + 1):
            chance = indexed(words.mixing, view.at[-1], other.at[-1])
            weight = chance / self.field(words.size_by_degree(), other)
            sums.append(indices.summed(other, weight * self._share(term, other)))
        return view.at[-1] * added(sums)

    def _on_graph(self, term: ast.expr | None, selection: str, view: View) -> Term:
        """The number of an agent's real neighbours in some states, or a sum over them."""
        around = view.at[self.words.axis_named[NEIGHBOURHOOD]]
        if term is None:
            return indexed(self.words.neighbours, Words(selection), around)
        anybody = self.indices.view(self.indices.everybody, view.depth + 1)
        states = self.indices.select(selection)
        return added(
            Over("sum", Words(f"neighbours in {other.health}"), body)
            for other in (self.indices.in_health(anybody, x) for x in anybody.box[0])
            if (body := self.indices.within(other, states, partial(self._term, term))) != ZERO
        )

    def mean_degree(self) -> Term:
        other = self.indices.view(self.indices.everybody, 2)
        return Over(
            "sum", other.at[-1], other.at[-1] * self.field(self.words.size_by_degree(), other)
        )


def _selection(where: Sequence[ast.expr]) -> str:
    return ",".join(map(dotted, where))
