"""Find one observation's times and numbers, in a table that is long, wide, or a list of cases."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import date
from difflib import get_close_matches
from typing import Any, NamedTuple

import numpy as np

from meanfield.arrays import Floats
from meanfield.errors import InputError, quoted, unknown
from meanfield.files.cases.records import Wanted, some
from meanfield.files.numerals import is_missing, is_number, readings_of
from meanfield.files.tables import Table, is_total, words_in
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

_RARE = 3  # rows with one label
_FEWEST_TO_TELL = 6  # dates, from which a list of cases can be told from a table of counts
_NO_ACCIDENT = 1e-3  # the chance that the days of single cases fall on a schedule
_TIME_WORDS = {"t", "time", "times", "day", "days", "month", "months", "year", "years", "tag"}
_START_WORDS = {"start", "starting", "from", "begin", "beginning", "commencing"}
_END_WORDS = {"end", "ending", "ended", "to", "until"}
_NO_COUNT_WORDS = {"id", "age", "index", "unnamed", "code", "lat", "long", "population"}
_COUNT_WORDS = {"n", "count", "counts", "cases", "freq", "frequency"}
_SUMMARIES = {"mean", "average", "median"}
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
        kept, notes = _without_summaries(_rows_where(table, where), when[-1])
        if values is None:
            values = self._only_numbers(kept, name, when, where)
            if values is None:
                return self._line_list(when[0], where)
            notes.append(f"Its numbers are those of the column {table.listed([values])}.")
        notes += _flags(kept, values) + _misspelt(table, where)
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
            _names_time(names[at]) or holds_dates(self.table, at) for at in range(len(names))
        )
        return numbered if len(numbered) > 2 and not is_long else []

    def _wide(self, across: list[int], name: str, wanted: Wanted) -> Column:
        where = dict(wanted.where or {})
        table = _rows_where(self.table, where)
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
            or called(_names_time)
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
        counts = [at for at in numeric if _may_count(table, at)]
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
        added = [table.position(key) for key, value in where.items() if _is_several(value)]
        table, starts = _of_this_series(table, when, values, added, notes), None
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
        parts = _check_one_row_each(table, times.values, added, when[-1], {*when, values}, labels)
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
        whole, notes = _without_summaries(self.table, column)
        notes += _misspelt(whole, where)
        chosen = set(_rows_where(whole, where).lines)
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
        notes += _check_single_cases(dated, column, days, where)
        if times.spans == "month" or (times.are_dates and _are_monthly(np.unique(days))):
            raise InputError(f"{whole.path} lists cases by month. Count them, one row a month.")
        step = 7 if times.spans == "week" else _schedule(np.unique(days))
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


def _may_count(table: Table, column: int) -> bool:
    name = table.names[column]
    return not words_in(name) & _NO_COUNT_WORDS and bool(name or column)


def _check_single_cases(
    table: Table, when: int, days: Floats, where: Mapping[str, Any]
) -> list[str]:
    """A table of counts has as many rows for each of its regular dates. Cases do not come so."""
    taken = {when, *map(table.position, where)}
    counts = [
        at
        for at in range(table.width)
        if at not in taken and table.holds_numbers(at) and _may_count(table, at)
    ]
    named = [at for at in counts if words_in(table.names[at]) & _COUNT_WORDS]
    if not counts:
        return []
    distinct, rows = np.unique(days, return_counts=True)
    remedy = f'give the observation column = "{table.key((named or counts)[0])}".'
    if len(distinct) >= _FEWEST_TO_TELL and np.ptp(rows) == 0:
        steps = np.diff(distinct)
        if np.quantile(steps, 0.75) < 1.2 * steps.min():
            raise InputError(
                f"{table.path}: Every date in {table.listed([when])} has the same number of rows, "
                f"so this is a table of counts, and no list of cases. To read the counts, {remedy}"
            )
    return [f"If a row stands for several cases, {remedy}"] if named else []


def _are_monthly(days: Floats) -> bool:
    """Whether all are the same day of a month, or all its last."""
    return len(days) > _RARE and any(
        len({date.fromordinal(int(day) + later).day for day in days}) == 1 for later in (0, 1)
    )


def _schedule(days: Floats) -> int:
    """The days between reports, if the cases are dated by those. Otherwise 1."""
    step = int(np.gcd.reduce(np.diff(days).astype(np.int64), initial=0))
    return step if len(days) > _RARE and float(step) ** (1 - len(days)) < _NO_ACCIDENT else 1


def _names_time(name: str) -> bool:
    return bool(words_in(name) & _TIME_WORDS) or names_weeks(name)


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


def _misspelt(table: Table, where: Mapping[str, Any]) -> list[str]:
    """A rare label that resembles a wanted one may be a slip, by which a row is lost."""
    notes = []
    for key, value in where.items():
        cells = table.cells(table.position(key))
        counts = Counter(cell.casefold() for cell in cells)
        wanted = [str(one).casefold() for one in (value if _is_several(value) else [value])]
        usual = [one for one in wanted if counts[one] > _RARE]
        for line, cell in zip(table.lines, cells, strict=True):
            text = unicodedata.normalize("NFKC", cell).casefold()
            is_rare = counts[cell.casefold()] <= _RARE and cell.casefold() not in wanted
            if is_rare and any(
                one in text or get_close_matches(text, [one], 1, 0.8) for one in usual
            ):
                notes.append(f"Line {line} was not chosen, since its {key} is {quoted(cell)}.")
    return notes[:_RARE]


def _is_several(value: object) -> bool:
    return isinstance(value, list | tuple) or value == "*"


def _rows_where(table: Table, where: Mapping[str, Any]) -> Table:
    for key, value in where.items():
        cells = table.cells(table.position(key))
        known = list(dict.fromkeys(cells))
        if value == "*":
            if total := next(filter(is_total, known), None):
                raise InputError(
                    f"{table.path}: To add up every {key} would count {quoted(total)} as well. "
                    "Choose that alone, or list the others."
                )
            continue
        kept: set[str] = set()
        for one in value if _is_several(value) else [value]:
            if not (found := {cell for cell in known if _is_same(cell, one)}):
                raise InputError(f"{table.path}: {unknown(key, one, known[:999])}")
            kept |= found
        table = table.only([row for row, cell in enumerate(cells) if cell in kept])
    return table


def _is_same(cell: str, value: object) -> bool:
    if isinstance(value, bool):
        return cell.casefold() in (("true", "yes", "1") if value else ("false", "no", "0"))
    if isinstance(value, int | float):
        return value in readings_of(cell).values()
    return cell.casefold() == " ".join(str(value).split()).casefold()


def _without_summaries(table: Table, when: int) -> tuple[Table, list[str]]:
    """A spreadsheet's row of totals has no time."""
    summaries = {
        row
        for row, cells in enumerate(table.rows)
        if not re.search(r"\d", cells[when])
        and any(is_total(cell) or cell.lower() in _SUMMARIES for cell in cells)
    }
    if not summaries or len(summaries) == len(table.rows):
        return table, []
    note = f"Summaries were left out: line {some([table.lines[row] for row in sorted(summaries)])}."
    return table.only([row for row in range(len(table.rows)) if row not in summaries]), [note]


