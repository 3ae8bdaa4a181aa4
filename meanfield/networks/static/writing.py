"""Write the game in which an agent's state is its view of its neighbours.

Each `neighbours(...)` becomes what the view's counts add up to. A neighbour changes its kind at a
*hazard* that is the same for all who look at it alike. If it is an agent whose own neighbours
matter, its rate is the mean over its views v, as met along an edge from the onlooker's kind c:

    Σ_v x_v counts_v(c) rate_v / Σ_v x_v counts_v(c).

While the onlooker is quiet, its neighbours' sides of the tree are independent of it and of one
another, so this is exact for SIR and SEIR. With waning it is the effective-degree approximation.

A kind may hold several states, as "susceptible or exposed" does. How a neighbour is spread over
them is followed by *probes*: further states, which no formula of the author's can see. They take
half of the shares, so that the solver follows them as closely as it does the people.
"""

from __future__ import annotations

import ast
import copy
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from meanfield.arrays import Floats
from meanfield.game import Game
from meanfield.game.moves import Move, key_of
from meanfield.game.network import DEGREE
from meanfield.game.parts import Outcome, Transition
from meanfield.game.rewriting import Field
from meanfield.game.syntax import Expression, dotted, parse
from meanfield.networks.contacts import contacts_of, key_of_call
from meanfield.networks.static.views import View, Views

_TRACE = 1e-30  # keeps a mean over an empty kind defined


class Onlooker(NamedTuple):
    """Agents whose neighbours are all drawn alike."""

    kind: int
    degree_class: int  # 0, unless degrees are correlated


class Written(NamedTuple):
    """The game, whose first states are the views, and the way back from it."""

    game: Game
    people: float  # their share; the rest are probes
    probes: list[int]  # the state that each follows
    moves: dict[str, int]  # by the key of each of an agent's own moves, which one it was
    plain_rates: dict[str, str]  # by the same keys: the rate if all neighbours were as one is
    hazards: dict[tuple[Onlooker, int, int], str]  # the field for each change of kind
    texts: dict[str, tuple[str, Expression]]  # by the author's keys of moves: rate and reward
    sums: dict[tuple[str, str], tuple[str, str]]  # for each over neighbours: its field and term
    weights: list[str]  # the fields that hold what a neighbour of some kind adds to a sum


def onlooker_of(views: Views, state: int) -> Onlooker:
    classes = views.classes
    correlated = classes.assortativity or classes.table is not None
    return Onlooker(int(views.kinds.of[state]), classes.of(state) if correlated else 0)


def probe_shares(views: Views, probes: list[int], shares: Floats) -> Floats:
    """The chance that an edge ends in each probe's state, and then in any other."""
    ends = np.bincount(
        views.owner_of, shares * views.classes.degrees[views.classes.of(np.arange(len(shares)))]
    )
    chances = ends[probes] / (ends.sum() or 1.0)
    return np.append(chances, max(1 - chances.sum(), 0.0))


def written(views: Views) -> Written:
    return _Writer(views).finish()


