"""Tidy a game that was derived from another."""

from collections.abc import Iterator, Mapping
from dataclasses import is_dataclass, replace
from typing import Any

from meanfield.game import Game
from meanfield.game.syntax import names_in

_WORDS = ("about", "name", "source", "target", "statistic", "distribution")
_SECTIONS = (
    "states",
    "transitions",
    "signals",
    "controls",
    "rewards",
    "terminal_rewards",
    "outcomes",
)


def without_unused(game: Game, original: Game) -> Game:
    """`game`, without the parameters and fields that `original` used and it no longer does.

    Left in, such a parameter could be set and would silently change nothing.
    """
    stale = _used(original) - _used(game, kept={*game.parameters, *game.fields} - _used(original))
    if not stale & {*game.parameters, *game.fields}:
        return game
    return replace(
        game,
        parameters={name: item for name, item in game.parameters.items() if name not in stale},
        fields={name: item for name, item in game.fields.items() if name not in stale},
    )


def _used(game: Game, kept: set[str] | None = None) -> set[str]:
    parts = [game.discount, game.network, game.constraints, game.regulator]
    parts += [*(game.regulator.sets if game.regulator else ())]
    parts += [getattr(game, section) for section in _SECTIONS]
    waiting, used = ["horizon", *(kept or ()), *names_within(parts)], set()
    while waiting:
        if (name := waiting.pop()) not in used:
            used.add(name)
            waiting += names_within([game.parameters.get(name), game.fields.get(name)])
    return used


def names_within(part: Any) -> Iterator[str]:
    """The names that the formulas in a part of a game mention."""
    if isinstance(part, str):
        yield from names_in(part)
    elif isinstance(part, Mapping):
        yield from names_within(list(part.values()))
    elif is_dataclass(part):
        yield from names_within([item for key, item in vars(part).items() if key not in _WORDS])
    elif isinstance(part, list | tuple):
        for item in part:
            yield from names_within(item)
