"""Find one observation's times and numbers, in a table that is long, wide, or a list of cases."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from meanfield.arrays import Floats
from meanfield.errors import InputError, quoted, unknown
from meanfield.files.cases.line_lists import are_monthly, check_single_cases, may_count, schedule_of
from meanfield.files.cases.records import Wanted, some
from meanfield.files.cases.rows import (
    check_one_row_each,
    flag_notes,
    is_several,
    misspelling_notes,
    names_time,
    of_this_series,
    rows_where,
    without_summaries,
)
from meanfield.files.numerals import is_missing, is_number
from meanfield.files.tables import Table, words_in
from meanfield.files.tables.dates import is_date
from meanfield.files.tables.times import (
    CLOCK_NOTES,
    Times,
    holds_dates,
    names_dates,
    names_weeks,
    times_in,
    times_in_parts,
)

MOST_DAYS = 100_000  # from a line list's first case to its last

_START_WORDS = {"start", "starting", "from", "begin", "beginning", "commencing"}
_END_WORDS = {"end", "ending", "ended", "to", "until"}
_WITHHELD = re.compile(
    r"(?![-+]?[Ii]nf)\D*|[<≤] ?\d+"
)  # a mark such as X, or a count too small to publish


class Column(NamedTuple):
    """A number for each time, oldest first. It is NaN where the cell holds none."""

    times: Times
    values: Floats
    lines: list[int]
    labels: list[str]  # the times as they are written
    notes: list[str]
    starts: Floats | None = None  # of the periods, if the file states them
    heading: str = ""  # of the column of times
    is_line_list: bool = False

    def place(self, row: int) -> str:
        line, label = self.lines[row], self.labels[row]
        return f"line {line} ({label})" if line else label


class Finder:
    """Reads the observations of one table. `form` and `zero` are those of `times_in`."""

    def __init__(self, table: Table, form: str | None, zero: date | None, alone: bool) -> None:
        self.form, self.zero = form, zero
        self.alone = alone  # whether only one observation is wanted
        dated = [at for at, name in enumerate(table.names) if is_date(name)]
        is_first_row = any(holds_dates(table, at) for at in dated)
        self.table = table.headless() if is_first_row else table

    def column(self, name: str, wanted: Wanted) -> Column:
        table, where = self.table, dict(wanted.where or {})
        if across := self._times_across(name, wanted):
            return self._wide(across, name, wanted)
        dated = [at for at in range(table.width) if holds_dates(table, at)]
        values = self._named(name, wanted)
        if values is not None and (values in dated or (values,) == table.chosen):
            return self._line_list(values, where)
        when = self._time_columns(dated, values)
        kept, notes = without_summaries(rows_where(table, where), when[-1])
        if values is None:
            values = self._only_numbers(kept, name, when, where)
            if values is None:
                return self._line_list(when[0], where)
            notes.append(f"Its numbers are those of the column {table.listed([values])}.")
        notes += flag_notes(kept, values) + misspelling_notes(table, where)
        return self._long(kept, when, values, where, notes)

    def _named(self, name: str, wanted: Wanted) -> int | None:
        try:
            return self.table.position(str(wanted.column or name))
        except InputError:
            if wanted.column in (None, name):
                return None
            raise

    def _times_across(self, name: str, wanted: Wanted) -> list[int]:
        """The columns of a wide table, each of which is headed by a time."""
        names = self.table.names
        if len(dated := [at for at, cell in enumerate(names) if is_date(cell)]) > 1:
            return dated
        numbered = [at for at, cell in enumerate(names) if is_number(cell)]
        is_long = (wanted.column or name) in names or any(
            names_time(names[at]) or holds_dates(self.table, at) for at in range(len(names))
        )
        return numbered if len(numbered) > 2 and not is_long else []

    def _wide(self, across: list[int], name: str, wanted: Wanted) -> Column:
        where = dict(wanted.where or {})
        table = rows_where(self.table, where)
        labels = [at for at in range(table.width) if at not in across]
        for at in labels:
            if across[0] < at and re.search(r"\d", table.names[at]) and table.holds_numbers(at):
                raise InputError(
                    f"{table.path}: The header {quoted(table.names[at])} stands among dates, but "
                    "is none. Correct it, or remove its column."
                )
        key = str(wanted.column or name).casefold()
        named = [
            i for i, row in enumerate(table.rows) if key in (row[j].casefold() for j in labels)
        ]
        if not named and (wanted.column not in (None, name) or not (self.alone or where)):
            raise InputError(
                f"{table.path} has a column for each time, and no row called {quoted(key)}. Choose "
                f"the row of the observation {name!r} with `where`."
            )
        table = table.only(named) if named else table
        # One row for each cell, so that it is read as a long table is.
        rows = [(*(row[j] for j in labels), table.names[at], row[at]) for row in table.rows
                for at in across]  # fmt: skip
        long = replace(
            table,
            header=(*(table.key(j) for j in labels), "", name),
            rows=tuple(rows),
            lines=tuple(line for line in table.lines for _ in across),
        )
        return self._long(long, (len(labels),), len(labels) + 1, where, [])

    def _time_columns(self, dated: list[int], values: int | None) -> tuple[int, ...]:
        """One column; or those of a period's start and end; or of a date's parts."""
        table = self.table
        if table.chosen:
            return table.chosen
        words = [words_in(name) for name in table.names]
        varied = [at for at in dated if len(set(table.cells(at))) > 1] or dated
        starts = [at for at in varied if words[at] & _START_WORDS]
        ends = [at for at in varied if words[at] & _END_WORDS]
        if len(starts) == len(ends) == 1 and starts != ends:
            return starts[0], ends[0]
        others = [at for at in range(table.width) if at != values and table.names[at]]

        def called(test: Callable[[str], bool]) -> list[int]:
            return [at for at in others if test(table.names[at])]

        year, month, day = (
            called(lambda name, unit=unit: unit in words_in(name))  # type: ignore[misc]
            for unit in ("year", "month", "day")
        )
        if not varied and len(year) == 1:
            for parts in ((month, day), (called(names_weeks),), (month,)):
                if all(len(part) == 1 and part != year for part in parts):
                    return year[0], *(part[0] for part in parts)
        found = (
            ([at for at in varied if at not in starts] or varied)
            or called(names_dates)
            or called(names_time)
            or [at for at in range(table.width) if at != values and table.holds_numbers(at)][:1]
        )
        if len(found) > 1:  # a week's number often stands beside its date
            found = [at for at in found if not re.search(r"\d-?W\d", table.rows[0][at])] or found
        if not found or (table.width == 1 and not dated):
            raise InputError(f"{table.path} has no column of dates or times. Add one.")
        if len(found) == 1:
            return (found[0],)
        raise InputError(
            f"{table.path}: The times could be in the columns {table.listed(found[:4])}. Add "
            f"{table.option(found[0])} to the file's name for the first. If each row is one case, "
            f'give the observation column = "{table.key(found[0])}" instead.'
        )

    def _only_numbers(
        self, table: Table, name: str, when: tuple[int, ...], where: Mapping[str, Any]
    ) -> int | None:
        """The column of an observation that names none. None stands for a line list."""
        taken = {*when, *map(table.position, where)}
        numeric = [at for at in range(table.width) if at not in taken and table.holds_numbers(at)]
        counts = [at for at in numeric if may_count(table, at)]
        if len(counts) == 1 and (self.alone or where):
            return counts[0]
        cells = table.cells(when[0])
        is_list = len(when) == 1 and len(set(cells)) < len(cells)
        if is_list and not counts and holds_dates(table, when[0]) and self.alone:
            return None
        listing = f' If each row is one case, write column = "{table.key(when[0])}".' * is_list
        raise InputError(
            f"{table.path}: {unknown('column', name, map(table.key, counts or numeric), 0.7)} Say "
            f"which holds the observation {name!r} with `column`.{listing}"
        )

    def _long(
        self,
        table: Table,
        when: tuple[int, ...],
        values: int,
        where: Mapping[str, Any],
        notes: list[str],
    ) -> Column:
        added = [table.position(key) for key, value in where.items() if is_several(value)]
        table, starts = of_this_series(table, when, values, added, notes), None
        if len(when) > 1 and "year" in words_in(table.names[when[0]]):
            times = times_in_parts(table, when)
            labels = [" ".join(row[at] for at in when) for row in table.rows]
        elif len(when) > 2:
            raise InputError(f"{table.path}: Give #columns the time, or a period's start and end.")
        else:
            times = times_in(table, when[-1], self.form, self.zero)
            labels = table.cells(when[-1])
            if len(when) == 2:
                starts = times_in(table, when[0], self.form, self.zero).values
        heading = table.names[when[-1]]
        if len(when) == 1 and words_in(heading) & _START_WORDS:
            notes.append(
                f"A row's time is taken as the end of its period, though the column is called "
                f"{heading!r}. If it is the start, the game's times are early by one period."
            )
        cells = table.cells(values)
        filled = [row for row, cell in enumerate(cells) if not _is_withheld(cell)]
        numbers = np.full(len(cells), np.nan)
        if mark := _decimal_mark_of_counts(table, [cells[row] for row in filled]):
            table = replace(table, stated_mark=mark)
            notes.append("Its numbers were read as whole ones, with their thousands grouped.")
        numbers[filled] = [table.number(row, values) for row in filled]
        parts = check_one_row_each(table, times.values, added, when[-1], {*when, values}, labels)
        instants, first, which = np.unique(times.values, return_index=True, return_inverse=True)
        sums = np.bincount(which, numbers).astype(float)
        sums[np.bincount(which) < parts] = np.nan  # a sum that lacks a part is not known
        if parts > 1:
            notes.append(f"Each of its numbers is the sum of {parts} rows.")
        return Column(
            times._replace(values=instants),
            sums,
            [table.lines[row] for row in first],
            [labels[row] for row in first],
            notes,
            None if starts is None else starts[first],
            heading,
        )

    def _line_list(self, column: int, where: Mapping[str, Any]) -> Column:
        """Count the cases of each day, from the first day of the whole list to its last."""
        whole, notes = without_summaries(self.table, column)
        notes += misspelling_notes(whole, where)
        chosen = set(rows_where(whole, where).lines)
        blank = [not re.search(r"\d", cell) for cell in whole.cells(column)]
        if all(blank):
            raise InputError(f"{whole.path}: The column {whole.listed([column])} has no dates.")
        lost = [line for line, no in zip(whole.lines, blank, strict=True) if no and line in chosen]
        dated = whole.only([row for row, no in enumerate(blank) if not no])
        times = times_in(dated, column, self.form, self.zero)
        days = np.floor(times.values) if times.are_dates else np.ceil(times.values)
        if not np.ptp(days) <= MOST_DAYS:
            raise InputError(
                f"{whole.path}: Lines {dated.lines[days.argmin()]} and "
                f"{dated.lines[days.argmax()]} are over {MOST_DAYS:,} days apart. Correct them."
            )
        notes += check_single_cases(dated, column, days, where)
        if times.spans == "month" or (times.are_dates and are_monthly(np.unique(days))):
            raise InputError(f"{whole.path} lists cases by month. Count them, one row a month.")
        step = 7 if times.spans == "week" else schedule_of(np.unique(days))
        if step > 1 and times.spans == "day":
            notes.append(f"Its dates come every {step} days, so each ends a period of that length.")
        ends = np.arange(days.min(), days.max() + 1, step)
        counts, lines = np.zeros(len(ends)), [0] * len(ends)
        for line, at in zip(dated.lines, np.searchsorted(ends, days).tolist(), strict=True):
            if line in chosen:
                counts[at] += 1
                lines[at] = lines[at] or line
        labels = [
            str(date.fromordinal(int(end))) if times.are_dates else f"{end:g}" for end in ends
        ]
        notes.append(
            f"Each row is one case. The {counts.sum():,.0f} cases were counted by "
            f"{whole.listed([column])}, from {labels[0]} to {labels[-1]}."
        )
        if lost:
            notes.append(f"Rows with no date there were left out: lines {some(lost)}.")
        about_dates = tuple(note for note in times.notes if note not in CLOCK_NOTES)
        times = times._replace(values=ends, notes=about_dates)
        starts = ends - step if step > 1 and times.spans == "day" else None
        return Column(times, counts, lines, labels, notes, starts, whole.names[column], True)


def _is_withheld(cell: str) -> bool:
    return is_missing(cell) or bool(_WITHHELD.fullmatch(cell))


def _decimal_mark_of_counts(table: Table, cells: list[str]) -> str | None:
    """Among whole numbers in the hundreds, and none above those, 2,638 is no fraction."""
    plain = {int(cell) for cell in cells if re.fullmatch(r"[0-9]{1,3}", cell)}
    others = [cell for cell in cells if not re.fullmatch(r"[0-9]{1,3}", cell)]
    if table.stated_mark or not others or len(plain) < 2 or max(plain) < 100:
        return None
    for thousands, decimal in (",.", ".,"):
        if all(re.fullmatch(rf"[1-9]\d{{0,2}}(\{thousands}\d{{3}})+", cell) for cell in others):
            return decimal
    return None
