"""What one game's equations are written with: its indices, its symbols and its moves."""

from __future__ import annotations

import ast
import re
from collections.abc import Mapping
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


def indexed(symbol: Symbol, *indices: Term) -> Symbol:
    return replace(symbol, indices=indices)


class Vocabulary:
    """`game` has its stages written out. `fields` are the author's, and the groups' `sizes`."""

    def __init__(self, model: Model) -> None:
        parts = {part.name: getattr(model.authored, part.name) for part in fields(Description)}
        game, self.wholes = with_stages(Description(**parts))
        self.model, self.game, classes = model, game, model.classes
        dimensions = dict(game.states)
        self.has_degrees = classes is not None and len(classes.degrees) > 1
        if classes and self.has_degrees:
            dimensions[DIMENSION] = dict(zip(classes.labels, classes.shares.tolist(), strict=True))
        stocks = list(game.stocks) if game.is_open else None
        space = StateSpace(dimensions, game.sets, self.wholes, stocks)
        health, *groups = dimensions
        names = [*game.parameters, *game.fields, *game.controls, *game.events, *space.members]
        self.symbols = symbols = Symbols(
            [*names, *([DEGREE] if classes else [])],
            [*game.controls, *dimensions[health]],
            space.members,
        )
        self.value, self.hamiltonian = symbols.fresh("VUWJ"), symbols.fresh("HGQ")
        axes = [Axis(health, symbols.fresh("hsz"), {x: symbols[x] for x in dimensions[health]})]
        for name in groups:
            labels: dict[str, Term] = {label: Words(label) for label in dimensions[name]}
            if classes and name == DIMENSION:
                labels = dict(zip(labels, map(number, classes.degrees), strict=True))
                axes.append(Axis(name, symbols[DEGREE], labels))
            else:
                initial = name[0].lower() if name[0].lower() not in "def" else ""
                axes.append(Axis(name, symbols.fresh(initial + "gjmlnwz"), labels))
        apart: dict[str, Term] = {name: symbols[name] for name in game.stocks}
        apart |= {NEWCOMERS: Words(NEWCOMERS)} if game.is_open else {}
        self.indices = Indices(space, axes, apart)
        size = symbols.fresh("PNZ").stem
        self.sizes = [f"{size}_{name}" if len(groups) > 1 else size for name in groups]
        self.mixing, self.belief = symbols.fresh("MKC"), symbols.fresh("pbπψ")
        self.fields: dict[str, Field] = dict(game.fields)
        self.fields |= {
            size: self._sizes(dimensions[x]) for size, x in zip(self.sizes, groups, strict=True)
        }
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
