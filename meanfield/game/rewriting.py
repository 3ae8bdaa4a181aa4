"""Turn a game into a plainer one, and keep the way back to its author's names.

Ages, degrees, mixed plans and stages are all rewrites. Each says what it adds, and this module
does the rest: it keeps new names from colliding, carries the focal state along, drops what is no
longer used, and puts errors in the author's words. The result is an ordinary game.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from typing import Any, Generic, NamedTuple, TypeVar

from meanfield.errors import InputError
from meanfield.game.description import Description
from meanfield.game.mentions import functions_called, names_used
from meanfield.game.parts import Parameter
from meanfield.game.syntax import Expression, names_in

Field = Expression | Mapping[str, Expression]
Kind = TypeVar("Kind", bound=Description)


class Rewritten(NamedTuple, Generic[Kind]):
    game: Kind
    names: Mapping[str, str]  # for each new parameter, field or label that stands for one


class Rewrite(Generic[Kind]):
    """The changes to `original` so far. `purpose` names them in errors, as "Stratifying" does."""

    def __init__(self, original: Kind, purpose: str) -> None:
        self._original, self._purpose, self._focal = original, purpose, original.focal
        self._states, self._start = dict(original.states), original.start
        self._parameters = {name: original.parameter(name) for name in original.parameters}
        self._fields: dict[str, Field] = dict(original.fields)
        self._names: dict[str, str] = {}

    def is_free(self, name: str) -> bool:
        game = self._original
        labels = (label for table in self._states.values() for label in table)
        tables = (self._parameters, self._fields, game.sets, game.controls, game.stocks, labels)
        return not any(name in table for table in (*tables, game.events, self._names.values()))

    def can_split_unseen(self, dimension: str, labels: Iterable[str]) -> bool:
        """Whether a split would leave every formula's meaning as it is.

        `crowd` names one state, which a split turns into several.
        """
        is_new = dimension not in self._states and all(map(self.is_free, labels))
        return is_new and "crowd" not in functions_called(self._original)

    def split(self, dimension: str, shares: Mapping[str, Expression], focal: str) -> None:
        """Add a last dimension, in which the focal agent has the label `focal`."""
        if dimension in self._states:
            raise InputError(f"The game already has a dimension {dimension!r}. Name another.")
        for label in shares:
            self._claim(label, "a group")
        if len(self._states) == len(self._original.states):
            self._focal = self._original._focal_labels()
        self._states[dimension] = shares
        self._focal = self._focal and f"{self._focal}.{focal}"
        if isinstance(self._start, Mapping):
            stocks = {name: x for name, x in self._start.items() if name in self._original.stocks}
            self._start = stocks | {
                f"{name}.{label}": f"({x}) * ({share})"
                for name, x in self._start.items()
                for label, share in shares.items()
                if name not in stocks
            }

    def subdivide(self, label: str, count: int) -> list[str]:
        """Put `count` labels in place of one. Whoever started with it starts with the first."""
        parts = [f"{label}_{number}" for number in range(1, count + 1)]
        for part in parts:
            self._claim(part, "a state", label)
        for dimension, table in self._states.items():
            if label in table:
                shares = dict.fromkeys(parts, 0.0) | {parts[0]: table[label]}
                entries = (shares if name == label else {name: x} for name, x in table.items())
                self._states[dimension] = {name: x for one in entries for name, x in one.items()}
        return parts

    def add_parameter(self, name: str, definition: Parameter, stands_for: str = "") -> None:
        self._claim(name, "a parameter", stands_for)
        self._parameters[name] = definition

    def redefine(self, name: str, definition: Parameter) -> None:
        """Give one of the author's parameters other limits and words, and keep its value."""
        self._parameters[name] = replace(definition, value=self._parameters[name].value)

    def add_field(self, name: str, formula: Field, stands_for: str = "") -> None:
        self._claim(name, "a field", stands_for)
        self._fields[name] = formula

    def vary(self, values: Mapping[str, Mapping[str, Expression]]) -> None:
        """Let parameters differ by label: `mu` becomes a field of new ones such as `mu_old`."""
        parameters, varied = self._parameters, dict[str, Field]()
        for name, by_label in values.items():
            definition = parameters.pop(name)
            for label, value in by_label.items():
                self.add_parameter(f"{name}_{label}", replace(definition, value=value), name)
            varied[name] = {label: f"{name}_{label}" for label in by_label}

        def varies(formula: object) -> bool:
            return isinstance(formula, str) and bool(varied.keys() & names_in(formula))

        while derived := [name for name, one in parameters.items() if varies(one.value)]:
            varied |= {name: str(parameters.pop(name).value) for name in derived}
        for name, one in parameters.items():  # a limit cannot name what now differs by label
            low, high = (None if varies(end) else end for end in (one.min, one.max))
            parameters[name] = replace(one, min=low, max=high)
        self._fields |= varied

    def finish(self, *, keep_unused: bool = False, **parts: Any) -> Rewritten[Kind]:
        """The new game, in which `parts`, such as its transitions, replace the original's."""
        original = self._original
        kept = {field.name: getattr(original, field.name) for field in fields(original)}
        parts = kept | {"start": self._start} | parts
        parts |= {"states": self._states, "focal": self._focal}
        tables: dict[str, Any] = {"parameters": self._parameters, "fields": self._fields}
        try:
            stale = set() if keep_unused else _stale(original, Description(**parts | tables))
            for key, table in tables.items():
                parts[key] = {name: item for name, item in table.items() if name not in stale}
            game = type(original)(**parts)
        except InputError as error:
            raise type(error)(re.sub(r"\w+", self._authors_word, str(error))) from None
        return Rewritten(game, dict(self._names))

    def _claim(self, name: str, kind: str, stands_for: str = "") -> None:
        if not self.is_free(name):
            raise InputError(f"{self._purpose} needs the name {name!r} for {kind}. Rename yours.")
        if stands_for:
            self._names[name] = self._names.get(stands_for, stands_for)

    def _authors_word(self, word: re.Match[str]) -> str:
        """A new parameter keeps its name, by which it can be set."""
        return self._names.get(word[0], word[0]) if word[0] in self._fields else word[0]


def _stale(original: Description, rewritten: Description) -> set[str]:
    """What only the original used. Left in, it could be set and would silently change nothing."""
    before = names_used(original)
    return before - names_used(rewritten, {*rewritten.parameters, *rewritten.fields} - before)
