"""The period that each row covers, and the number of moves in it.

A row's time is the end of its period. The period starts at the row before, unless the rows come at
regular steps and some are absent: a daily count after a gap is still the count of one day.
"""

import calendar
from collections import Counter
from datetime import date
from typing import NamedTuple

import numpy as np

from meanfield.arrays import Floats
from meanfield.errors import InputError
from meanfield.files.cases.layouts import MOST_DAYS, Column
from meanfield.files.cases.records import some
from meanfield.files.tables.times import Times

_SLACK = 0.01  # of a step, since times are rounded when they are written
_NEW_SCHEDULE = 3  # this many equal long steps in a row are no gaps
_EARLIER_CASES = 20  # times the fastest later rise, which no first period of a total reaches
_FEWEST_RISES = 6  # fewer could be an outbreak's start


class Steps(NamedTuple):
    """The rows' times, on a scale on which regular ones are evenly spaced."""

    times: Times
    places: Floats  # in months if the rows are monthly
    usual: float  # the commonest step, or NaN for a single row
    is_monthly: bool
    is_regular: bool

    def before(self, row: int, count: int = 1) -> float:
        """The time that is `count` usual steps before that of a row."""
        if not self.is_monthly:
            return float(self.times.values[row] - count * self.usual)
        year, month = divmod(int(self.places[row] - count * self.usual), 12)
        day = max(date.fromordinal(int(time)).day for time in self.times.values[:3])
        last = calendar.monthrange(max(year, 1), month + 1)[1]
        day = last if _is_month_end(self.times.values[row]) and day > 28 else min(day, last)
        return date(max(year, 1), month + 1, day).toordinal()


def steps_of(times: Times) -> Steps:
    places, is_monthly = times.values, False
    if times.are_dates and (times.spans == "month" or len(places) > 1):
        days = [date.fromordinal(int(time)) for time in places]
        same_day = len({day.day for day in days}) == 1 and not (places % 1).any()
        if is_monthly := same_day or all(map(_is_month_end, places)):
            places = np.array([12.0 * day.year + day.month - 1 for day in days])
    steps = np.diff(places)
    if times.spans != "day":
        return Steps(times, places, 1 if is_monthly else 7, is_monthly, True)
    if not steps.size:
        return Steps(times, places, np.nan, False, False)
    commonest = Counter(float(f"{step:.3g}") for step in np.sort(steps)).most_common(1)[0][0]
    like = steps[abs(steps / commonest - 1) < _SLACK]
    return Steps(times, places, float(np.median(like)), is_monthly, 2 * len(like) > len(steps))


def with_periods(column: Column, zero: float, gaps: str | None, path: str) -> Column:
    """The column with the start of each row's period. `gaps` is what the user said of those."""
    ends = column.times.values
    if column.starts is not None:
        # From Monday to Sunday is seven days, unless the next period starts on that Sunday.
        meet = np.isin(column.starts, ends[:-1]).any() and (column.starts < ends).all()
        starts = column.starts - (column.times.are_dates and not meet)
        if (wrong := np.flatnonzero(starts >= ends)).size:
            raise InputError(
                f"{path}, {column.place(wrong[0])}: This period ends before it starts. Correct it."
            )
        return column._replace(starts=starts)
    steps = steps_of(column.times)
    if column.is_line_list:
        return column._replace(starts=ends - (7 if column.times.spans == "week" else 1))
    if gaps in ("missing", "zero") and len(ends) > 1 and not steps.is_regular:
        steps = steps._replace(usual=float(np.diff(steps.places).min()), is_regular=True)
    starts = np.array([steps.before(0) if steps.is_regular else min(zero, ends[0]), *ends[:-1]])
    lengths = np.diff(steps.places) / steps.usual
    absent = _absent(lengths, steps, gaps)
    notes = list(column.notes)
    if (abs(lengths - 1) > _SLACK)[absent == 0].any() and gaps is None:
        notes.append(
            "The rows are unevenly spaced, and each counts the moves since the row before. If rows "
            "are absent instead, add #gaps=missing to the file's name."
        )
    after = (np.flatnonzero(absent) + 1).tolist()
    starts[after] = [steps.before(row) for row in after]
    column = column._replace(starts=starts, notes=notes)
    if not after:
        return column
    places = some([column.place(row) for row in after])
    where = f"Rows are absent, {absent.sum():,.0f} in all, before {places}."
    if gaps == "zero":
        if absent.sum() > MOST_DAYS:
            raise InputError(f"{path}: {where} That is too many to fill in. Check those times.")
        return _with_zeros(column, steps, absent)._replace(notes=[*notes, f"{where} They count 0."])
    remedy = (
        " Add #gaps=zero to the file's name if nothing happened then, or #gaps=covered if the next "
        "row includes them."
    )
    notes.append(f"{where} Their periods were left out.{remedy * (gaps is None)}")
    return column


