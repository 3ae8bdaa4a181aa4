"""Pick the rows of one series out of a table, and say which were left out and why."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any

import numpy as np

from meanfield.arrays import Floats
from meanfield.errors import InputError, quoted, unknown
from meanfield.files.cases.records import some
from meanfield.files.numerals import is_missing, readings_of
from meanfield.files.tables import Table, is_total, words_in
from meanfield.files.tables.times import (
    names_weeks,
)

_RARE = 3  # rows with one label
_TIME_WORDS = {"t", "time", "times", "day", "days", "month", "months", "year", "years", "tag"}
_SUMMARIES = {"mean", "average", "median"}


def names_time(name: str) -> bool:
    return bool(words_in(name) & _TIME_WORDS) or names_weeks(name)


def misspelling_notes(table: Table, where: Mapping[str, Any]) -> list[str]:
    """A rare label that resembles a wanted one may be a slip, by which a row is lost."""
    notes = []
    for key, value in where.items():
        cells = table.cells(table.position(key))
        counts = Counter(cell.casefold() for cell in cells)
        wanted = [str(one).casefold() for one in (value if is_several(value) else [value])]
        usual = [one for one in wanted if counts[one] > _RARE]
        for line, cell in zip(table.lines, cells, strict=True):
            text = unicodedata.normalize("NFKC", cell).casefold()
            is_rare = counts[cell.casefold()] <= _RARE and cell.casefold() not in wanted
            if is_rare and any(
                one in text or get_close_matches(text, [one], 1, 0.8) for one in usual
            ):
                notes.append(f"Line {line} was not chosen, since its {key} is {quoted(cell)}.")
    return notes[:_RARE]


def is_several(value: object) -> bool:
    return isinstance(value, list | tuple) or value == "*"


def rows_where(table: Table, where: Mapping[str, Any]) -> Table:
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
        for one in value if is_several(value) else [value]:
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


def without_summaries(table: Table, when: int) -> tuple[Table, list[str]]:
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


def of_this_series(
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


def flag_notes(table: Table, values: int) -> list[str]:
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


def check_one_row_each(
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
