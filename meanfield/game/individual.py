"""A game's formulas where agents in the same state may play different controls.

A sum over the others, such as total(c, I), is then no longer a share times one control. Each
summand is taken apart as Σ fₖ(u)·gₖ, where u are the controls of the agent who is summed over and
g reads everything else. The sum is Σ Mₖ·gₖ, with a *moment* Mₖ for each fₖ: its total over the
agents in that state, each with its weight in the population. Moments change by one term when one
agent changes, so nothing has to visit everybody.
"""

from __future__ import annotations

import ast
from collections.abc import Sequence
from itertools import accumulate, product
from typing import NamedTuple

from meanfield.errors import InputError, quoted
from meanfield.game.expansion import Expander, Viewer
from meanfield.game.model import Formulas, Model
from meanfield.game.syntax import dotted
from meanfield.symbolic.graph import ONE, ZERO, Node, apply, slots_read, substitute, total, variable
from meanfield.symbolic.separation import separated


class Individual(NamedTuple):
    """Formulas that also read the moments, whose slots run from `first_moment` on."""

    formulas: Formulas
    signals: list[Node]  # the rate of each of the model's signals
    played: list[Node]  # for each of the model's controls, by an agent in that state
    measures: list[Node]
    features: list[Node]  # the f of each moment
    owners: list[int]  # the state over which each moment is summed
    first_moment: int

    @property
    def size(self) -> int:
        return self.first_moment + len(self.features)

    @property
    def rates(self) -> list[Node]:
        """Of the moves, and then of the signals."""
        return [*self.formulas.rates, *self.signals]


def in_the_limit(model: Model) -> Individual:
    """Among infinitely many agents, who each have their decisions in the `own` slots."""
    return _IndividualExpander(model, 0, finite=False).written_out()


def among_agents(model: Model, first_moment: int = 0) -> Individual:
    """Among N agents, each of whom follows the policy or its rule unless it holds a control.

    Each entry of `model.controls` has two further slots: `holding_slot` and the one after it.
    The moments follow those, unless `first_moment` puts them later.
    """
    return _IndividualExpander(model, first_moment, finite=True).written_out()


def for_an_outsider(model: Model, moments_before: int = 0) -> Individual:
    """As `in_the_limit`, for one who faces the moments of `among_agents` and is not among them.

    The moments follow the layout, after room for `moments_before` others.
    """
    found, layout = among_agents(model), model.layout
    first = layout.blocks(earlier=moments_before, moments=len(found.features))["moments"].start
    inputs: dict[int, Node | float] = {layout.agent_weight: 0.0}
    inputs |= {found.first_moment + n: variable(first + n) for n in range(len(found.features))}
    for number, entry in enumerate(model.controls.values()):
        slot, chosen = holding_slot(model, number), isinstance(entry, int)
        inputs[slot] = float(chosen)
        inputs[slot + 1] = variable(layout.own + entry) if isinstance(entry, int) else 0.0
    formulas = Formulas(*(substitute(nodes, inputs) for nodes in found.formulas))
    signals = substitute(found.signals, inputs)
    return Individual(formulas, signals, [], [], found.features, found.owners, first)


def holding_slot(model: Model, entry: int) -> int:
    """The slot that is 1 if the agent holds this entry of the controls. The next has the value."""
    return _holding(model).start + 2 * entry


def _holding(model: Model) -> range:
    return model.layout.blocks(holding=2 * len(model.controls))["holding"]


class _Summand(NamedTuple):
    """What the agents in one state add to a sum."""

    share: Node
    conforming: Node  # the term of one who holds no control that it reads
    holds: tuple[Node, Node]  # the feature that is 1 for one who does, and its moment
    terms: list[tuple[Node, Node, Node]]  # feature, moment and factor

    def summed(self, less: Node = ZERO, *, own: bool = False) -> Node:
        """Without the weight `less` of the viewer, who conforms unless it plays its `own`."""
        holds, holders = self.holds
        rest = self.share - holders - (less * (1.0 - holds) if own else less)
        parts = [(m - less * f if own else m) * g for f, m, g in self.terms]
        return apply("max", rest, 0.0) * self.conforming + total(parts)


