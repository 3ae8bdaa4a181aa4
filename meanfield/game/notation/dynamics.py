"""The forward and value equations of `dynamics/equations.py`, with one line for many states."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Container, Hashable, Iterator, Mapping
from functools import partial
from itertools import product

from meanfield.game.notation.formulas import Translator
from meanfield.game.notation.indices import Box, State, View
from meanfield.game.notation.moves import Move
from meanfield.game.notation.switches import switches_of
from meanfield.game.notation.terms import (
    ONE,
    ZERO,
    Call,
    Equation,
    Over,
    Slope,
    Term,
    Words,
    added,
    between,
    joined,
)
from meanfield.game.notation.vocabulary import NEIGHBOURHOOD, indexed
from meanfield.game.parts import Choice
from meanfield.game.states import NEWCOMERS
from meanfield.game.syntax import Expression


class Dynamics:
    def __init__(self, writer: Translator) -> None:
        self._writer, self._words, self._indices = writer, writer.words, writer.indices
        self.switches = list(switches_of(writer))
        tabled = {id(move) for switches in self.switches for move in switches.moves}
        self._out: dict[str, list[Move]] = defaultdict(list)
        self._into: dict[str, list[Move]] = defaultdict(list)
        for move in (move for move in self._words.moves if id(move) not in tabled):
            for health in {state[0] for state in move.sources}:
                self._out[health].append(move)
            for health in {move.after(state)[0] for state in move.sources}:
                self._into[health].append(move)

    def by_health(self) -> Iterator[View]:
        return self._indices.views(self._indices.select(""))

    def forward(self) -> Iterator[Equation]:
        for view in [*self.by_health(), *self._stocks()]:
            inflows = [self._arriving(arrival, view) for arrival in self._words.arrivals]
            inflows += [self._inflow(move, view) for move in self._into[view.health]]
            outflows = [
                self._indices.within(view, move.sources, partial(self._flow, move))
                for move in self._out[view.health]
            ]
            terms = [*inflows, *(-flow for flow in outflows)]
            terms += [switches.net_flow(view) for switches in self.switches]
            yield Equation(Slope(self._words.share(view)), added(terms))

    def _stocks(self) -> list[View]:
        return [self._indices.apart[name] for name in self._words.game.stocks]

    def _arriving(self, arrival: Move, view: View) -> Term:
        if not self._lands_in(arrival, view):
            return ZERO
        rate = self._writer.formula(arrival.rate, self._indices.apart[NEWCOMERS])
        if self._indices.is_apart(view):
            return rate
        chosen = self._indices.indicator(view, _narrowed(view.box, arrival.target))
        return chosen * rate * self._starting_share(view, arrival.target)

    def _lands_in(self, arrival: Move, view: View) -> bool:
        anywhere = None if self._indices.is_apart(view) else view.health
        return arrival.target.get(0, anywhere) == view.health

    def _flow(self, move: Move, view: View) -> Term:
        return self._writer.formula(move.rate, view) * self._words.share(view)

    def _inflow(self, move: Move, view: View) -> Term:
        """The sum runs over the dimensions that the move changes. It keeps the other labels."""
        indices, terms = self._indices, []
        sources = {state for state in move.sources if move.after(state)[0] == view.health}
        if indices.is_apart(view):
            return added(self._flow(move, indices.apart[stock]) for (stock,) in sorted(sources))
        changed = [axis for axis in move.target if axis]
        for source in indices.views(sources, 1):
            at = [x if a in (0, *changed) else view.at[a] for a, x in enumerate(source.at)]
            source = source._replace(at=tuple(at), depth=1 if changed else 0)
            flow = indices.summed(source, self._flow(move, source), changed)
            terms.append(indices.indicator(view, _narrowed(source.box, move.target)) * flow)
        return added(terms)

    def alike_in_choice(self) -> Iterator[View]:
        """The states of each health, split where they differ in what is chosen or seen."""
        for view in self.by_health():
            parts: dict[Hashable, set[State]] = {}
            for state in product(*view.box):
                parts.setdefault((self._choosing(state), self._words.alike[state]), set()).add(
                    state
                )
            for states in parts.values():
                for part in self._indices.views(states):
                    yield part._replace(own=frozenset(self._choices(part)))

    def _choosing(self, state: State) -> Hashable:
        """The choices, and the rules that may move with them."""
        entries = [(n, self._words.controls.get((n, state))) for n in self._words.game.controls]
        return any(isinstance(entry, Choice) for _, entry in entries) and tuple(
            (name, entry)
            for name, entry in entries
            if isinstance(entry, Choice) or (entry and self._writer.needs(entry[1]).controls)
        )

    def _choices(self, view: View) -> dict[str, Choice]:
        state = next(product(*view.box))
        entries = ((n, self._words.controls.get((n, state))) for n in self._words.game.controls)
        return {name: entry for name, entry in entries if isinstance(entry, Choice)}

    def look_alikes(self, view: View) -> list[View]:
        healths = self._words.alike[next(product(*view.box))]
        return [self._indices.in_health(view, health) for health in healths]

    def backward(self) -> Iterator[Equation]:
        """An agent who is unsure of its state chooses by `choices_unsure`."""
        discount = self._writer.formula(self._words.game.discount)
        for view in self.alike_in_choice():
            value = self._value(view)
            if self._is_unsure(view):
                best = self._named_hamiltonian(view, view._replace(own=frozenset()))
            else:
                best = self._hamiltonian(view)
                best = Over("max", self._ranges(view), best) if view.own else best
            yield Equation(-Slope(value), best - discount * value, self._indices.where(view))

    def for_newcomers(self) -> Iterator[Equation]:
        """The payoff of all who are yet to arrive."""
        view = self._indices.apart[NEWCOMERS]
        view = view._replace(own=frozenset(self._choices(view)))
        formula, value = partial(self._writer.formula, view=view), self._value(view)
        terms = [
            formula(one.rate) * (formula(one.reward) + self._value_on_arrival(one))
            for one in self._words.arrivals
        ]
        if (best := added(terms)) != ZERO:
            best = Over("max", self._ranges(view), best) if view.own else best
            yield Equation(-Slope(value), best - formula(self._words.game.discount) * value)

    def _value_on_arrival(self, arrival: Move) -> Term:
        indices = self._indices
        if arrival.target.get(0) in indices.apart:
            return ZERO
        return added(
            indices.summed(view, self._starting_share(view, arrival.target) * self._value(view))
            for view in indices.views(product(*_narrowed(indices.everybody, arrival.target)))
        )

    def choices_unsure(self) -> Iterator[Equation]:
        for view in self.alike_in_choice():
            alike, where = self.look_alikes(view), self._indices.where(view)
            if self._is_unsure(view):
                yield Equation(self._named_hamiltonian(view, view), self._hamiltonian(view), where)
                if view.health == alike[-1].health:
                    expected = added(map(self._weighted_hamiltonian, alike))
                    played = (self._controls(one._replace(own=frozenset())) for one in alike)
                    left = joined("=", (joined(",", controls) for controls in played))
                    yield Equation(left, Over("argmax", self._ranges(view), expected), where)

    def _is_unsure(self, view: View) -> bool:
        is_blind = self._words.sight == "nothing"
        return bool(view.own) and (is_blind or len(self.look_alikes(view)) > 1)

    def _weighted_hamiltonian(self, view: View) -> Term:
        words, hamiltonian = self._words, self._named_hamiltonian(view, view)
        if words.sight:
            unseen = [words.axis_named[NEIGHBOURHOOD]]
            return self._indices.summed(view, words.share(view) * hamiltonian, unseen)
        return indexed(words.belief, *view.at) * hamiltonian

    def _controls(self, view: View) -> tuple[Term, ...]:
        return tuple(self._writer.control(name, view) for name in self._choices(view))

    def _named_hamiltonian(self, view: View, playing: View) -> Term:
        return Call(indexed(self._words.hamiltonian, *view.at), self._controls(playing))

    def _ranges(self, view: View) -> Term:
        formula, symbols = partial(self._writer.formula, view=view), self._words.symbols
        choices = self._choices(view).items()
        return joined(
            ",", (between(formula(c.min), symbols[n], formula(c.max)) for n, c in choices)
        )

    def _value(self, view: View) -> Term:
        return indexed(self._words.value, *view.at)

    def _hamiltonian(self, view: View) -> Term:
        terms = [self.by_state(self._words.game.rewards, view)]
        terms += [
            self._indices.within(view, move.sources, partial(self._prospect, move))
            for move in self._out[view.health]
        ]
        terms += [switches.prospects(view) for switches in self.switches]
        for signal in self._words.game.signals:
            told = Call(self._value(view), (indexed(self._words.belief, Words(signal.name)),))
            terms.append(self.by_state(signal.rates, view) * (told - self._value(view)))
        return added(terms)

    def _prospect(self, move: Move, view: View) -> Term:
        formula, label = self._writer.formula, self._words.label
        if move.is_departure:
            return formula(move.rate, view) * (formula(move.reward, view) - self._value(view))
        after = [label(move.target[a]) if a in move.target else x for a, x in enumerate(view.at)]
        gain = formula(move.reward, view) + indexed(self._words.value, *after) - self._value(view)
        return formula(move.rate, view) * gain

    def by_state(self, lines: Mapping[str, Expression], view: View) -> Term:
        """The sum of the lines that cover the agent."""
        select, formula = self._indices.select, self._writer.formula
        return added(
            self._indices.within(view, select(key), partial(formula, line))
            for key, line in lines.items()
        )

    def _starting_share(self, view: View, given: Container[int] = ()) -> Term:
        """The product of the shares of a state's labels, but for the `given` dimensions."""
        share: Term = ONE
        if 0 not in given:
            line = next(iter(self._words.game.states.values()))[view.health]
            share = self.by_state(line if isinstance(line, Mapping) else {"": line}, view)
        for axis, size in self._words.sizes.items():
            share = share if axis in given else share * self._writer.field(size, view)
        if self._words.sight:
            share = share * indexed(self._words.drawn, *view.at)
        return share

    def starting(self) -> Iterator[Equation]:
        game, indices, formula = self._words.game, self._indices, self._writer.formula
        if isinstance(game.start, Mapping):
            shares: dict[View, Term] = {}
            for name, share in game.start.items():
                view = indices.apart.get(name) or next(indices.views(indices.select(name)))
                shares[view] = shares.get(view, ZERO) + formula(share)
        else:
            shares = {view: self._starting_share(view) for view in self.by_health()}
            shares |= {view: formula(game.stocks[view.health]) for view in self._stocks()}
        for view, term in shares.items():
            yield Equation(Call(self._words.share(view), (ZERO,)), term)

    def final(self) -> Iterator[Equation]:
        lines, horizon = self._words.game.terminal_rewards, self._words.symbols["horizon"]
        for view in self.by_health():
            yield Equation(Call(self._value(view), (horizon,)), self.by_state(lines, view))
        apart = [(view, x) for key, x in lines.items() for view in self._indices.select_apart(key)]
        if apart:  # only the newcomers can stand there
            total = added(self._writer.formula(line, view) for view, line in apart)
            yield Equation(Call(self._value(apart[0][0]), (horizon,)), total)


def _narrowed(box: Box, target: Mapping[int, str]) -> Box:
    return tuple((target[axis],) if axis in target else x for axis, x in enumerate(box))
