"""Read a case file, and put its series on the game's time."""

import math
import os
from collections.abc import Mapping
from datetime import date, datetime
from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from meanfield.errors import InputError, one_of, quoted
from meanfield.files.cases.layouts import Column, Finder
from meanfield.files.cases.periods import check_not_cumulative, differenced, steps_of, with_periods
from meanfield.files.cases.records import Cases, Series, Wanted, some
from meanfield.files.choices import Choices, choices_in
from meanfield.files.numerals import readings_of
from meanfield.files.tables import frame_table, read_table, words_in
from meanfield.files.tables.dates import moments_of
from meanfield.files.tables.times import DATE_FORMS, names_weeks

TIME_UNITS = {"hours": 1 / 24, "days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}

_ROUNDING = 1e-9  # in the game's time


def read_cases(
    source: str | os.PathLike[str] | pd.DataFrame | pd.Series,
    series: Mapping[str, Wanted],
    *,
    day_zero: str | date | float | None = None,
    dates: str | None = None,
    time_unit: str | None = None,
) -> Cases:
    """Read each wanted series from a file, a DataFrame, or a Series with the times as its index.

    Parameters
    ----------
    day_zero
        The date of the game's time 0, or a number if the file's times are numbers. By default it
        is one step before the first date, or the number 0.
    dates
        How to read times that have two readings: one of `DATE_FORMS`.
    time_unit
        The game's unit of time, one of `TIME_UNITS`. Dates become days unless it is given.
    """
    if dates is not None:
        dates = one_of("form of dates", dates.replace(" ", "-").replace("_", "-"), DATE_FORMS)
    if time_unit is not None:
        time_unit = one_of("unit of time", time_unit.removesuffix("s") + "s", TIME_UNITS)
    stated = _day_zero(day_zero, dates)
    zero_date = stated if isinstance(stated, date) else None
    if isinstance(source, pd.Series):
        source = source.to_frame("values" if source.name is None else source.name)
    if isinstance(source, pd.DataFrame):
        table, choices = frame_table(source), Choices("")
    elif isinstance(source, str | os.PathLike):
        table, choices = read_table(source), choices_in(source)
    else:
        raise InputError(
            f"The data must be a file's name or a DataFrame, not a {type(source).__name__}. Write "
            'pd.DataFrame({"day": days, "cases": counts}).'
        )
    finder = Finder(table, dates, zero_date, alone=len(series) == 1)
    columns = {name: finder.column(name, wanted) for name, wanted in series.items()}
    notes = [*table.notes, *(note for one in columns.values() for note in one.times.notes)]
    kinds = {column.times.are_dates for column in columns.values()}
    if len(kinds) > 1:
        raise InputError(f"{table.path}: Some series have dates and some numbers. Use one kind.")
    if kinds == {True}:
        if isinstance(stated, float):
            raise InputError(f"{table.path} has dates, so --day-zero must be a date too.")
        zero_date = zero_date or _step_before(columns, notes)
        zero, scale = float(zero_date.toordinal()), 1 / TIME_UNITS[time_unit or "days"]
    else:
        zero = stated if isinstance(stated, float) else 0.0
        scale = _scale_of_numbers(columns, time_unit, table.path, notes)
    found = {}
    for name, column in columns.items():
        column = _counted(column, name, series[name], zero, choices, table.path)
        found[name], said = _series(column, zero, scale, choices, f"{table.path}, {name!r}")
        notes += [f"{name}: {note}" for note in said]
    return Cases(found, tuple(dict.fromkeys(notes)), zero_date, table.path)


def _day_zero(given: object, order: str | None) -> date | float | None:
    if given is None or type(given) is date:
        return given
    if isinstance(given, datetime):
        return given.date()
    if isinstance(given, Real) and math.isfinite(given):
        return float(given)
    moments = moments_of(text := str(given).strip())
    days = {moment.day for form, moment in moments.items() if form == order or order not in moments}
    if len(days) == 1:
        return date.fromordinal(days.pop())
    if "." in readings_of(text):
        return readings_of(text)["."]
    raise InputError(f"Write the day zero in the form 2021-01-03, not as {quoted(text)}.")


def _step_before(columns: Mapping[str, Column], notes: list[str]) -> date:
    def start(column: Column) -> float:
        steps = steps_of(column.times)
        if column.starts is not None:
            return float(with_periods(column, 0, None, "The file").starts[0])  # type: ignore[index]
        return column.times.values[0] - 1 if np.isnan(steps.usual) else steps.before(0)

    zero = date.fromordinal(max(math.floor(min(map(start, columns.values()))), 1))
    notes.append(f"Time 0 is {zero}, one step before the first row. --day-zero sets another.")
    return zero


def _scale_of_numbers(
    columns: Mapping[str, Column], time_unit: str | None, path: str, notes: list[str]
) -> float:
    """Plain numbers are in the game's unit, unless their header names another."""
    heading = next((column.heading for column in columns.values()), "")
    words = {word.removesuffix("s") + "s" for word in words_in(heading)}
    units = ["weeks"] if names_weeks(heading) else [unit for unit in TIME_UNITS if unit in words]
    if len(units) != 1 or units[0] == (time_unit or "days"):
        called = f" in the column {heading!r}" if heading else ""
        notes.append(f"The numbers{called} are taken as times of the game.")
        return 1.0
    if time_unit is None:
        raise InputError(
            f"{path}: The column {heading!r} counts {units[0]}. Say what the game's rates are per, "
            f'with --time-unit days or --time-unit {units[0]} (in Python, time_unit="days").'
        )
    notes.append(f"The {units[0]} in the column {heading!r} were turned into {time_unit}.")
    return TIME_UNITS[units[0]] / TIME_UNITS[time_unit]


def _counted(
    column: Column, name: str, wanted: Wanted, zero: float, choices: Choices, path: str
) -> Column:
    """The column without its missing numbers, and with its periods if it counts moves."""
    if not wanted.counts_moves and (wanted.cumulative or column.is_line_list):
        what = "a line list" if column.is_line_list else "a running total"
        raise InputError(f"The observation {name!r} is read from {what}, so give it `moves`.")
    if np.isnan(column.values).all():
        raise InputError(f"{path} has no number for {name!r}. Check its `column` and `where`.")
    is_total = wanted.cumulative and not column.is_line_list
    if not wanted.counts_moves:
        column = column._replace(starts=None)
    elif not is_total:
        if wanted.cumulative is None and not column.is_line_list:
            column.notes.extend(check_not_cumulative(column, name, path))
        column = with_periods(column, zero, choices.gaps, path)
    joined = " The next total covers their periods." if is_total else ""
    column = _without(column, np.isnan(column.values), "have no number", joined)
    return differenced(column, zero, choices.falls, path) if is_total else column


def _series(
    column: Column, zero: float, scale: float, choices: Choices, what: str
) -> tuple[Series, list[str]]:
    early = (column.times.values - zero) * scale < -_ROUNDING
    if column.starts is not None:
        early |= (column.starts - zero) * scale < -_ROUNDING
        early |= (column.times.values - zero) * scale <= _ROUNDING
    if early.all():
        raise InputError(f"{what}: Every row lies before time 0. Give an earlier --day-zero.")
    column = _without(column, early, "reach back before time 0")
    if column.starts is not None and (negative := column.values < 0).any():
        if choices.falls is None or negative.all():
            row = int(negative.argmax())
            raise InputError(
                f"{what}, {column.place(row)}: A count cannot be {column.values[row]:,.10g}. If it "
                "corrects earlier rows, correct those, or add #falls=skip to the file's name to "
                "leave out each such row."
            )
        column = _without(column, negative, "take cases back")
    ends = np.maximum((column.times.values - zero) * scale, 0)
    starts = np.full(len(ends), np.nan) if column.starts is None else (column.starts - zero) * scale
    places = tuple(map(column.place, range(len(ends))))
    rows = np.array(column.lines, dtype=float)
    return Series(np.maximum(starts, 0), ends, column.values, rows, places), column.notes


def _without(column: Column, lost: NDArray[np.bool_], why: str, more: str = "") -> Column:
    if not lost.any():
        return column
    kept = np.flatnonzero(~lost)
    places = some([column.place(row) for row in np.flatnonzero(lost).tolist()])
    return column._replace(
        times=column.times._replace(values=column.times.values[kept]),
        values=column.values[kept],
        lines=[column.lines[row] for row in kept],
        labels=[column.labels[row] for row in kept],
        notes=[*column.notes, f"Rows that {why} were left out: {places}.{more}"],
        starts=None if column.starts is None else column.starts[kept],
    )