class _IndividualExpander(Expander):
    def __init__(self, model: Model, first_moment: int, *, finite: bool) -> None:
        parts = (model.game, model.space, model.controls, model.layout, model.classes)
        super().__init__(*parts, finite=finite)
        self._model, layout = model, model.layout
        self._slots = {key: holding_slot(model, n) for n, key in enumerate(model.controls)}
        self._own = _holding(model) if finite else range(layout.own, layout.size)
        self._first = max(self._own.stop, first_moment)
        self._features: list[tuple[int, Node]] = []

    def written_out(self) -> Individual:
        model = self._model
        formulas, signals = model.formulas_from(self), model.signal_rates(self)
        played = [self.control(name, Viewer(state, own=True)) for name, state in model.controls]
        measures = list(model.quantities_from(self).values())
        owners, features = [s for s, _ in self._features], [f for _, f in self._features]
        return Individual(formulas, signals, played, measures, features, owners, self._first)

    def control(self, name: str, viewer: Viewer) -> Node:
        usual = super().control(name, viewer)
        if not (self._finite and viewer.own):
            return usual
        assert viewer.state is not None
        entry, slot = self._controls[name, viewer.state], self._slots[name, viewer.state]
        if isinstance(entry, int):
            usual = variable(self._layout.crowd + entry)
        return apply("select", variable(slot), variable(slot + 1), usual)

    def _sum(
        self,
        term: ast.expr | None,
        where: Sequence[ast.expr],
        viewer: Viewer,
        weights: tuple[float, ...] = (1.0,),
    ) -> Node:
        if term is None or not viewer.sees_population:
            return super()._sum(term, where, viewer, weights)
        key = (term, ",".join(map(dotted, where)), weights)
        summands, before, after = self._once(("apart", key), "", lambda: self._all_summands(*key))
        if not self._finite or viewer.state not in summands:
            return before[-1]
        position, weight = list(summands).index(viewer.state), variable(self._layout.agent_weight)
        here = summands[viewer.state].summed(weight, own=viewer.own)
        return before[position] + here + after[position + 1]

    def _all_summands(
        self, term: ast.expr, selection: str, weights: tuple[float, ...]
    ) -> tuple[dict[int, _Summand], list[Node], list[Node]]:
        summands = {
            state: self._summand(term, state, weight * self._node(term, Viewer(state, own=True)))
            for state in self._selected(selection)
            if (weight := weights[state % len(weights)])
        }
        parts = [summand.summed() for summand in summands.values()]
        after = list(accumulate(reversed(parts), initial=ZERO))[::-1]
        return summands, list(accumulate(parts, initial=ZERO)), after

    def _summand(self, term: ast.expr, state: int, node: Node) -> _Summand:
        share, read = self._shares[state], sorted(slots_read([node]) & set(self._own))
        if not read:
            return _Summand(share, node, (ZERO, ZERO), [])
        if not self._finite:
            return _Summand(share, ZERO, (ZERO, ZERO), self._apart(term, state, node, ONE))
        flags, terms = [slot for slot in read if (slot - self._own.start) % 2 == 0], []
        self._spend(100 * 2 ** len(flags))
        nobody, *patterns = product((0.0, 1.0), repeat=len(flags))
        for pattern in patterns:
            (held,) = substitute([node], dict(zip(flags, pattern, strict=True)))
            terms += self._apart(term, state, held, _matches(flags, pattern))
        (conforming,) = substitute([node], dict.fromkeys(flags, 0.0))
        holds = 1.0 - _matches(flags, nobody)
        return _Summand(share, conforming, (holds, self._moment(state, holds)), terms)

    def _apart(
        self, term: ast.expr, state: int, node: Node, applies: Node
    ) -> list[tuple[Node, Node, Node]]:
        terms = separated(node, self._own)
        if terms is None:
            raise InputError(
                f"Where agents in one state play different controls, {quoted(ast.unparse(term))} "
                "cannot be summed over them, as it mixes their controls with the time or the "
                "population. Write it as a sum of products, each of a formula of the controls "
                "and a formula of the rest."
            )
        features = {apply("select", applies, f, ZERO): g for f, g in terms.items()}
        return [(f, self._moment(state, f), g) for f, g in features.items()]

    def _moment(self, state: int, feature: Node) -> Node:
        self._features.append((state, feature))
        return variable(self._first + len(self._features) - 1)


def _matches(flags: Sequence[int], pattern: Sequence[float]) -> Node:
    found = ONE
    for slot, wanted in zip(flags, pattern, strict=True):
        found = found * (variable(slot) if wanted else 1.0 - variable(slot))
    return found
