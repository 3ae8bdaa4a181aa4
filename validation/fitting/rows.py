"""The numbers of every series in one list, each with its period, and what rules a number out."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd

from abm.running.digest import digest
from meanfield.arrays import Bools, Floats, Ints
from meanfield.errors import InputError
from meanfield.files.cases import Series, Wanted, read_cases
from meanfield.game import Game, model_of
from meanfield.game.observation import NORMAL

MOST_ROWS = 20_000

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame | pd.Series


@dataclass(frozen=True, eq=False)
class Rows:
    """What is seen at an instant starts when it ends. `series` counts along `names`."""

    names: tuple[str, ...]
    series: Ints
    starts: Floats
    ends: Floats
    values: Floats
    is_normal: Bools
    places: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def times(self) -> Floats:
        """Every time at which a period starts or ends."""
        return np.union1d(self.starts, self.ends)

    @cached_property
    def digest(self) -> str:
        """What tells these data from others, wherever in whatever file they stood."""
        return digest(self.names, self.series, self.starts, self.ends, self.values)

    def place(self, row: int) -> str:
        return f"{self.names[self.series[row]]}, {self.places[row]}"


def rows_of(game: Game, series: Mapping[str, Series]) -> Rows:
    lengths = [len(one.values) for one in series.values()]
    if sum(lengths) > MOST_ROWS:
        raise InputError(
            f"The data have {sum(lengths):,} numbers, and the limit is {MOST_ROWS:,}. Add them up "
            "over longer periods."
        )
    starts, ends, values = (
        np.concatenate([getattr(one, column) for one in series.values()])
        for column in ("starts", "ends", "values")
    )
    # One row's end and the next one's start must be one time, whatever units they came through.
    starts, ends = np.round([np.where(np.isnan(starts), ends, starts), ends], 10)
    starts, ends = (
        np.where(np.isclose(x, game.horizon, 1e-9, 0), game.horizon, x) for x in (starts, ends)
    )
    is_normal = np.repeat([game.observations[name].noise == NORMAL for name in series], lengths)
    places = tuple(place for one in series.values() for place in one.places)
    numbers = np.repeat(np.arange(len(series)), lengths)
    return Rows(tuple(series), numbers, starts, ends, values, is_normal, places)


def check_observed(game: Game) -> None:
    if not model_of(game).game.observations:
        raise InputError(
            f"{game.name} does not say how data arise. Add a table such as [observations.cases], "
            'with moves = "infection" for new cases or count = "I" for those who are ill.'
        )


def read_rows(
    game: Game,
    source: Source,
    day_zero: str | date | float | None,
    dates: str | None,
    time_unit: str | None,
) -> tuple[Rows, tuple[str, ...], date | None]:
    """The rows, the reader's notes, and the date of time 0."""
    check_observed(game)
    wanted = {
        name: Wanted(one.column, one.where, one.cumulative, one.moves is not None)
        for name, one in game.observations.items()
    }
    cases = read_cases(source, wanted, day_zero=day_zero, dates=dates, time_unit=time_unit)
    rows = rows_of(game, cases.series)
    check_horizon(rows, game.horizon)
    is_count = (rows.values >= 0) & (np.abs(rows.values - np.rint(rows.values)) < 1e-6)
    for row in np.flatnonzero(~rows.is_normal & ~is_count)[:1]:
        noise = game.observations[rows.names[rows.series[row]]].noise
        raise InputError(
            f"{rows.place(row)}: {rows.values[row]:,.10g} is no count, so its likelihood under "
            f'{noise} noise is undefined. Give the counts themselves, or use noise = "normal".'
        )
    return rows, cases.notes, cases.day_zero


def check_horizon(rows: Rows, horizon: float) -> None:
    for row in np.flatnonzero(rows.ends > horizon)[:1]:
        raise InputError(
            f"{rows.place(row)}: This is at t = {rows.ends[row]:g}, but the game ends at "
            f"{horizon:g}. Set the horizon to at least {rows.ends.max():g}, or check --day-zero "
            "and --time-unit."
        )


def check_possible(rows: Rows, game: Game, means: Floats, when: str) -> None:
    """Refuse means under which the data cannot have arisen. `when` says whose they are."""
    for row in np.flatnonzero(~rows.is_normal & (means <= 0) & (rows.values > 0))[:1]:
        one = game.observations[rows.names[rows.series[row]]]
        if one.moves is not None:
            cause = (
                f"nobody makes the move {one.moves!r} from t = {rows.starts[row]:g} to "
                f"{rows.ends[row]:g}"
            )
        else:
            cause = f"{getattr(one, one.kind)} is not above 0 at t = {rows.ends[row]:g}"
        cause += "" if one.reported == 1 else f", or the share that is seen, {one.reported}, is 0"
        raise InputError(
            f"{rows.place(row)}: The likelihood is zero. The data have {rows.values[row]:,.10g}, "
            f"but {when} the game expects none: {cause}. Check the starting shares, the rates "
            "and --day-zero, or leave the row out."
        )