class _Writer(ast.NodeTransformer):
    def __init__(self, views: Views) -> None:
        self._views, self._model, self._kinds = views, views.model, views.kinds
        game, space, kinds = self._model.game, self._model.space, views.kinds
        self._taken = {*game.parameters, *game.fields, *game.controls, *space.members, DEGREE}
        self._fields: dict[str, Field] = {}
        self._made: dict[object, str] = {}
        self._names = [self._view_name(view) for view in views.listed]
        self._everybody = self._free("everybody")
        self._sets = {self._everybody: ", ".join(self._names)}
        self._set_of = {owner: self._set(self._named(views.of(owner))) for owner in views.owners}
        absent = {*self._names, *views.classes.labels * views.shared}
        for name, members in space.members.items():
            if name not in absent and (owners := sorted(members.intersection(views.owners))):
                self._sets[name] = ", ".join(self._set_of[owner] for owner in owners)
        met = [o for o in views.owners if kinds.of[o] != kinds.spent and views.degrees[o]]
        self._members = [[o for o in met if kinds.of[o] == kind] for kind in range(kinds.spent)]
        probed = met if any(len(members) > 1 for members in self._members) else []
        self._probes = {owner: self._free(f"met_{self._label(owner)}") for owner in probed}
        self._people = 0.5 if probed else 1.0
        self._moves = [m for m in self._model.moves if views.owner_of[m.source] == m.source]
        self._linked = {self._model.moves[link.move] for link in contacts_of(self._model).links}
        self._hazards: dict[tuple[Onlooker, int, int], str] = {}
        self._weights: list[str] = []
        self._sums: dict[tuple[str, str], tuple[str, str]] = {}

    def finish(self) -> Written:
        views, game = self._views, self._model.game
        own = [
            (
                move,
                self._names[number],
                views.number[views.moved(views.listed[number], move.target)],
            )
            for move in self._moves
            for number in views.of(move.source)
        ]
        transitions = [
            Transition(view, self._names[to], self._rate(m), self._text(m.reward_text), m.name)
            for m, view, to in own
        ]
        keys = [key_of(number, one) for number, one in enumerate(transitions, start=1)]
        shares = self._people * self._model.initial @ views.starts
        states = dict(zip(self._names, shares.tolist(), strict=True))
        transitions += self._neighbours_moves() + self._probes_moves(states)
        degrees = views.classes.degrees[views.classes.of(np.array(views.owners))].tolist()
        self._fields[DEGREE] = dict(zip(self._set_of.values(), degrees, strict=True))
        made = {move.name for move in self._moves}
        parts = {
            "controls": {name: self._table(table) for name, table in game.controls.items()},
            "rewards": self._table(game.rewards),
            "terminal_rewards": self._table(game.terminal_rewards),
            "outcomes": {name: self._outcome(one, made) for name, one in game.outcomes.items()},
            "constraints": list(map(self._text, game.constraints)),
        }
        plain = {key: self._plain_rate(move) for key, (move, *_) in zip(keys, own, strict=True)}
        texts = {m.key: (self._plain_rate(m), self._text(m.reward_text)) for m in self._moves}
        for name, field in game.fields.items():
            self._fields[name] = (
                self._table(field) if isinstance(field, Mapping) else self._text(field)
            )
        unseen = [] if views.sees else [self._set_of[owner] for owner in views.watchers]
        rewritten = Game(
            name=game.name,
            parameters=game.parameters,
            discount=game.discount,
            states={"view": states},
            sets=self._sets,
            transitions=transitions,
            fields=self._fields,
            infected=game.infected,
            hidden=unseen,
            **parts,  # type: ignore[arg-type]
        )
        number = {move: number for number, move in enumerate(self._model.moves)}
        moves = {key: number[move] for key, (move, *_) in zip(keys, own, strict=True)}
        return Written(
            game=rewritten,
            people=self._people,
            probes=list(self._probes),
            moves=moves,
            plain_rates=plain,
            hazards=self._hazards,
            texts=texts,
            sums=self._sums,
            weights=self._weights,
        )

    # Names.

    def _free(self, name: str) -> str:
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name

    def _label(self, owner: int) -> str:
        cell = self._model.space.cells[owner]
        return "_".join(cell[: len(self._model.game.states)] if self._views.shared else cell)

    def _view_name(self, view: View) -> str:
        """Such as S_S5_I1, for a susceptible agent with five quiet neighbours and one case."""
        label = self._label(view.owner)
        if not view.counts:
            return label if label == self._model.space.cells[view.owner][0] else self._free(label)
        kinds = (f"{name}_" if name[-1].isdigit() else name for name in self._kinds.names)
        counts = (f"{name}{count}" for name, count in zip(kinds, view.counts, strict=True))
        return self._free("_".join([label, *counts]))

    def _named(self, views: Iterable[int]) -> list[str]:
        return [self._names[number] for number in views]

    def _set(self, members: list[str]) -> str:
        if (key := ", ".join(members)) not in self._made:
            self._made[key] = name = self._free(f"among_{len(self._sets)}")
            self._sets[name] = key
        return self._made[key]

    def _field(self, key: object, formula: Callable[[], Field]) -> str:
        """The name of a field, which is written when it is first asked for."""
        if key not in self._made:
            self._made[key] = name = self._free(f"part_{len(self._made)}")
            self._fields[name] = formula()
        return self._made[key]

    # The author's formulas.

    def _text(self, formula: Expression) -> Expression:
        if not isinstance(formula, str):
            return formula
        return ast.unparse(self.visit(copy.deepcopy(parse(formula))))

    def _table(self, table: Mapping[str, Any]) -> dict[str, Any]:
        return {key: self._text(x) if isinstance(x, str) else x for key, x in table.items()}

    def _outcome(self, outcome: Outcome, moves: set[str]) -> Outcome:
        if outcome.statistic != "moves":
            return replace(outcome, quantity=self._text(outcome.quantity))
        return outcome if outcome.quantity in moves else Outcome("final", 0.0)

    def _per_head(self, total: ast.expr) -> ast.expr:
        return ast.BinOp(total, ast.Div(), ast.Constant(self._people)) if self._probes else total

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return self._per_head(node) if node.id in self._model.space.members else node

    def visit_Attribute(self, node: ast.Attribute) -> ast.expr:
        return self._per_head(node)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        name, (first, *rest) = dotted(node.func), node.args
        if name in ("neighbours", "crowd"):
            write = self._over_neighbours if name == "neighbours" else self._of_crowd
            return ast.Name(self._field(self._key(node.args, name), lambda: write(node.args)))
        for keyword in node.keywords:
            keyword.value = self.visit(keyword.value)
        if name not in ("total", "mean"):
            node.args = [self.visit(arg) for arg in node.args]
            return node
        node.args = [self.visit(first), *(rest or [ast.Name(self._everybody)])]
        return self._per_head(node) if name == "total" else node

    def _key(self, args: list[ast.expr], function: str = "neighbours") -> tuple[str, ...]:
        return function, *map(ast.dump, args)

    def _of_crowd(self, args: list[ast.expr]) -> Field:
        """The mean over the views of the state that is meant, which may depend on who asks."""
        space, term, found = self._model.space, self._text(ast.unparse(args[0])), {}
        for owner in self._views.owners:
            meant = self._views.owner_of[space.one(dotted(args[1]), owner, staged=False)]
            first = self._names[self._views.of(meant)[0]]
            mean = f"mean({term}, {self._set_of[meant]}, default=crowd({term}, {first}))"
            found[self._set_of[owner]] = mean
        return mean if len(set(found.values())) == 1 else found

    def _over_neighbours(self, args: list[ast.expr]) -> Field:
        views, space, first = self._views, self._model.space, args[0]
        counted = isinstance(first, ast.Attribute) or ast.unparse(first) in space.members
        term = "1" if counted else str(self._text(ast.unparse(first)))
        _, selection = call = key_of_call(None, args) if counted else key_of_call(first, args[1:])
        self._sums[call] = self._made[self._key(args)], term
        selected = set(space.select(selection) if selection else range(len(space)))

        def weight(onlooker: Onlooker, kind: int) -> str:
            if counted and selected.issuperset(self._members[kind]):
                return "1"

            def formula() -> str:
                self._weights.append(self._made[key])
                met = (self._met(term, o, onlooker.kind) if o in selected else "0" for o in members)
                return self._averaged(list(met), kind, onlooker)

            key, members = (term, selection, onlooker, kind), self._members[kind]
            return self._field(key, formula)

        sources = range(self._kinds.first_source, self._kinds.spent)
        kinds = [kind for kind in sources if selected.intersection(self._members[kind])]
        found = {}
        for name, (owner, counts) in zip(self._names, views.listed, strict=True):
            each, onlooker = 1 if views.sees else self._degree(owner), onlooker_of(views, owner)
            present = [kind for kind in kinds if counts and counts[kind]]
            found[name] = " + ".join(f"{each * counts[c]} * {weight(onlooker, c)}" for c in present)
        return {name: text or 0.0 for name, text in found.items()}

    def _degree(self, owner: int) -> float:
        return float(self._views.classes.degrees[self._views.classes.of(owner)])

    def _plain_rate(self, move: Move) -> str:
        return self._field((move.key, "rate"), lambda: self._text(move.rate_text))

    def _rate(self, move: Move) -> str:
        """Of one who sees nothing, one neighbour is known, and the others are as usual."""
        plain = self._plain_rate(move)
        if self._views.sees or move not in self._linked or move.source not in self._views.watchers:
            return plain
        one, alike = 1 / max(self._degree(move.source), 1), self._set_of[move.source]
        return f"{one!r} * {plain} + {1 - one!r} * mean({plain}, {alike}, default={plain})"

    # The neighbours.

    def _met(self, term: str, owner: int, onlooker: int) -> str:
        """The mean of `term` in a neighbour in the state `owner`, for an onlooker of that kind."""
        views = self._views
        if owner not in views.watchers:
            return f"crowd({term}, {self._names[views.of(owner)[0]]})"
        if not views.sees:
            return f"crowd({term}, {self._names[views.number[View(owner, views.tag(onlooker))]]})"
        seen = zip(self._names, views.listed, strict=True)
        counts = {name: view.counts[onlooker] for name, view in seen if view.counts}
        edges, alike = self._field(("edges", onlooker), lambda: counts), self._set_of[owner]
        mean = f"total({edges} * ({term}), {alike}) / max(total({edges}, {alike}), {_TRACE})"
        return self._field(mean, lambda: mean)

    def _averaged(self, terms: list[str], kind: int, onlooker: Onlooker) -> str:
        """The mean over a kind, of which each member has one of the `terms`."""
        if len(terms) == 1:
            return terms[0]
        classes, members = self._views.classes, self._members[kind]
        probes = [self._probes[owner] for owner in members]
        tilts = classes.mixing[onlooker.degree_class] / np.maximum(classes.edge_shares, 1e-300)
        by_probe = {name: float(tilts[classes.of(owner)]) for owner, name in self._probes.items()}
        tilt = self._field(("tilt", onlooker.degree_class), lambda: by_probe)
        term = self._field((*probes, *terms), lambda: dict(zip(probes, terms, strict=True)))
        among = self._set(probes)
        top = f"total({tilt} * {term}, {among}) + {_TRACE} * crowd({term}, {probes[0]})"
        return f"({top}) / (total({tilt}, {among}) + {_TRACE})"

    def _hazard(self, onlooker: Onlooker, old: int, new: int) -> str:
        def formula() -> str:
            leaving: dict[int, list[str]] = {owner: [] for owner in self._members[old]}
            for move in self._moves:
                if move.source in leaving and self._kinds.of[move.target] == new:
                    leaving[move.source].append(
                        self._met(self._rate(move), move.source, onlooker.kind)
                    )
            return self._averaged(
                [" + ".join(rates) or "0" for rates in leaving.values()], old, onlooker
            )

        self._hazards[onlooker, old, new] = name = self._field((onlooker, old, new), formula)
        return name

    def _neighbours_moves(self) -> list[Transition]:
        views, name = self._views, self._free("a_neighbour_moves")
        return [
            Transition(
                source,
                self._names[views.number[later]],
                f"{times!r} * {self._hazard(onlooker_of(views, view.owner), old, new)}",
                name=name,
            )
            for source, view in zip(self._names, views.listed, strict=True)
            for old, new, later, times in views.neighbours_moves(view)
        ]

    def _probes_moves(self, states: dict[str, float]) -> list[Transition]:
        """They move as a neighbour of an agent of the first kind does. Adds them to `states`."""
        if not self._probes:
            return []
        names, name = [*self._probes.values(), self._free("met_spent")], self._free("a_probe_moves")
        chances = probe_shares(self._views, list(self._probes), self._model.initial)
        states |= dict(zip(names, ((1 - self._people) * chances).tolist(), strict=True))
        return [
            Transition(
                self._probes[move.source],
                self._probes.get(move.target, names[-1]),
                self._met(self._rate(move), move.source, 0),
                name=name,
            )
            for move in self._moves
            if move.source in self._probes
        ]
