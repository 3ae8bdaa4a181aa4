"""The states of a game: one label from each dimension, such as health and behaviour.

In an open game the people's states are followed by the stocks, and then by two states of
bookkeeping. Arrivals are moves out of `source`, whose share stays 1, and departures are moves to
`gone`, which pays nothing. So every move has two ends, and the value of `source` is the payoff of
all who are yet to arrive.
"""

from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from math import prod
from types import MappingProxyType

from meanfield.errors import InputError, quoted, unknown
from meanfield.game import limits
from meanfield.game.syntax import located, normalise

NEWCOMERS, DEPARTED = "newcomers", "departed"


class StateSpace:
    """Numbers the states, and finds those that a selection such as "S.optimiser, R" means.

    `wholes` gives the author's label for each label that is only a stage of it. `dimensions` and
    `labels` are in the author's words, and `cells` and `names` tell the stages apart. `stocks` is
    None in a closed game.
    """

    def __init__(
        self,
        dimensions: Mapping[str, Iterable[str]],
        sets: Mapping[str, str],
        wholes: Mapping[str, str] = MappingProxyType({}),
        stocks: Sequence[str] | None = None,
    ) -> None:
        axes = [tuple(labels) for labels in dimensions.values()]
        others = [] if stocks is None else [*stocks, NEWCOMERS, DEPARTED]
        self.people = prod(map(len, axes))
        if not axes or self.people == 0:
            raise InputError("states: List the states and their starting shares under 'health'.")
        if self.people + len(others) > limits.STATES:
            raise InputError(
                f"states: These make more than {limits.STATES:,} states, which is the limit. "
                "Use fewer labels or dimensions."
            )
        self.stocks = range(self.people, self.people + len(stocks or ()))
        self.source = None if stocks is None else self.stocks.stop
        self.gone = None if stocks is None else self.stocks.stop + 1
        self.cells = [*product(*axes), *((name, *[""] * (len(axes) - 1)) for name in others)]
        self.names = tuple(".".join(filter(None, cell)) for cell in self.cells)
        self.labels = [tuple(wholes.get(label, label) for label in cell) for cell in self.cells]
        self.dimensions = {
            name: tuple(dict.fromkeys(wholes.get(label, label) for label in labels))
            for name, labels in zip(dimensions, axes, strict=True)
        }
        self._index = {cell: state for state, cell in enumerate(self.cells)}
        self._first_stage = {whole: part for part, whole in reversed(list(wholes.items()))}
        self._axis = {
            name: axis
            for axis, labels in enumerate(axes)
            for label in labels
            for name in (wholes.get(label, label), label)
        }
        self.members: dict[str, set[int]] = {label: set() for label in (*self._axis, *others)}
        for state, (cell, labels) in enumerate(zip(self.cells, self.labels, strict=True)):
            for label in filter(None, {*cell, *labels}):
                self.members[label].add(state)
        for name, selection in sets.items():
            with located(f"sets.{name}"):
                self.members[name] = set(self.select(selection))

    def __len__(self) -> int:
        return len(self.names)

    def select(self, selection: str) -> list[int]:
        """A dot narrows the selection and a comma widens it."""
        chosen: set[int] = set()
        for term in dict.fromkeys(selection.split(",")):
            labels = [normalise(label) for label in dict.fromkeys(term.split("."))]
            for label in labels:
                if label not in self.members:
                    raise unknown("state", label, self.members)
            matching = set.intersection(*(self.members[label] for label in labels))
            if not matching:
                raise InputError(f"No state is {quoted(term)}. To mean either, use a comma.")
            chosen |= matching
        return sorted(chosen)

    def select_people(
        self, selection: str, *, stocks: bool = False, newcomers: bool = False
    ) -> list[int]:
        """`select`, where only people may stand, and perhaps stocks or the newcomers."""
        states = self.select(selection)
        for state in (state for state in states if state >= self.people):
            if state in self.stocks and not stocks:
                raise InputError(
                    f"{self.names[state]} is a stock, and only people can stand here. A stock has "
                    "no controls or payoffs, and a formula reads it by its name alone."
                )
            if state == self.gone or (state == self.source and not newcomers):
                raise InputError(
                    f"The {self.names[state]} are not in the population, and cannot stand here. "
                    "Use [[arrivals]] and [[departures]], and count them with an outcome's 'moves'."
                )
        return states

    def one(self, selection: str, peer: int | None = None, *, staged: bool = True) -> int:
        """If the selection leaves the last group open, such as the age, that of `peer` is meant.

        If `staged`, a state with stages means its first.
        """
        states = self.select(selection)
        if peer is not None and len(self.dimensions) > 1:
            states = [s for s in states if self.labels[s][-1] == self.labels[peer][-1]] or states
        first, *others = states
        if any(not staged or self.labels[other] != self.labels[first] for other in others):
            raise InputError(
                f"{quoted(selection)} means several states. "
                f"Name just one, such as {self.names[first]!r}."
            )
        return first

    def alike(self, selections: Iterable[str]) -> list[tuple[int, ...]]:
        """For each state, those that look the same: selected with it, and in the same groups."""
        alike: list[tuple[int, ...]] = [(state,) for state in range(len(self))]
        for selection in selections:
            groups: dict[tuple[str, ...], list[int]] = {}
            for state in self.select_people(selection):
                groups.setdefault(self.cells[state][1:], []).append(state)
            for states in groups.values():
                if len(states) < 2 or any(len(alike[state]) > 1 for state in states):
                    raise InputError(
                        'Each entry must list two or more health states, such as "S, E", '
                        f"that no other entry lists. Check {quoted(selection)}."
                    )
                for state in states:
                    alike[state] = tuple(states)
        return alike

    def named(self, target: str) -> dict[int, str]:
        """The labels of a destination, by the number of their dimension."""
        labels: dict[int, str] = {}
        for label in map(normalise, target.replace(",", ".").split(".")):
            if label not in self._axis:
                if label in self.members:
                    self.select_people(label)
                raise unknown("state", label, self._axis)
            if self._axis[label] in labels or "," in target:
                raise InputError(
                    f"{quoted(target)} is more than one destination. Write a transition for each."
                )
            labels[self._axis[label]] = label
        return labels

    def stock(self, name: str) -> int | None:
        return next((state for state in self.stocks if self.names[state] == name), None)

    def moved(self, state: int, target: str) -> int:
        """The state reached by taking on the labels in `target` and keeping the rest."""
        if (state in self.stocks) != ((stock := self.stock(target)) is not None):
            raise InputError(
                "A transition stays among people or among stocks. Write a departure from the one "
                "and an arrival to the other."
            )
        if stock is not None:
            return stock
        cell = list(self.cells[state])
        for axis, label in self.named(target).items():
            if label != self.labels[state][axis]:  # who has it already keeps its stage
                cell[axis] = self._first_stage.get(label, label)
        return self._index[tuple(cell)]
