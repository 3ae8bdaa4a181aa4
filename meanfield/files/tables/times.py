"""Read a column of times: dates of any one form, or plain numbers."""

import re
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from meanfield.arrays import Floats
from meanfield.errors import InputError, quoted
from meanfield.files.numerals import is_number
from meanfield.files.tables.dates import (
    ORDERS,
    Moment,
    is_date,
    moments_of,
    month_end,
    month_named,
    week_end,
)
from meanfield.files.tables.table import Table, words_in

DATE_FORMS = (*ORDERS, "excel", "numbers")
CLOCK_NOTES = (
    "Some days have several times, so the time of day counts.",
    "No day has two time stamps, so only their dates count.",
)

_EXCEL_ZERO = date(1899, 12, 30).toordinal()
_EXCEL_DAYS = (10_000, 80_000)  # 1927 to 2119
_UNIX_ZERO = date(1970, 1, 1).toordinal()
_UNIX_SECONDS = (1e8, 5e9)  # 1973 to 2128
_SECONDS_A_DAY = 86_400
_WEEK_WORDS = {"week", "weeks", "wk", "kw", "woche", "semaine", "semana", "yearweek", "isoweek"}
_SUNDAY_WORDS = {"epi", "epiweek", "mmwr", "mmwrweek", "cdc"}
_DATE_WORDS = {"date", "dates", "datum", "data", "fecha", "timestamp", "datetime"}
_YEAR_AND_WEEK = re.compile(r"((?:1[89]|20)\d\d)[-/_]?(\d\d)")


class Times(NamedTuple):
    """A time for each row. Dates are numbers of days, as in `dates.py`."""

    values: Floats
    are_dates: bool
    spans: str = "day"  # "week" or "month", if each cell names a whole one
    notes: tuple[str, ...] = ()


def names_weeks(name: str) -> bool:
    return bool(words_in(name) & (_WEEK_WORDS | {"epiweek", "mmwrweek"}))


def names_dates(name: str) -> bool:
    return bool(words_in(name) & _DATE_WORDS)


def holds_dates(table: Table, column: int) -> bool:
    """Whether most of a column's cells that have a digit are dates. A number alone is none."""
    cells = [cell for cell in table.cells(column) if cell and re.search(r"\d", cell)][:200]
    weekly = names_weeks(table.names[column])
    dates = [is_date(cell) or (weekly and bool(_YEAR_AND_WEEK.fullmatch(cell))) for cell in cells]
    return 2 * sum(dates) > len(cells)


def times_in(table: Table, column: int, form: str | None, zero: date | None) -> Times:
    """`form` is one of DATE_FORMS if the user has said, and `zero` is the date of time 0."""
    cells, name = table.cells(column), table.names[column]
    weeks = [_YEAR_AND_WEEK.fullmatch(cell) for cell in cells] if names_weeks(name) else [None]
    if all(weeks) and form != "numbers":
        return _from_parts(table, [(week[1], week[2]) for week in weeks if week], name)
    if form in ("excel", "numbers") or 2 * sum(map(is_number, cells[:200])) > len(cells[:200]):
        return _from_numbers(table, column, form, zero)
    readings = [moments_of(cell, zero and zero.year) for cell in cells]
    for row, found in enumerate(readings):
        if not found:
            raise InputError(
                f"{table.path}, line {table.lines[row]}: {quoted(cells[row])} is not a date. Write "
                "one such as 2021-03-22, 22 Mar 2021 or 2021-W12, with its year."
            )
    order = _order(table, cells, readings, form)
    moments = [found[order] for found in readings]
    is_open = any(len(found) < len(ORDERS) or len(set(found.values())) > 1 for found in readings)
    return _timed(moments, [f"The dates were read {order.replace('-', ' ')}."] * is_open)


def times_in_parts(table: Table, columns: Sequence[int]) -> Times:
    """Columns of the year and the week, or of the year, the month and perhaps the day."""
    parts = [tuple(row[column] for column in columns) for row in table.rows]
    return _from_parts(table, parts, table.names[columns[1]])


def _from_parts(table: Table, parts: Sequence[tuple[str, ...]], name: str) -> Times:
    from_sunday = bool(words_in(name) & _SUNDAY_WORDS)
    moments = []
    for line, (year, second, *day) in zip(table.lines, parts, strict=True):
        try:
            if names_weeks(name):
                moments.append(week_end(int(year), int(second), from_sunday=from_sunday))
                continue
            month = month_named(second.lower()) or int(second)
            moment = month_end(int(year), month)
            moments.append(
                Moment(date(int(year), month, int(day[0])).toordinal()) if day else moment
            )
        except (ValueError, OverflowError):
            remedy = "If the weeks are the CDC's, call the column epiweek. Otherwise correct it."
            raise InputError(
                f"{table.path}, line {line}: {quoted(' '.join([year, second, *day]))} is not in "
                f"the calendar. {remedy if names_weeks(name) else 'Correct it.'}"
            ) from None
    kind = "the CDC's, which end on Saturday" if from_sunday else "ISO weeks, which end on Sunday"
    return _timed(moments, [f"The weeks were read as {kind}."] * names_weeks(name))


