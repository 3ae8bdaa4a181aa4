"""Read a parameter's table over time, from a scenario file's own lists or from a file it names."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from meanfield.errors import InputError, quoted
from meanfield.files.numerals import is_number
from meanfield.files.tables import Table, read_table, words_in
from meanfield.files.tables.times import holds_dates
from meanfield.game.syntax import located
from meanfield.game.time_table import MOST_ROWS, TimeTable, check_rows, misplaced_row

_KEYS = {"times", "values", "file"}
_TIME_WORDS = {"t", "time", "times", "day", "days", "week", "weeks", "month", "year"}


def with_tables(parameters: Any, folder: Path | None) -> Any:
    """A scenario file's parameters, with a `TimeTable` as the value of each that has a table.

    `folder` is that of the scenario file, or None for a scenario that may name no other file.
    """
    if not isinstance(parameters, dict):
        return parameters
    found = dict(parameters)
    for name, given in parameters.items():
        if isinstance(given, dict) and (keys := given.keys() & _KEYS):
            with located(f"parameters.{quoted(name)[1:-1]}"):
                entries = {key: given[key] for key in given if key in keys or key == "value"}
                rest = {key: item for key, item in given.items() if key not in keys}
                found[name] = rest | {"value": _time_table(entries, name, folder)}
                check_rows(one.get("value") for one in found.values() if isinstance(one, dict))
    return found


def _time_table(entries: dict[str, Any], name: str, folder: Path | None) -> TimeTable:
    if set(entries) == {"times", "values"}:
        return TimeTable(**entries)
    if set(entries) != {"file"} or not isinstance(entries["file"], str):
        raise InputError(
            'Write a table as { times = [0, 30], values = [1, 2] }, or as { file = "beta.csv" }.'
        )
    if folder is None:
        raise InputError(
            "Only a scenario that is read from a file can name another. List the rows."
        )
    return _read(folder / entries["file"], name)


def _read(source: str | os.PathLike[str], name: str) -> TimeTable:
    """A file with a column of times and one of values, which among several is called `name`."""
    table = read_table(source).without_summaries()
    if len(table.rows) > MOST_ROWS:
        raise InputError(
            f"{table.path} has {len(table.rows):,} rows, and a table may have {MOST_ROWS:,}. "
            "Thin it out."
        )
    if table.header and any(map(is_number, table.header)) and table.width == 2:
        table = table.headless()  # a first row with a slip in it is no header
    numbers = table.numbers(_columns(table, name))
    lines = table.lines
    if (np.diff(numbers[:, 0]) <= 0).all() and numbers[0, 0] > numbers[-1, 0]:  # newest first
        numbers, lines = numbers[::-1], lines[::-1]
    if row := misplaced_row(numbers[:, 0].tolist()):
        raise InputError(f"{table.path}, line {lines[row[0]]}: {row[1]}")
    return TimeTable(*numbers.T.tolist())


def _columns(table: Table, name: str) -> tuple[int, ...]:
    if len(table.chosen) == 2:
        return table.chosen
    # R and pandas leave the column of row numbers without a header.
    columns = [at for at in range(table.width) if table.names[at] or table.header is None]
    numeric = [at for at in columns if table.holds_numbers(at)]
    values = [at for at in columns if table.names[at].casefold() == name.casefold()]
    times = [at for at in numeric if words_in(table.names[at]) & _TIME_WORDS and at not in values]
    if not times and (dated := [at for at in columns if holds_dates(table, at)]):
        raise InputError(
            f"{table.path}: The column {table.listed(dated[:1])} holds dates, but a game has no "
            "calendar. Give the game's own times, such as the days since its start."
        )
    if len(numeric) == 2:
        times = times[:1] or [at for at in numeric if at not in values][:1]
        values = [at for at in numeric if at not in times]
    if table.chosen or len(times) != 1 or len(values) != 1:
        raise InputError(
            f"{table.path}: Cannot tell which columns hold the times and the values. Call them t "
            f"and {name}, or add #columns=TIME,VALUE to the file's name."
        )
    return times[0], values[0]
