"""The states of a game: one label from each dimension, such as health and behaviour."""

from collections.abc import Iterable, Mapping
from itertools import product
from math import prod

from meanfield.errors import InputError, quoted, unknown
from meanfield.game import limits
from meanfield.game.syntax import located, normalise


class StateSpace:
    """Numbers the states, and finds those that a selection such as "S.optimiser, R" means."""

    def __init__(self, dimensions: Mapping[str, Iterable[str]], sets: Mapping[str, str]) -> None:
        self.dimensions = {name: tuple(labels) for name, labels in dimensions.items()}
        count = prod(len(labels) for labels in self.dimensions.values())
        if not self.dimensions or count == 0:
            raise InputError("states: List the states and their starting shares under 'health'.")
        if count > limits.STATES:
            raise InputError(
                f"states: These make more than {limits.STATES:,} states, which is the limit. "
                "Use fewer labels or dimensions."
            )
        self.labels = list(product(*self.dimensions.values()))
        self.names = tuple(".".join(labels) for labels in self.labels)
        self._index = {labels: state for state, labels in enumerate(self.labels)}
        self._axis = {
            label: axis for axis, labels in enumerate(self.dimensions.values()) for label in labels
        }
        self.members: dict[str, set[int]] = {label: set() for label in self._axis}
        for state, labels in enumerate(self.labels):
            for label in labels:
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

    def one(self, selection: str, peer: int | None = None) -> int:
        """If the selection leaves the last group open, such as the age, that of `peer` is meant."""
        states = self.select(selection)
        if peer is not None and len(self.dimensions) > 1:
            states = [s for s in states if self.labels[s][-1] == self.labels[peer][-1]] or states
        first, *others = states
        if others:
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
            for state in self.select(selection):
                groups.setdefault(self.labels[state][1:], []).append(state)
            for states in groups.values():
                if len(states) < 2 or any(len(alike[state]) > 1 for state in states):
                    raise InputError(
                        'Each entry must list two or more health states, such as "S, E", '
                        f"that no other entry lists. Check {quoted(selection)}."
                    )
                for state in states:
                    alike[state] = tuple(states)
        return alike

    def moved(self, state: int, target: str) -> int:
        """The state reached by taking on the labels in `target` and keeping the rest."""
        labels = list(self.labels[state])
        changed: set[int] = set()
        for label in map(normalise, target.replace(",", ".").split(".")):
            if label not in self._axis:
                raise unknown("state", label, self._axis)
            if self._axis[label] in changed or "," in target:
                raise InputError(
                    f"{quoted(target)} is more than one destination. Write a transition for each."
                )
            changed.add(self._axis[label])
            labels[self._axis[label]] = label
        return self._index[tuple(labels)]