def _order(
    table: Table, cells: list[str], readings: list[dict[str, Moment]], stated: str | None
) -> str:
    def first_against(order: str) -> str:
        row = next(row for row, found in enumerate(readings) if order not in found)
        return f"{quoted(cells[row])} on line {table.lines[row]} cannot be {order}"

    days = {
        order: [found[order].day for found in readings]
        for order in ORDERS
        if all(order in found for found in readings)
    }
    if stated:
        if stated not in days:
            raise InputError(f"{table.path}: {first_against(stated)}. Give --dates another order.")
        return stated
    if not days:
        raise InputError(
            f"{table.path} mixes orders of day and month: {first_against('day-first')}, and "
            f"{first_against('month-first')}. Write all dates in one way."
        )
    # Any 10/01/21 could be of 2010, but a series is then spread over more years than it need be.
    lengths = {order: max(found) - min(found) for order, found in days.items()}
    if len(days) > 1 and lengths.get("year-first", -1) >= min(lengths.values()):
        shortest = [order for order in days if lengths[order] == min(lengths.values())]
        if shortest != ["year-first"]:
            del days["year-first"]
    if "day-first" in days and all(re.match(r"\d\d?\. ?\d\d?\.", cell) for cell in cells):
        days.pop("month-first", None)  # nobody puts points between a month and a day after it
    (one, these), *others = days.items()
    for other, those in others:
        if these != those:
            row = next(row for row, day in enumerate(these) if day != those[row])
            raise InputError(
                f"{table.path}, line {table.lines[row]}: The date {quoted(cells[row])} is "
                f"ambiguous. It could be {date.fromordinal(these[row])} or "
                f"{date.fromordinal(those[row])}, and no other row settles it. Give --dates {one} "
                f'or --dates {other} (in Python, dates="{one}").'
            )
    return one


def _from_numbers(table: Table, column: int, form: str | None, zero: date | None) -> Times:
    cells, numbers = table.cells(column), table.numbers([column])[:, 0]

    def within(least: float, most: float) -> bool:
        return bool(least <= numbers.min() and numbers.max() < most)

    if form == "numbers":
        return Times(numbers, False)
    if form != "excel" and all(re.fullmatch(r"(1[6-9]|20)\d{6}", cell) for cell in cells):
        return _from_parts(table, [(cell[:4], cell[4:6], cell[6:]) for cell in cells], "")
    for scale, unit in ((1, "seconds"), (1000, "milliseconds")):
        if form != "excel" and within(scale * _UNIX_SECONDS[0], scale * _UNIX_SECONDS[1]):
            days = _UNIX_ZERO + numbers / scale / _SECONDS_A_DAY
            return _counted(days, f"The times were read as {unit} since 1970, in UTC.")
    if form != "excel" and not within(*_EXCEL_DAYS):
        return Times(numbers, False)
    if not within(1, _EXCEL_DAYS[1]):
        raise InputError(f"{table.path}: These times are not Excel's dates. Leave out --dates.")
    first = date.fromordinal(_EXCEL_ZERO + int(numbers[0]))
    if form != "excel" and zero is None and not names_dates(table.names[column]):
        raise InputError(
            f"{table.path}, line {table.lines[0]}: {quoted(cells[0])} could be a time of the game, "
            f"or Excel's number for {first}. Give --dates numbers or --dates excel (in Python, "
            'dates="excel").'
        )
    note = f"The times were read as Excel's dates, so that {cells[0]} is {first}."
    return _counted(_EXCEL_ZERO + numbers, note)


def _counted(days: Floats, note: str) -> Times:
    return _timed([Moment(int(day), day % 1) for day in days.tolist()], [note])


def _timed(moments: list[Moment], notes: list[str]) -> Times:
    """A daily report counts for its date, at whatever hour it was published."""
    days = np.array([moment.day for moment in moments], dtype=float)
    spans = {moment.spans for moment in moments}
    if len({moment[:2] for moment in moments}) > len(set(days.tolist())):
        days += [moment.clock - moment.zone for moment in moments]
        notes = [*notes, CLOCK_NOTES[0]]
    elif any(moment.clock for moment in moments):
        notes = [*notes, CLOCK_NOTES[1]]
    return Times(days, True, spans.pop() if len(spans) == 1 else "day", tuple(notes))
