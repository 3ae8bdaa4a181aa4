"""Which names and functions the formulas of a game mention."""

import ast
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import is_dataclass
from typing import Any

from meanfield.game.description import Description
from meanfield.game.parts import Outcome
from meanfield.game.syntax import dotted, names_in, parse
from meanfield.game.time_table import TimeTable

_WORDS: tuple[str, ...] = ("about", "name", "source", "target", "statistic", "distribution")
_WORDS += ("moves", "noise", "column", "where")  # of an observation
_SECTIONS = (
    *("states", "transitions", "signals", "controls", "rewards", "terminal_rewards", "outcomes"),
    *("discount", "network", "constraints", "regulator", "stocks", "arrivals", "departures"),
    *("events", "observations", "types"),
)


def names_used(game: Description, kept: Iterable[str] = ()) -> set[str]:
    """The names that the game depends on, or that those `kept` do, directly or through others."""
    parts = [getattr(game, section) for section in _SECTIONS]
    parts += [game.start] if isinstance(game.start, Mapping) else []
    instruments = game.regulator.sets if game.regulator else ()
    waiting, used = ["horizon", *kept, *instruments, *names_within(parts)], set()
    while waiting:
        if (name := waiting.pop()) not in used:
            used.add(name)
            waiting += names_within([game.parameters.get(name), game.fields.get(name)])
    return used


def functions_called(game: Description) -> set[str]:
    parts = [getattr(game, section) for section in (*_SECTIONS, "parameters", "fields")]
    nodes = (node for formula in _formulas(parts) for node in ast.walk(parse(formula)))
    return {dotted(node.func) for node in nodes if isinstance(node, ast.Call)}


def names_within(part: Any) -> set[str]:
    """The names that the formulas in a part of a game mention."""
    return {name for formula in _formulas(part) for name in names_in(formula)}


def _formulas(part: Any) -> Iterator[str]:
    if isinstance(part, str):
        yield part
    elif isinstance(part, Mapping):
        yield from _formulas(list(part.values()))
    elif isinstance(part, Outcome) and part.statistic == "moves":  # whose quantity is a name
        yield from _formulas([part.since, part.until])
    elif is_dataclass(part) and not isinstance(part, TimeTable):
        yield from _formulas([item for key, item in vars(part).items() if key not in _WORDS])
    elif isinstance(part, list | tuple):
        for item in part:
            yield from _formulas(item)
