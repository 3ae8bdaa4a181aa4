"""Turn a game into a plainer one, and keep the way back to its author's names.

Age groups, other degrees and mixed plans are all rewrites. Each says what it adds, and this module
does the rest: it keeps new names from colliding, carries the focal state along, drops what is no
longer used, and puts errors in the author's words. The result is an ordinary game.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from typing import Any, NamedTuple

from meanfield.errors import InputError
from meanfield.game.description import Description
from meanfield.game.game import Game, model_of
from meanfield.game.mentions import functions_called, names_used
from meanfield.game.parts import Parameter
from meanfield.game.syntax import Expression, names_in

Field = Expression | Mapping[str, Expression]


class Rewritten(NamedTuple):
    game: Game
    states: tuple[str, ...]  # for each of its states, the author's, without any degree class
    names: Mapping[str, str]  # for each new parameter or field that stands for one, the author's


class Rewrite:
    """The changes to `original` so far. `purpose` names them in errors, as "Stratifying" does."""

    def __init__(self, original: Game, purpose: str) -> None:
        self._original, self._purpose, self._focal = original, purpose, original.focal
        self._states = dict(original.states)
        self._parameters = {name: original.parameter(name) for name in original.parameters}
        self._fields: dict[str, Field] = dict(original.fields)
        self._names: dict[str, str] = {}

    def is_free(self, name: str) -> bool:
        game = self._original
        labels = (label for table in self._states.values() for label in table)
        taken = {*self._parameters, *self._fields, *game.sets, *game.controls, *game.events}
        return name not in {*taken, *labels}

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
            model = model_of(self._original)
            self._focal = ".".join(model.space.labels[model.focal][: len(self._states)])
        self._states[dimension], self._focal = shares, f"{self._focal}.{focal}"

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

        def varies(formula: Expression | None) -> bool:
            return formula is not None and bool(varied.keys() & names_in(formula))

        while derived := [name for name, one in parameters.items() if varies(one.value)]:
            varied |= {name: parameters.pop(name).value for name in derived}
        for name, one in parameters.items():  # a limit cannot name what now differs by label
            low, high = (None if varies(end) else end for end in (one.min, one.max))
            parameters[name] = replace(one, min=low, max=high)
        self._fields |= varied

    def finish(self, **parts: Any) -> Rewritten:
        """The new game, in which `parts`, such as its transitions, replace the original's."""
        original = self._original
        parts = {field.name: getattr(original, field.name) for field in fields(original)} | parts
        parts |= {"states": self._states, "focal": self._focal}
        tables: dict[str, Any] = {"parameters": self._parameters, "fields": self._fields}
        try:
            stale = _stale(original, Description(**parts | tables))
            for key, table in tables.items():
                parts[key] = {name: item for name, item in table.items() if name not in stale}
            game = Game(**parts)
        except InputError as error:
            raise type(error)(re.sub(r"\w+", self._authors_word, str(error))) from None
        kept = len(original.states)
        states = tuple(".".join(labels[:kept]) for labels in model_of(game).space.labels)
        return Rewritten(game, states, dict(self._names))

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
