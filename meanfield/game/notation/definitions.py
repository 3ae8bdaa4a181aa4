"""What the names in the equations stand for: fields, rules, sums of shares, and tables by group."""

from __future__ import annotations

import ast
from collections.abc import Iterator, Mapping, Sequence

from meanfield.game.notation.formulas import Needs, Translator
from meanfield.game.notation.indices import OUTSIDER, Box, View
from meanfield.game.notation.terms import (
    ONE,
    ZERO,
    Block,
    Braces,
    Equation,
    Table,
    Term,
    joined,
    number,
    paragraph,
)
from meanfield.game.notation.vocabulary import indexed
from meanfield.game.parts import Choice
from meanfield.game.syntax import Expression, parse

_DIGITS = 6
_COLUMNS = 6  # of a table by group, so that it fits across a page


def rules(writer: Translator) -> Iterator[Equation]:
    """The controls that follow a fixed formula."""
    indices = writer.indices
    for name, lines in writer.game.controls.items():
        for selection, rule in lines.items():
            if not isinstance(rule, Choice):
                views = map(indices.view, indices.boxes(indices.select(selection)))
                for view in [*views, *indices.select_apart(selection)]:
                    left = indexed(writer.words.symbols[name], *view.at)
                    yield Equation(left, writer.formula(rule, view), indices.where(view))


def defining_view(writer: Translator, box: Box, needs: Needs) -> View:
    view = writer.indices.view(box)._replace(own=needs.controls)
    return view if any(needs) else view._replace(depth=OUTSIDER.depth)


class Definitions:
    """Defines every name that the `writer` has used, and those that these use in turn."""

    def __init__(self, writer: Translator) -> None:
        self._writer, self._words, self._indices = writer, writer.words, writer.indices
        self.equations: list[Equation] = []
        self._columns: dict[int, dict[str, dict[str, Term]]] = {}
        defined: set[str] = set()
        while waiting := [name for name in writer.used if name not in defined]:
            defined.update(waiting)
            for name in waiting:
                self.equations += self._define(name)

    def _define(self, name: str) -> Iterator[Equation]:
        writer, words = self._writer, self._words
        if name in words.fields:
            yield from self._field(name)
        elif name == words.mixing.plain:
            yield from self._mixing()
        elif (total := writer.total(None, name, OUTSIDER)) != words.symbols[name]:
            yield Equation(words.symbols[name], total)

    def _field(self, name: str) -> Iterator[Equation]:
        writer, indices = self._writer, self._indices
        field, needs = self._words.fields[name], writer.needs_of_field(name)
        lines = field if isinstance(field, Mapping) else {"": field}
        if name in self._words.patterned:
            yield self._pattern(name, lines)
        elif len(needs.axes) == 1 and 0 not in needs.axes and all(map(self._fits, lines.values())):
            (axis,) = needs.axes
            self._columns.setdefault(axis, {})[name] = {
                state[axis]: self._cell(formula)
                for selection, formula in lines.items()
                for state in indices.select(selection)
            }
        else:
            for selection, formula in lines.items():
                for box in indices.boxes(indices.select(selection)):
                    view = defining_view(writer, box, needs)
                    right = writer.formula(formula, view)
                    yield Equation(writer.field(name, view), right, indices.where(view))

    def _pattern(self, name: str, lines: Mapping[str, Expression]) -> Equation:
        writer, indices = self._writer, self._indices
        view = defining_view(writer, indices.everybody, writer.needs_of_field(name))
        for label, formula in lines.items():  # the lines come out alike, and each uses its names
            writer.as_index = {label: view.at[indices.axis_of[label]]}
            right = writer.formula(formula, view)
        writer.as_index = {}
        return Equation(writer.field(name, view), right)

    def _fits(self, formula: Expression) -> bool:
        """Whether it depends on parameters alone, so that it can stand in a table."""
        names = (node.id for node in ast.walk(parse(formula)) if isinstance(node, ast.Name))
        return all(name in self._words.game.parameters for name in names)

    def _cell(self, formula: Expression) -> Term:
        return self._writer.formula(formula) if isinstance(formula, str) else _rounded(formula)

    def _mixing(self) -> Iterator[Equation]:
        writer, words, network = self._writer, self._words, self._words.game.network
        if network is None or network.edges is not None:
            return
        own, other = (self._indices.view(self._indices.everybody, depth) for depth in (0, 1))
        degree, others = own.at[-1], other.at[-1]
        chance = others * writer.field(words.size_by_degree(), other) / writer.mean_degree()
        if (alike := writer.formula(network.assortativity or 0.0)) != ZERO:
            chance = (ONE - alike) * chance + alike * Braces(joined("=", [others, degree]), True)
        yield Equation(indexed(words.mixing, degree, others), chance)

    def tables(self) -> Iterator[Block]:
        """The numbers that differ from group to group."""
        words, indices = self._words, self._indices
        view = indices.view(indices.everybody)
        for axis, columns in sorted(self._columns.items()):
            plain = [name for name in columns if name not in words.families]
            headed = [(self._writer.field(name, view), columns[name]) for name in plain]
            yield from self._table(axis, headed)
            matrices: dict[str, list[tuple[Term, Mapping[str, Term]]]] = {}
            for name, (stem, label) in words.families.items():
                if name in columns:
                    matrices.setdefault(stem, []).append((words.label(label), columns[name]))
            for stem, matrix in matrices.items():
                yield from self._matrix(axis, stem, matrix)
        classes = words.model.classes
        if classes and classes.table is not None and words.has_degrees:
            labels = indices.axes[-1].labels
            rows = (dict(zip(labels, map(_rounded, row), strict=True)) for row in classes.table)
            matrix = list(zip(labels.values(), rows, strict=True))
            yield from self._matrix(len(indices.axes) - 1, words.mixing.plain, matrix)

    def _matrix(
        self, axis: int, name: str, columns: Sequence[tuple[Term, Mapping[str, Term]]]
    ) -> Iterator[Block]:
        row, column = (self._indices.index(axis, (), depth) for depth in (0, 1))
        entry = indexed(self._words.symbols[name], column, row)
        yield paragraph(entry, " has a column for each ", column, ".")
        yield from self._table(axis, columns)

    def _table(
        self, axis: int, columns: Sequence[tuple[Term, Mapping[str, Term]]]
    ) -> Iterator[Table]:
        letter, labels = self._indices.axes[axis].letter, self._indices.axes[axis].labels
        for first in range(0, len(columns), _COLUMNS):
            heads, cells = zip(*columns[first : first + _COLUMNS], strict=True)
            rows = [[shown, *(cell.get(x, "–") for cell in cells)] for x, shown in labels.items()]
            yield Table([letter, *heads], rows)


def _rounded(value: float) -> Term:
    return number(value, _DIGITS)
