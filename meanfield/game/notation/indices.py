"""An index for each dimension of the states, so that one equation serves every group."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

from meanfield.game.notation.terms import ONE, ZERO, Braces, Call, Over, Symbol, Term, added, joined
from meanfield.game.states import StateSpace

State = tuple[str, ...]  # a label from each dimension
Box = tuple[tuple[str, ...], ...]  # every state that has one of these labels in each dimension


class Axis(NamedTuple):
    """A dimension, its index, and how each of its labels is written.

    A type has a `distribution` to integrate over. Its labels are never written.
    """

    name: str
    letter: Symbol
    labels: Mapping[str, Term]
    distribution: Symbol | None = None


class View(NamedTuple):
    """The agent through whose eyes a formula is read. With an empty `box` there is none.

    A stock, or the newcomers, stand apart from the people, with their name as their only label.
    """

    box: Box = ()
    at: tuple[Term, ...] = ()  # for each dimension, an index or a label
    depth: int = -1  # how many primes the newest index has
    own: frozenset[str] = frozenset()  # the controls that it is free to set
    onlooker: tuple[Term, ...] = ()  # within a sum, the indices of the agent who sees the sum

    @property
    def health(self) -> str:
        return self.box[0][0]


OUTSIDER = View()


class Indices:
    def __init__(self, space: StateSpace, axes: Sequence[Axis], apart: Mapping[str, Term]) -> None:
        self.space, self.axes = space, axes
        self.apart = {name: View(((name,),), (shown,)) for name, shown in apart.items()}
        self.everybody: Box = tuple(tuple(axis.labels) for axis in axes)
        self.axis_of = {label: a for a, labels in enumerate(self.everybody) for label in labels}

    def select(self, selection: str) -> set[State]:
        if not selection:
            return set(product(*self.everybody))
        space = self.space
        return {space.cells[state] for state in space.select(selection) if state < space.people}

    def select_apart(self, selection: str) -> list[View]:
        names = [self.space.names[state] for state in self.space.select(selection)]
        return [self.apart[name] for name in names if name in self.apart]

    def is_apart(self, view: View) -> bool:
        return bool(view.box) and view.health in self.apart

    def boxes(self, states: Iterable[State], first: int = 0) -> list[Box]:
        """A few boxes that hold each of the states once, in the order of the game."""
        if first == len(self.axes):
            return [()]
        rests: dict[str, set[State]] = {}
        for state in states:
            rests.setdefault(state[0], set()).add(state[1:])
        together: dict[frozenset[State], list[str]] = {}
        for label in filter(rests.__contains__, self.everybody[first]):
            together.setdefault(frozenset(rests[label]), []).append(label)
        return [
            (tuple(labels), *box)
            for rest, labels in together.items()
            for box in self.boxes(rest, first + 1)
        ]

    def axes_named(self, states: Iterable[State]) -> set[int]:
        """The dimensions whose labels decide whether a state is one of these."""
        return {a for box in self.boxes(states) for a in self._narrower(box, self.everybody)}

    def index(self, axis: int, labels: Sequence[str], depth: int) -> Term:
        if len(labels) == 1:
            return self.axes[axis].labels[labels[0]]
        return replace(self.axes[axis].letter, primes=depth)

    def view(self, box: Box, depth: int = 0) -> View:
        return View(box, tuple(self.index(a, labels, depth) for a, labels in enumerate(box)), depth)

    def views(self, states: Iterable[State], depth: int = 0) -> Iterator[View]:
        """Views that cover the states, each with one label of health."""
        for healths, *groups in self.boxes(states):
            for health in healths:
                yield self.view(((health,), *groups), depth)

    def in_health(self, view: View, health: str) -> View:
        """The same groups in another state of health."""
        at = (self.axes[0].labels[health], *view.at[1:])
        return view._replace(box=((health,), *view.box[1:]), at=at)

    def member(self, axis: int, index: Term, labels: Sequence[str]) -> Term:
        shown = [self.axes[axis].labels[label] for label in labels]
        if len(shown) == 1:
            return joined("=", [index, shown[0]])
        return joined("∈", [index, Braces(joined(",", shown))])

    def where(self, view: View) -> Term | None:
        """The values for which the view's indices stand, unless that is all of them."""
        if self.is_apart(view):
            return None
        parts = [
            self.member(axis, view.at[axis], view.box[axis])
            for axis in self._narrower(view.box, self.everybody)
            if len(view.box[axis]) > 1
        ]
        return joined("and", parts) if parts else None

    def summed(self, view: View, body: Term, axes: Iterable[int] | None = None) -> Term:
        """The sum over the view's groups, or over those of some dimensions."""
        for axis in sorted(range(1, len(self.axes)) if axes is None else axes, reverse=True):
            labels, index = view.box[axis], view.at[axis]
            if distribution := self.axes[axis].distribution:
                body = Over("integral", Call(distribution, (index,)), body)
            elif len(labels) > 1:
                is_all = labels == self.everybody[axis]
                body = Over("sum", index if is_all else self.member(axis, index, labels), body)
        return body

    def within(self, view: View, states: set[State], term: Callable[[View], Term]) -> Term:
        """`term` where the agent is in one of the states, and 0 elsewhere."""
        if self.is_apart(view):
            return term(view) if (view.health,) in states else ZERO
        boxes = self.boxes(states.intersection(product(*view.box)))
        return added(self.indicator(view, box) * term(view._replace(box=box)) for box in boxes)

    def indicator(self, view: View, box: Box) -> Term:
        tests = [self.member(a, view.at[a], box[a]) for a in self._narrower(box, view.box)]
        return Braces(joined("and", tests), indicator=True) if tests else ONE

    @staticmethod
    def _narrower(box: Box, outer: Box) -> list[int]:
        return [axis for axis, labels in enumerate(box) if len(labels) < len(outer[axis])]
