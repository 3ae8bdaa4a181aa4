"""Transitions, arrivals and departures, each as a set of states and what becomes of them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from meanfield.game.description import Description
from meanfield.game.moves import FASTEST_FLOW
from meanfield.game.notation.indices import State
from meanfield.game.parts import Departure, Transition
from meanfield.game.states import DEPARTED, NEWCOMERS, StateSpace
from meanfield.game.syntax import Expression


class Move(NamedTuple):
    name: str  # the author's, or else the rate
    sources: set[State]
    target: Mapping[int, str]  # the new label in each dimension that changes
    rate: Expression
    reward: Expression

    @property
    def is_arrival(self) -> bool:
        return self.sources == {(NEWCOMERS,)}

    @property
    def is_departure(self) -> bool:
        return self.target.get(0) == DEPARTED

    def after(self, state: State) -> State:
        return tuple(self.target.get(axis, label) for axis, label in enumerate(state))


def state_of(space: StateSpace, state: int) -> State:
    return tuple(filter(None, space.cells[state]))


def exits_of(game: Description, space: StateSpace) -> Iterator[Move]:
    """The transitions and the departures. One that changes its states in several ways is split."""
    parts: list[Transition | Departure] = [*game.transitions, *game.departures]
    for part in parts:
        by_change: dict[tuple[tuple[int, str], ...], set[State]] = {}
        for source in space.select(part.source):
            change: tuple[tuple[int, str], ...] = ((0, DEPARTED),)
            if isinstance(part, Transition):
                after = enumerate(space.cells[space.moved(source, part.target)])
                change = tuple((a, label) for a, label in after if label != space.cells[source][a])
            by_change.setdefault(change, set()).add(state_of(space, source))
        by_change.pop((), None)
        rate = part.rate
        if rate is None:
            rate = _shared_out(game, space, part, set().union(*by_change.values()))
        name = _name(part.name, rate if part.flow is None else part.flow)
        for change, sources in by_change.items():
            yield Move(name, sources, dict(change), rate, part.reward)


def _shared_out(
    game: Description, space: StateSpace, part: Transition | Departure, among: set[State]
) -> str:
    """A flow as a rate for each agent."""
    selected = [space.names[state] for state in space.select(part.source)]
    waiting = f"total(1, {part.source})"
    if len(selected) > len(among) or game.stocks.keys() & selected:
        waiting = " + ".join(sorted(map(".".join, among)))
    fastest = f"* ({game.discount})" if game.is_endless else "/ horizon"
    return f"min(({part.flow}) / ({waiting}), {FASTEST_FLOW} {fastest})"


def arrivals_of(game: Description, space: StateSpace) -> Iterator[Move]:
    """The dimensions that a `target` leaves out are shared out as at the start."""
    for one in game.arrivals:
        target = {0: one.target}
        if one.target not in game.stocks:
            first = space.cells[space.moved(0, one.target)]
            target = {axis: first[axis] for axis in space.named(one.target)}
        yield Move(_name(one.name, one.rate), {(NEWCOMERS,)}, target, one.rate, one.reward)


def _name(name: str, rate: Expression) -> str:
    return " ".join((name or (rate if isinstance(rate, str) else f"{rate:g}")).split())
