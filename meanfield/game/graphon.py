"""Sums in which each agent weighs the others by both their types: total(w(own(x), x) * f, I).

Written out agent by agent, w would be worked out once for every pair of classes. So where it is a
factor that reads only types and parameters, it becomes a matrix of numbers, and the sum is that
matrix times the sums of f over each class.
"""

import ast
import copy
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from itertools import product

import numpy as np

from meanfield.errors import InputError
from meanfield.game.description import Description
from meanfield.game.states import StateSpace
from meanfield.game.syntax import parse
from meanfield.symbolic.graph import Node, slots_read, substitute, total, variable
from meanfield.symbolic.native import compile_kernel, evaluate

OWN = "own"
MISPLACED = (
    "own(x) stands only within total(...) or mean(...), where x is the other agent's type. "
    "Elsewhere x is the agent's own."
)
_SUMS = ("total", "mean", "crowd", "neighbours")  # within which own(x) is somebody else's

Summed = Callable[[ast.expr | None, Sequence[ast.expr]], Node]


class Graphon:
    """The sums with `own` of one plain game. `setting` expands what reads no population."""

    def __init__(
        self, game: Description, space: StateSpace, setting: Callable[[ast.expr], Node]
    ) -> None:
        self._game, self._space, self._setting = game, space, setting
        self._values = {name: _by_label(game, name) for name in game.types}
        self._classes = list(product(*self._values.values()))
        self._axes = [list(game.states).index(name) for name in game.types]
        self._terms: dict[ast.expr, ast.expr | None] = {}
        self._known: dict[tuple[object, ...], object] = {}
        self.fields_used: set[str] = set()

    def is_in(self, term: ast.expr) -> bool:
        if term not in self._terms:
            whole = self._with_fields(copy.deepcopy(term), ())
            self._terms[term] = whole if _has_own(whole) else None
        return self._terms[term] is not None

    def sum(
        self, term: ast.expr, where: Sequence[ast.expr], state: int | None, summed: Summed
    ) -> Node:
        """As an agent in `state` sees it. `summed` gives that agent's ordinary sums."""
        if state is None or state >= self._space.people:
            raise InputError(
                "own(...) is an agent's type, and here there is no agent. Put this sum in a field, "
                "and write mean(FIELD)."
            )
        whole, labels = self._terms[term], tuple(self._space.cells[state][a] for a in self._axes)
        assert whole is not None
        if (term,) not in self._known:
            self._known[term,] = self._as_matrix(whole, where)
        if isinstance(apart := self._known[term,], tuple):
            matrix, rest, places = apart
            weights = matrix[self._classes.index(labels)]
            return total(w * summed(rest, at) for w, at in zip(weights, places, strict=True) if w)
        if (term, labels) not in self._known:
            own = zip(self._values.items(), labels, strict=True)
            numbers = {name: values[label] for (name, values), label in own}
            self._known[term, labels] = _Filled(numbers, {}).visit(copy.deepcopy(whole))
        filled = self._known[term, labels]
        assert isinstance(filled, ast.expr)
        return summed(filled, where)

    def _with_fields(self, tree: ast.expr, within: tuple[str, ...]) -> ast.expr:
        """The formula, with each field that holds an `own` written in its place."""
        if isinstance(tree, ast.Name) and tree.id not in within:
            if isinstance(formula := self._game.fields.get(tree.id), str):
                inner = self._with_fields(copy.deepcopy(parse(formula)), (*within, tree.id))
                if _has_own(inner):
                    self.fields_used.add(tree.id)
                    return inner
        elif _called(tree) == OWN:
            assert isinstance(tree, ast.Call)
            if (name := ast.unparse(tree.args[0])) not in self._game.types:
                known = " or ".join(f"own({one})" for one in self._game.types)
                raise InputError(f"own({name}) names no type. Write {known}.")
        elif _called(tree) not in _SUMS:
            for key, part in ast.iter_fields(tree):
                if isinstance(part, ast.expr):
                    setattr(tree, key, self._with_fields(part, within))
                elif isinstance(part, list) and part and isinstance(part[0], ast.expr):
                    setattr(tree, key, [self._with_fields(item, within) for item in part])
        return tree

    def _as_matrix(self, whole: ast.expr, where: Sequence[ast.expr]) -> tuple | None:
        """The weights, the other factors, and the states of each class. None if it has no such."""
        factors, count = _factors(whole), len(self._values)
        paired, others = ([f for f in factors if _has_own(f) == kind] for kind in (True, False))
        slots = [variable(-1 - slot) for slot in range(2 * count)]  # which no formula reads
        own, other = (dict(zip(self._values, slots[at::2], strict=True)) for at in range(2))
        try:
            weight = self._setting(_Filled(own, other).visit(copy.deepcopy(_product(paired))))
        except InputError:  # it reads the population, and any mistake shows again in the long way
            return None
        if any(slot >= 0 for slot in slots_read([weight])):
            return None
        types = np.array(list(product(*(one.values() for one in self._values.values()))))
        pairs = np.stack(np.broadcast_arrays(types[:, None], types[None]), axis=-1)
        (weight,) = substitute([weight], {-1 - slot: variable(slot) for slot in range(2 * count)})
        matrix = evaluate(compile_kernel([weight]), pairs.reshape(len(types), len(types), -1))
        places = [
            [reduce(ast.Attribute, labels, states) for states in where or [ast.Name(labels[0])]]
            for labels in self._classes
        ]
        return matrix[..., 0].tolist(), _product(others) if others else None, places


class _Filled(ast.NodeTransformer):
    """Puts numbers or nodes in place of own(x), and perhaps of x."""

    def __init__(self, own: Mapping[str, object], other: Mapping[str, object]) -> None:
        self._own, self._other = own, other

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if _called(node) == OWN:
            return ast.Constant(self._own[ast.unparse(node.args[0])])  # type: ignore[arg-type]
        return node if _called(node) in _SUMS else self.generic_visit(node)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        return ast.Constant(self._other[node.id]) if node.id in self._other else node  # type: ignore[arg-type]


def _by_label(game: Description, name: str) -> dict[str, float]:
    values = game.fields[name]
    assert isinstance(values, Mapping)
    return {label: float(value) for label, value in values.items()}


def _called(tree: ast.AST) -> str:
    return getattr(tree.func, "id", "") if isinstance(tree, ast.Call) else ""


def _has_own(tree: ast.AST) -> bool:
    if _called(tree) in (OWN, *_SUMS):
        return _called(tree) == OWN
    return any(map(_has_own, ast.iter_child_nodes(tree)))


def _factors(tree: ast.expr) -> list[ast.expr]:
    if isinstance(tree, ast.BinOp) and isinstance(tree.op, ast.Mult):
        return _factors(tree.left) + _factors(tree.right)
    if isinstance(tree, ast.BinOp) and isinstance(tree.op, ast.Div) and _has_own(tree.left):
        first, *rest = sorted(_factors(tree.left), key=_has_own, reverse=_has_own(tree.right))
        return [ast.BinOp(first, ast.Div(), tree.right), *rest]
    return [tree]


def _product(factors: Sequence[ast.expr]) -> ast.expr:
    return reduce(lambda left, right: ast.BinOp(left, ast.Mult(), right), factors)
