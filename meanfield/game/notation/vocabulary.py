"""What one game's equations are written with: its indices, its symbols and its moves."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterable, Mapping
from dataclasses import fields, replace

from meanfield.game.controls import assign_controls
from meanfield.game.description import Description
from meanfield.game.expansion import Rule
from meanfield.game.model import Model
from meanfield.game.network import DEGREE, DIMENSION
from meanfield.game.notation.indices import Axis, Indices, State, View
from meanfield.game.notation.moves import arrivals_of, exits_of, state_of
from meanfield.game.notation.symbols import Symbols
from meanfield.game.notation.terms import Symbol, Term, Words, number
from meanfield.game.parts import Choice
from meanfield.game.stages import with_stages
from meanfield.game.states import NEWCOMERS, StateSpace
from meanfield.game.syntax import Expression, parse

Field = Expression | Mapping[str, Expression]

NEIGHBOURHOOD = "the neighbourhood"  # no dimension of an author's has a space in its name


def indexed(symbol: Symbol, *indices: Term) -> Symbol:
    return replace(symbol, indices=indices)


class Vocabulary:
    """`game` has its stages written out. `fields` are the author's, and the groups' `sizes`.

    A type, and the neighbourhood on a static graph, are dimensions too. Each has two labels that
    stand for all its values, so that it always appears as an index.
    """

    def __init__(self, model: Model) -> None:
        parts = {part.name: getattr(model.authored, part.name) for part in fields(Description)}
        game, self.wholes = with_stages(Description(**parts))
        self.model, self.game, classes = model, game, model.classes
        self.sight = game.network and game.network.sees
        unlisted = [*game.types, *([NEIGHBOURHOOD] if self.sight else [])]
        dimensions = dict(game.states) | {x: {f"{x} 1": 0.5, f"{x} 2": 0.5} for x in unlisted}
        self.has_degrees = classes is not None and len(classes.degrees) > 1
        if classes and self.has_degrees:
            dimensions[DIMENSION] = dict(zip(classes.labels, classes.shares.tolist(), strict=True))
        self.axis_named = {name: axis for axis, name in enumerate(dimensions)}
        stocks = list(game.stocks) if game.is_open else None
        space = StateSpace(dimensions, game.sets, self.wholes, stocks)
        health, *groups = dimensions
        names = [*game.parameters, *game.fields, *game.controls, *game.events, *game.types]
        self.symbols = symbols = Symbols(
            [*names, *space.members, *([DEGREE] if classes else [])],
            [*game.controls, *dimensions[health]],
            space.members,
        )
        self.value, self.hamiltonian = symbols.fresh("VUWJ"), symbols.fresh("HGQ")
        axes = [Axis(health, symbols.fresh("hsz"), {x: symbols[x] for x in dimensions[health]})]
        axes += [self._axis(name, dimensions[name]) for name in groups]
        apart: dict[str, Term] = {name: symbols[name] for name in game.stocks}
        apart |= {NEWCOMERS: Words(NEWCOMERS)} if game.is_open else {}
        self.indices = Indices(space, axes, apart)
        size, listed = symbols.fresh("PNZ").stem, [x for x in groups if x not in unlisted]
        self.sizes = {self.axis_named[x]: size + f"_{x}" * (len(listed) > 1) for x in listed}
        self.mixing, self.belief = symbols.fresh("MKC"), symbols.fresh("pbπψ")
        self.neighbours, self.turnover, self.drawn = map(symbols.fresh, ("NKL", "ηζξ", "QBZ"))
        self.fields: dict[str, Field] = dict(game.fields)
        self.fields |= {x: self._sizes(dimensions[axes[a].name]) for a, x in self.sizes.items()}
        self.families: dict[str, tuple[str, str]] = {}
        self.patterned = {name for name in game.fields if self._follows_pattern(name)}
        alike = space.alike(game.hidden)
        self.alike = {
            state_of(space, state): tuple(space.cells[other][0] for other in others)
            for state, others in enumerate(alike)
        }
        controls, choices = assign_controls(game.controls, space, alike)
        self.controls: dict[tuple[str, State], Rule | Choice] = {
            (name, state_of(space, state)): choices[entry][-1] if isinstance(entry, int) else entry
            for (name, state), entry in controls.items()
        }
        self.moves, self.arrivals = list(exits_of(game, space)), list(arrivals_of(game, space))

    def _axis(self, name: str, labels: Iterable[str]) -> Axis:
        symbols, classes = self.symbols, self.model.classes
        if classes and name == DIMENSION:
            degrees = dict(zip(labels, map(number, classes.degrees), strict=True))
            return Axis(name, symbols[DEGREE], degrees)
        shown = {label: Words(label) for label in labels}
        if name in self.game.types:
            return Axis(name, symbols[name], shown, symbols.fresh("FGΦΨ"))
        initial = "ν" if name == NEIGHBOURHOOD else name[0].lower()
        initial = "" if initial in "def" else initial  # which would read as mathematics
        return Axis(name, symbols.fresh(initial + "gjmlnwz"), shown)

    def size_by_degree(self) -> str:
        return self.sizes[self.axis_named[DIMENSION]]

    def label(self, label: str) -> Term:
        if label in self.indices.apart:
            return self.indices.apart[label].at[0]
        return self.indices.axes[self.indices.axis_of[label]].labels[label]

    def share(self, view: View) -> Term:
        return indexed(self.symbols[view.health], *view.at[1:])

    def _sizes(self, shares: Mapping[str, Field]) -> Field:
        """A dimension's starting shares as a field, with a line for each table within them."""
        lines: dict[str, Expression] = {}
        for label, share in shares.items():
            for key, line in (share if isinstance(share, Mapping) else {label: share}).items():
                states = sorted(self.indices.select(label) & self.indices.select(key))
                lines[label if key == label else ",".join(map(".".join, states))] = line
        lines.pop("", None)
        return lines

    def _follows_pattern(self, name: str) -> bool:
        """Whether a field's lines differ only in a label at the end of the fields that they read.

        Such fields, as `met_by_young` and `met_by_old`, are one family with a further index.
        """
        field = self.fields[name]
        if not isinstance(field, Mapping) or tuple(field) not in self.indices.everybody[1:]:
            return False
        endings = {label: re.compile(rf"(?<![\w.])(\w+)_{label}\b") for label in field}
        texts = {label: ast.unparse(parse(formula)) for label, formula in field.items()}
        members = {
            f"{stem}_{label}": (stem, label)
            for label, text in texts.items()
            for stem in endings[label].findall(text)
        }
        tables = [self.fields.get(member) for member in members]
        if (
            len({endings[label].sub(r"\1_?", text) for label, text in texts.items()}) > 1
            or not all(_is_column(table, tuple(field)) for table in tables)
            or any(stem in {*self.fields, *self.game.parameters} for stem, _ in members.values())
        ):
            return False
        self.families |= members
        return bool(members)


def _is_column(field: Field | None, labels: tuple[str, ...]) -> bool:
    is_table = isinstance(field, Mapping) and tuple(field) == labels
    return isinstance(field, Mapping) and is_table and str not in map(type, field.values())