def differenced(column: Column, zero: float, falls: str | None, path: str) -> Column:
    """The rises of a running total that has no missing number."""
    ends, totals, notes = column.times.values, column.values, list(column.notes)
    rises = np.diff(totals, prepend=0)
    starts = np.array([min(zero, ends[0]), *ends[:-1]])
    if ends[0] > zero:
        first, paces = f"The first total, {totals[0]:,.10g},", rises / (ends - starts)
        if len(ends) > 3 and paces[0] > _EARLIER_CASES * paces[1:].max() > 0:
            starts[0] = -np.inf
            notes.append(f"{first} is far above every rise, so it must hold earlier cases.")
        else:
            notes.append(
                f"{first} is taken to count from time 0. If it includes earlier cases, make its "
                "time the --day-zero."
            )
    fallen = np.flatnonzero((rises < 0) & (ends > zero))
    if fallen.size and falls is None:
        row = fallen[0]
        often = 4 * fallen.size > len(ends)
        raise InputError(
            f"{path}, {column.place(row)}: The running total falls from "
            f"{totals[row] - rises[row]:,.10g} to {totals[row]:,.10g}"
            + (f", and it falls in {fallen.size} rows in all. " if fallen.size > 1 else ". ")
            + "If these are no running totals, leave out cumulative = true. " * often
            + "Correct the wrong total or empty its cell, or add #falls=skip to the file's name to "
            "leave out each period in which it falls."
        )
    return column._replace(values=rises, starts=starts, notes=notes)


def check_not_cumulative(column: Column, name: str, path: str) -> list[str]:
    """New cases rise and fall. A series that only rises, ever more slowly, is surely a total."""
    rises = np.diff(column.values[~np.isnan(column.values)])
    if (rises > 0).sum() < _FEWEST_RISES or (rises < 0).sum() > (rises > 0).sum() / _FEWEST_RISES:
        return []
    if -rises[rises < 0].sum() > rises[rises > 0].sum() / 10:
        return []
    remedy = (
        f"Give the observation {name!r} cumulative = true if it is one, or cumulative = false if "
        "each row holds new cases."
    )
    has_slowed = rises[-3:].max() < rises.max() / 2
    if has_slowed and len(rises) >= 2 * _FEWEST_RISES:
        raise InputError(
            f"{path}: The series rises and then levels off, so it looks cumulative, like a running "
            f"total. {remedy}"
        )
    return [f"It hardly ever falls, so it may be cumulative, a running total. {remedy}"]


def _is_month_end(time: float) -> bool:
    day = date.fromordinal(int(time))
    return time % 1 == 0 and day.day == calendar.monthrange(day.year, day.month)[1]


def _absent(lengths: Floats, steps: Steps, gaps: str | None) -> Floats:
    """How many rows are absent in each step, whose length is given in usual steps."""
    whole = np.round(lengths)
    is_gap = (whole > 1) & (abs(lengths - whole) < _SLACK * whole) & steps.is_regular
    if gaps is None:
        for first in np.flatnonzero(is_gap):
            run = whole[first : first + _NEW_SCHEDULE]
            if len(run) == _NEW_SCHEDULE and (run == run[0]).all():
                is_gap[first : first + _NEW_SCHEDULE] = False
    return np.where(is_gap & (gaps != "covered"), whole - 1, 0)


def _with_zeros(column: Column, steps: Steps, absent: Floats) -> Column:
    assert column.starts is not None
    rows = []
    for row, count in enumerate([0, *absent.astype(int).tolist()]):
        label, end = column.labels[row], column.times.values[row]
        rows += [
            (
                steps.before(row, back + 1),
                steps.before(row, back),
                0.0,
                0,
                f"the gap before {label}",
            )
            for back in range(count, 0, -1)
        ]
        rows.append((column.starts[row], end, column.values[row], column.lines[row], label))
    starts, ends, values, lines, labels = map(list, zip(*rows, strict=True))
    return column._replace(
        times=column.times._replace(values=np.array(ends)),
        values=np.array(values),
        lines=lines,
        labels=labels,
        starts=np.array(starts),
    )
