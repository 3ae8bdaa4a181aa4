"""A reader of the printed text, which knows ordinary notation and nothing of how it was written."""

import ast
import math
import operator
import re

import pytest

FUNCTIONS = {name: getattr(math, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh")}
FUNCTIONS |= {"min": min, "max": max, "abs": abs, "floor": math.floor, "mod": operator.mod}
OPERATORS = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Pow: operator.pow,
    ast.Div: lambda a, b: a / b if a else 0.0,
    ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge,
    ast.Eq: operator.eq, ast.NotEq: operator.ne, ast.In: lambda a, b: a in b,
}  # fmt: skip
REWRITES = [
    (r"′", "_p"),
    (r"Σ_\{(\w+) ∈ \{(.*?)\}\}\(", r"SUM(\1, [\2], "),
    (r"Σ_\{(\w+)\}\(", r"SUM(\1, [], "),
    (r"∫\(", "INTEGRAL("),
    (r"\)d[FG]\((\w+)\)", r", \1)"),
    (r"∈ \{(.*?)\}", r"in [\1]"),
    (r"(?:arg)?max_\{(.*?)\}\(", r"BEST([\1], "),
    (r"(?<![\w.])1\{", "("),
    (r"^(−?)d(.*)/dt$", r"SLOPE(\2)"),
    (r" = ", " == "),
]
SIGNS = str.maketrans({"·": "*", "−": "-", "^": "**", "≤": "<=", "≥": ">=", "≠": "!=", "}": ")"})


def tree_of(text):
    for old, new in REWRITES:
        text = re.sub(old, new, text)
    return ast.parse(text.translate(SIGNS), mode="eval").body


def label_of(text):
    return float(text) if text[0].isdigit() else text


class Reader:
    """`given` holds the shares, values and controls by name and indices, and `own` one's own.

    `ranges` has the labels of each index. For a type, it has the weight of each value.
    """

    def __init__(self, text, ranges):
        self.ranges, self.given, self.own, self.lines, self.bounds = ranges, {}, {}, {}, {}
        self.cells = {}
        paragraphs = re.sub(r"\n {3,}", " ", text.replace("    for ", " for ")).split("\n\n")
        for before, block in zip(["", *paragraphs], paragraphs, strict=False):
            rows = [re.split(r"  +", row.strip()) for row in block.splitlines()]
            if rows[0][0] == "parameter":
                for symbol, value, *_ in rows[1:]:
                    if not value.startswith("straight lines"):
                        self._add(symbol.split()[0], value.split(" = ")[0].replace("∞", "1e999"))
            elif block.startswith("  ") and " = " in block:
                for (line,) in rows:
                    self._add(*line.split(" = ", 1))
            elif block.startswith("  ") and rows[0][0] in ranges:
                matrix = re.match(r"(\w+)\[.* has a column", before)
                self._table(rows, matrix and matrix[1])

    def _table(self, rows, matrix):
        (_, *heads), *body = rows
        if matrix or (heads and "[" not in heads[0]):
            self.matrix = matrix = matrix or self.matrix
        for label, *cells in body:
            for head, cell in zip(heads, cells, strict=True):
                name, first = (matrix, [label_of(head)]) if matrix else (head.split("[")[0], [])
                self.cells[name, *first, label_of(label)] = cell

    def _add(self, left, right):
        right, _, where = right.partition(" for ")
        tree, kind, arguments = tree_of(left), "", []
        if isinstance(tree, ast.Tuple) or "argmax" in right:
            return
        if isinstance(tree, ast.Call) and getattr(tree.func, "id", "") == "SLOPE":
            kind, tree = "slope", tree.args[0]
        elif isinstance(tree, ast.Call):
            names = [ast.unparse(argument) for argument in tree.args]
            kind, arguments = (names[0], []) if names in (["0"], ["horizon"]) else ("", names)
            tree = tree.func
        name, indices = self._split(tree)
        line = indices, arguments, tree_of(right), where and tree_of(where)
        self.lines.setdefault((kind, name, len(indices)), []).append(line)

    @staticmethod
    def _split(tree):
        if isinstance(tree, ast.Name):
            return tree.id, []
        return tree.value.id, getattr(tree.slice, "elts", [tree.slice])

    def _is_index(self, tree):
        return isinstance(tree, ast.Name) and re.sub("(_p)+$", "", tree.id) in self.ranges

    def _label(self, tree, scope):
        if isinstance(tree, ast.List):
            return [self._label(item, scope) for item in tree.elts]
        return scope[tree.id] if self._is_index(tree) else label_of(ast.unparse(tree))

    def look_up(self, name, at=(), arguments=(), kind=""):
        """`kind` is "slope" for a differential equation, and "0" or "horizon" for a condition."""
        if not kind and (name, *at) in self.given:
            return self.given[name, *at]
        if (name, *at) in self.cells:
            return self.value(tree_of(self.cells[name, *at]), {})
        found = []
        for indices, names, right, where in self.lines[kind, name, len(at)]:
            pairs = list(zip(indices, at, strict=True))
            scope = {index.id: label for index, label in pairs if self._is_index(index)}
            fits = all(self._label(index, scope) == label for index, label in pairs)
            if fits and (not where or self.value(where, scope)):
                found.append(self.value(right, scope | dict(zip(names, arguments, strict=True))))
        assert len(found) == 1 or (name == "q" and not found), (name, at, found)
        return sum(found)

    def value(self, tree, scope):
        def of(part):
            return self.value(part, scope)

        match tree:
            case ast.Constant(value=value):
                return value
            case ast.Name(id=name) if name in scope:
                return scope[name]
            case ast.Name() | ast.Subscript():
                name, indices = self._split(tree)
                return self.look_up(name, [self._label(index, scope) for index in indices])
            case ast.UnaryOp(operand=operand):
                return -of(operand)
            case ast.BinOp(left=left, op=op, right=right):
                first = of(left)
                if isinstance(op, ast.Mult) and first == 0:  # the rest need not exist there
                    return 0.0
                return OPERATORS[type(op)](first, of(right))
            case ast.BoolOp(op=op, values=values):
                return (all if isinstance(op, ast.And) else any)(map(of, values))
            case ast.IfExp(test=test, body=yes, orelse=no):
                return of(yes if of(test) else no)
            case ast.Compare(left=left, ops=ops, comparators=others):
                is_label = self._is_index(left) and isinstance(ops[0], ast.Eq | ast.In)
                sides = [self._label(x, scope) if is_label else of(x) for x in (left, *others)]
                return all(OPERATORS[type(op)](*sides[i : i + 2]) for i, op in enumerate(ops))
            case ast.Call(func=ast.Name(id="SUM"), args=[index, labels, body]):
                labels = self._label(labels, scope) or self.ranges[re.sub("(_p)+$", "", index.id)]
                return sum(self.value(body, scope | {index.id: label}) for label in labels)
            case ast.Call(func=ast.Name(id="INTEGRAL"), args=[body, index]):
                weights = self.ranges[re.sub("(_p)+$", "", index.id)].items()
                return sum(w * self.value(body, scope | {index.id: x}) for x, w in weights)
            case ast.Call(func=ast.Name(id="BEST"), args=[ranges, body]):
                for one in ranges.elts:
                    control, high = one.comparators
                    self.bounds[control.id] = of(one.left), of(high)
                    scope = scope | {control.id: self.own[control.id]}
                return self.value(body, scope)
            case ast.Call(func=ast.Name(id=name), args=args) if name in FUNCTIONS:
                return FUNCTIONS[name](*map(of, args))
        name, indices = self._split(tree.func)
        at = [self._label(index, scope) for index in indices]
        return self.look_up(name, at, [self._argument(one, scope) for one in tree.args])

    def _argument(self, tree, scope):
        """A control that the state lacks is passed to a function that does not read it."""
        try:
            return self.value(tree, scope)
        except (KeyError, AssertionError):
            return math.nan


@pytest.fixture
def read():
    return Reader