def _of_this_series(
    table: Table, when: tuple[int, ...], values: int, added: list[int], notes: list[str]
) -> Table:
    """A table of several series has rows for the others, which are empty in this one's column."""
    keys = [tuple(cells[at] for at in added or when) for cells in table.rows]
    filled = [not is_missing(cell) for cell in table.cells(values)]
    known = {key for key, has_number in zip(keys, filled, strict=True) if has_number}
    if not known:
        return table
    if added:
        if empty := sorted({" ".join(key) for key in keys if key not in known and all(key)}):
            notes.append(
                f"{some(list(map(quoted, empty)))} has no number at all, and adds nothing."
            )
        return table.only([row for row, key in enumerate(keys) if key in known])
    firsts = {key: row for row, key in reversed(list(enumerate(keys))) if key not in known}
    return table.only(
        [row for row, key in enumerate(keys) if filled[row] or firsts.get(key) == row]
    )


def _flags(table: Table, values: int) -> list[str]:
    """Some files write 0 for a day on which nobody reported, and mark it in another column."""
    notes = []
    for at in range(table.width):
        marks = [cell.casefold() for cell in table.cells(at)]
        if set(marks) == {"true", "false"}:
            marked = [row for row, mark in enumerate(marks) if mark == "false"]
            if 10 * sum(table.rows[row][values] == "0" for row in marked) >= 9 * len(marked):
                notes.append(
                    f"The {len(marked):,} rows where {table.listed([at])} is false are mostly 0. "
                    f"If nobody reported then, write where = {{ {_key(table, at)} = true }}."
                )
    return notes


def _key(table: Table, column: int) -> str:
    key = table.key(column)
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else f'"{key}"'


def _check_one_row_each(
    table: Table, times: Floats, added: list[int], when: int, read: set[int], labels: list[str]
) -> int:
    """Refuse two rows for one time, unless they are to be `added`. Return how many are."""
    seen: dict[tuple[object, ...], int] = {}
    for row, cells in enumerate(table.rows):
        other = seen.setdefault((times[row], *(cells[at] for at in added)), row)
        if other == row:
            continue
        differing = [
            at for at in range(table.width) if at not in read and cells[at] != table.rows[other][at]
        ]
        differing.sort(key=lambda at: (table.holds_numbers(at), len(set(table.cells(at)))))
        remedy = "Remove one of them, or correct its time."
        if differing and not (table.holds_numbers(differing[0]) and not table.names[differing[0]]):
            at = differing[0]
            known, key = list(dict.fromkeys(table.cells(at))), _key(table, at)
            remedy = (
                f"They differ in {table.listed([at])}, which has {some(list(map(quoted, known)))}. "
                f'Give the observation where = {{ {key} = "{known[0]}" }} to choose one, or '
                f'{key} = "*" to add them up.'
            )
        if 2 * len(set(times.tolist())) < len(times) and np.ptp([*Counter(times).values()]) > 2:
            remedy += f' If each row is one case, write column = "{table.key(when)}" instead.'
        raise InputError(
            f"{table.path}: Lines {table.lines[other]} and {table.lines[row]} both have a number "
            f"for {quoted(labels[row])}. {remedy}"
        )
    return len({key[1:] for key in seen})
