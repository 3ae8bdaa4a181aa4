"""The values that `--vary` and `--draws` ask for."""

import warnings
from collections.abc import Iterable

import numpy as np
import pandas as pd

from meanfield import Game, InputError
from meanfield.errors import quoted, whole_number
from meanfield.files.tables import read_table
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


def draws_from(game: Game, path: str, pairs: list[tuple[str, str]]) -> pd.DataFrame:
    """The rows of a table of parameters, each at every point of the grid that `pairs` ask for."""
    table = read_table(path)
    if table.header is None:
        raise InputError(f"{table.path} has no header. Name a parameter above each column.")
    for note in table.notes:
        warnings.warn(note, stacklevel=1)
    columns = [column for column, name in enumerate(table.header) if name]  # not the rows' numbers
    draws = pd.DataFrame(table.numbers(columns), columns=[table.header[c] for c in columns])
    for name, values in (grid_from(game, pairs) if pairs else {}).items():
        if name in draws:
            raise InputError(f"{name} is both varied and a column of {table.path}. Drop one.")
        if len(draws) * len(values) > MOST_POINTS:
            raise InputError(f"A sweep may have {MOST_POINTS:,} points. Use fewer draws or values.")
        draws = draws.merge(pd.DataFrame({name: values}), how="cross")
    return draws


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
