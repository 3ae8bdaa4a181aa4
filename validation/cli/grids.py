"""The values that `--vary` asks for."""

from collections.abc import Iterable

import numpy as np

from meanfield import Game, InputError
from meanfield.errors import quoted, whole_number
from meanfield.game import model_of
from meanfield.game.syntax import Expression, located
from meanfield.solver.sweeps import MOST_POINTS
from validation.cli.inputs import expression, once_each

_FORMS = "Write a list such as 0.1,0.2,1/3, or a range such as 0.1:0.5:9 or 0.01:1:5:log."


def grid_from(game: Game, pairs: Iterable[tuple[str, str]]) -> dict[str, list[float]]:
    grid = {}
    for name, text in once_each(pairs).items():
        game.parameter(name)
        with located(f"--vary {name}"):
            grid[name] = _range(game, name, text) if ":" in text else _list(game, name, text)
    if not grid:
        raise InputError("Say what to vary, for example with --vary mu=0.02:0.5:10.")
    return grid


def _list(game: Game, name: str, text: str) -> list[float]:
    return [_number(game, name, expression(part)) for part in text.split(",") if part.strip()]


def _range(game: Game, name: str, text: str) -> list[float]:
    parts = [part.strip() for part in text.split(":")]
    if parts[3:] not in ([], ["log"]) or len(parts) < 3 or not all(parts):
        raise InputError(f"{quoted(text)} is no range. {_FORMS}")
    low, high = (_number(game, name, expression(part)) for part in parts[:2])
    count = whole_number("The number of values", expression(parts[2]), 2, MOST_POINTS)
    if parts[3:] and min(low, high) <= 0:
        raise InputError("A logarithmic range needs positive ends. Drop :log, or raise them.")
    values = (np.geomspace if parts[3:] else np.linspace)(low, high, count)
    # So that a table says 0.3, and not 0.30000000000000004.
    return [low, *(float(f"{value:.14g}") for value in values[1:-1]), high]


def _number(game: Game, name: str, value: Expression) -> float:
    return model_of(game).expander.number(name, value)
