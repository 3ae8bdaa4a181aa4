"""Many moves between the groups of one dimension, written as a matrix of rates."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from meanfield.game.notation.definitions import defining_view
from meanfield.game.notation.formulas import Translator, together
from meanfield.game.notation.indices import View
from meanfield.game.notation.moves import Move
from meanfield.game.notation.terms import ZERO, Block, Equation, Over, Term, paragraph
from meanfield.game.notation.vocabulary import NEIGHBOURHOOD, indexed

_FEWEST = 3  # fewer moves than this are shorter where they are used


class Switches:
    """With no `moves`, these are the changes in a neighbourhood, which `remarks.py` defines."""

    def __init__(self, writer: Translator, axis: int, moves: Sequence[Move] = ()) -> None:
        self._writer, self._axis, self.moves = writer, axis, moves
        self._symbol = writer.words.symbols.fresh("qwrκ") if moves else writer.words.turnover
        self._needs = together(writer.needs(move.rate) for move in moves)
        self._healths = {state[0] for move in moves for state in move.sources}
        self._healths = self._healths or set(writer.indices.everybody[0])

    def net_flow(self, view: View) -> Term:
        if view.health not in self._healths:
            return ZERO
        other, share = self._other(view), self._writer.words.share
        flow = self._rate(other, view) * share(other) - self._rate(view, other) * share(view)
        return Over("sum", other.at[self._axis], flow)

    def prospects(self, view: View) -> Term:
        if view.health not in self._healths:
            return ZERO
        other, value = self._other(view), self._writer.words.value
        gain = indexed(value, *other.at) - indexed(value, *view.at)
        return Over("sum", other.at[self._axis], self._rate(view, other) * gain)

    def defined(self) -> Iterator[Block]:
        writer, indices = self._writer, self._writer.indices
        anybody = defining_view(writer, indices.everybody, self._needs)
        other = self._other(anybody._replace(depth=0))
        yield paragraph(
            self._rate(anybody, other),
            f" is the rate at which an agent changes its {indices.axes[self._axis].name} from ",
            *(anybody.at[self._axis], " to ", other.at[self._axis]),
            ". It is 0 but for these:",
        )
        for move in self.moves:
            to = writer.words.label(move.target[self._axis])
            for box in indices.boxes(move.sources):
                view = indices.view(box)._replace(own=self._needs.controls)
                left = writer.applied(indexed(self._symbol, *view.at, to), self._needs, view)
                yield Equation(left, writer.formula(move.rate, view), indices.where(view))

    def _other(self, view: View) -> View:
        indices, axis = self._writer.indices, self._axis
        box, at = list(view.box), list(view.at)
        box[axis] = indices.everybody[axis]
        at[axis] = indices.index(axis, box[axis], view.depth + 1)
        return View(tuple(box), tuple(at), view.depth + 1)

    def _rate(self, source: View, target: View) -> Term:
        symbol = indexed(self._symbol, *source.at, target.at[self._axis])
        return self._writer.applied(symbol, self._needs, source)


def switches_of(writer: Translator) -> Iterator[Switches]:
    """For each dimension, the moves that change nothing else, pay nothing and do not overlap."""
    for axis in range(1, len(writer.indices.axes)):
        moves, covered = [], set[tuple[object, str]]()
        for move in writer.words.moves:
            if set(move.target) == {axis} and move.reward == 0:
                pairs = {(state, move.target[axis]) for state in move.sources}
                if covered.isdisjoint(pairs):
                    covered |= pairs
                    moves.append(move)
        if len(moves) >= _FEWEST:
            yield Switches(writer, axis, moves)
    if writer.words.sight:
        yield Switches(writer, writer.words.axis_named[NEIGHBOURHOOD])
