"""Read how many people each group has, from a tall or a wide table."""

import os
import re
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from meanfield.arrays import Floats
from meanfield.errors import InputError, quoted
from meanfield.files.ages import ages_of, is_age, is_band
from meanfield.files.groups.labels import amounts, measures, refuse_repeats
from meanfield.files.numerals import is_missing, is_number
from meanfield.files.tables import Table, frame_table, is_total, read_table, words_in
from meanfield.files.workbooks import cell_text

MOST_COLUMNS = 500

_AGE = {"age", "ages", "agegroup", "agegrp", "ageband", "alter", "edad", "âge"}
_LOWER = {"from", "start", "min", "low", "lower"}
_UPPER = {"to", "end", "max", "high", "upper"}
_PEOPLE = {"population", "pop", "people", "persons", "residents", "inhabitants"}
_SIZE = _PEOPLE | {"total", "value", "count", "size", "n", "number", "estimate", "obs"}
_DERIVED = {"density", "growth", "change", "cumulative", "median", "error", "ratio"}
_SHARE = {"percent", "percentage", "cent", "share", "proportion"}
_SEXES = {
    "male": {"m", "male", "males", "men", "man", "popmale", "hommes", "männer", "männlich"},
    "female": {"f", "w", "female", "females", "women", "woman", "popfemale", "femmes", "frauen"},
    "both": {"t", "both", "total", "all", "persons", "btsx"},
}


class Population(NamedTuple):
    labels: list[str] | None
    sizes: Floats
    notes: tuple[str, ...] = ()


def population_of(source: Any, groups: Sequence[str]) -> Population:
    """`groups`, the matrix's own labels if it has any, help to tell a label from a header."""
    if isinstance(source, str | os.PathLike):
        return _from_table(read_table(source), groups)
    if isinstance(source, pd.DataFrame):
        return _from_table(frame_table(source), groups)
    labels = None
    if isinstance(source, Mapping | pd.Series):
        items = list(source.items())
        labels, source = [cell_text(key) for key, _ in items], [size for _, size in items]
    sizes = amounts(source)
    if sizes.ndim != 1:
        raise InputError("Give one size for each group.")
    return Population(labels, sizes)


def _from_table(table: Table, groups: Sequence[str]) -> Population:
    if table.width > MOST_COLUMNS:
        raise InputError(f"{table.path} has over {MOST_COLUMNS} columns. Keep those that you need.")
    if tall := _from_wide(table, groups):
        table, label, sizes = tall, tall.width - 2, [tall.width - 1]
        said = "has a column for each group"
    else:
        if table.header and _is_row_of_data(table.header, groups):
            table = table.headless()
        if len(table.chosen) == 1 or table.width == 1:
            (column,) = table.chosen or (0,)
            note = f"{table.path} has {len(table.rows)} sizes without labels."
            return Population(None, amounts(_sizes(table, [column])), (note, *table.notes))
        if table.header is None and len(table.rows) == 1:
            note = f"{table.path} has a row of {table.width} sizes without labels."
            return Population(None, amounts(table.numbers(range(table.width))[0]), (note,))
        table, label = (table, table.chosen[0]) if table.chosen else _with_labels(table, groups)
        sizes = list(table.chosen[1:]) or _size_columns(table, label)
        if (
            not table.chosen
            and len(sizes) == 1
            and _sex(table.names[sizes[0]]) in ("male", "female")
        ):
            warnings.warn(f"{table.path} gives sizes only for {table.listed(sizes)}.", stacklevel=5)
        said = f"has its groups in column {table.listed([label])}, and their sizes in "
        said += "the sum of " * (len(sizes) > 1) + table.listed(sizes)

    table = _without_headings(table, label, groups)
    table, sexes, of_sexes = _by_sex(table, [label, *sizes])
    labels = [row[label] or next(filter(is_total, row), "") for row in table.rows]
    keys = labels if sexes is None else list(zip(labels, sexes, strict=True))
    refuse_repeats(table, keys, [label, *sizes])
    if sexes is not None:
        for name, rows in Counter(labels).items():
            if rows < len(set(sexes)):
                raise InputError(f"{table.path} lacks a sex for {quoted(name)}. Add its row.")
    summed = pd.Series(amounts(_sizes(table, sizes))).groupby(np.array(labels), sort=False).sum()
    notes = (f"{table.path} {said}.", *of_sexes, *table.notes)
    return Population(summed.index.tolist(), summed.to_numpy(), notes)


def _without_headings(table: Table, label: int, groups: Sequence[str]) -> Table:
    """Drop rows that hold nothing but a heading, such as "AGE", among rows of ages."""
    kept = [
        number
        for number, row in enumerate(table.rows)
        if sum(map(bool, row)) > 1
        or row[label] in groups
        or not row[label].replace(" ", "").isalpha()
    ]
    if len(kept) == len(table.rows) or not any(is_age(table.rows[row][label]) for row in kept):
        return table
    note = f"Rows with only a heading skipped: {len(table.rows) - len(kept)}."
    return replace(table.only(kept), notes=(*table.notes, note))


def _sizes(table: Table, columns: list[int]) -> Floats:
    # Only shares matter, so if every number has a mark, as in 1,234, both readings agree. And
    # whoever separates columns by commas does not write decimal commas.
    pattern = r"\d{1,3}(,\d{3})" + ("*" if table.separator == "," else "")
    if all(re.fullmatch(pattern, row[column]) for row in table.rows for column in columns):
        table = replace(table, stated_mark=table.stated_mark or ".")
    numbers = table.numbers(columns)
    if numbers.min() < 0:
        line = table.lines[int(np.argmin(numbers.min(axis=1)))]
        raise InputError(f"{table.path}, line {line}: A size must be finite and not negative.")
    return numbers.sum(axis=1)


def _from_wide(table: Table, groups: Sequence[str]) -> Table | None:
    """A table with a column for each group as one whose last two columns are label and size."""
    if table.header is None and 1 < len(table.rows) < 4 <= table.width + 1:
        table = replace(table.only(range(1, len(table.rows))), header=table.rows[0])
    names = table.header or ()
    columns = [c for c, name in enumerate(names) if is_age(name) or name in groups]
    worded = sum(is_band(names[c]) or not is_number(names[c]) for c in columns)
    lowest = [ages.low for ages in ages_of([names[c] for c in columns]) or ()]
    counted = len(lowest) > 2 and lowest[0] == 0 and all(a < b for a, b in pairwise(lowest))
    if not (worded > 1 or counted) or table.chosen or not table.holds_numbers(columns[0]):
        return None
    columns += [c for c, name in enumerate(names) if is_total(name) and table.holds_numbers(c)]
    others = [c for c in range(table.width) if c not in columns]
    for column in others:  # an age that cannot be read must not be lost
        is_slip = column > columns[0] and re.search(r"\d", names[column])
        if is_slip and table.holds_numbers(column):
            columns.append(column)
    others = [c for c in others if c not in columns]
    rows = [(*(row[o] for o in others), names[c], row[c]) for row in table.rows for c in columns]
    return replace(
        table,
        header=(*(names[other] for other in others), "", ""),
        rows=tuple(rows),
        lines=tuple(line for line in table.lines for _ in columns),
    )


def _is_row_of_data(header: Sequence[str], groups: Sequence[str]) -> bool:
    if any(is_band(cell) or (cell in groups and not is_number(cell)) for cell in header):
        return True
    if not header[0] or any(words_in(cell) & _AGE for cell in header):
        return False
    numbers = [cell for cell in header if is_number(cell)]
    are_years = all(re.fullmatch(r"(19|20)\d\d", cell) for cell in numbers)
    return not are_years or (bool(numbers) and is_total(header[0]))


def _with_labels(table: Table, groups: Sequence[str]) -> tuple[Table, int]:
    """The column of labels. It is made from two, if they are each band's first and last age."""
    words = [words_in(name) for name in table.names]

    def likeness(column: int) -> tuple[bool, ...]:
        cells = set(table.cells(column))
        ages = 2 * sum(map(is_age, cells)) > len(cells) > 1
        return (
            2 * sum(is_band(cell) or cell in groups for cell in cells) > len(cells) > 1
            and not table.holds_numbers(column),
            ages and bool(words[column] & _AGE) and not words[column] & (_UPPER | {"span"}),
            not words[column] & _SIZE and _sex(table.names[column]) is None,
            len(cells) > 1 and not table.holds_numbers(column) and not all(map(_sex, cells)),
            ages,
            bool(table.names[column]),
        )

    label = max(range(table.width), key=likeness)
    uppers = [c for c, name in enumerate(words) if name & _UPPER and name <= _UPPER | _AGE]
    if not (words[label] & _LOWER and len(uppers) == 1 and table.holds_numbers(label)):
        return table, label

    def joined(row: tuple[str, ...]) -> tuple[str, ...]:
        upper = row[uppers[0]]
        band = f"{row[label]}+" if is_missing(upper) else f"{row[label]}-{upper}"
        return tuple(band if c == label else "" if c in uppers else x for c, x in enumerate(row))

    return replace(table, rows=tuple(map(joined, table.rows))), label


def _size_columns(table: Table, label: int) -> list[int]:
    """The column of sizes, or those of men and of women."""
    columns = measures(table, (c for c in range(table.width) if c != label))
    words = {column: words_in(table.names[column]) for column in columns}
    ratios = [c for c in columns if "per" in words[c] and "cent" not in words[c]]
    columns = [c for c in columns if not words[c] & _DERIVED and c not in ratios] or columns
    columns = [c for c in columns if not words[c] & _AGE or words[c] & _SIZE] or columns
    if not columns:
        return [table.width - 1 - (label == table.width - 1)]  # reading it names the bad cell
    sexes = {sex: [c for c in columns if _sex(table.names[c]) == sex] for sex in _SEXES}
    split = sexes["male"] + sexes["female"]
    rest = [column for column in columns if column not in split]
    named = [c for c in rest if _names_a_size(words[c])]
    if len(sexes["male"]) == len(sexes["female"]) == 1:
        sums = table.numbers(split).sum(axis=1)
        totals = [c for c in rest if _in_proportion(table.numbers([c])[:, 0], sums)]
        rest = [c for c in rest if not words[c] & _SHARE and len(set(table.cells(c))) > 1]
        if totals or not rest:
            return [c for c in totals if c in named][:1] or split
        found = [split, *([column] for column in named)] if named else [split, split + rest]
    else:
        varying = [column for column in rest if len(set(table.cells(column))) > 1]
        found = [[column] for column in named or (varying if not split else ()) or columns]
    first = table.numbers(found[0]).sum(axis=1) if len(found) > 1 else None
    if first is None or all(_in_proportion(table.numbers(f).sum(axis=1), first) for f in found[1:]):
        return found[0]
    raise InputError(
        f"{table.path}: The sizes could be in {table.listed(found[0])} or in "
        f"{table.listed(found[-1])}. Choose by adding {table.option(label, *found[0])} or "
        f"{table.option(label, *found[-1])} to the file's name."
    )


def _names_a_size(words: set[str]) -> bool:
    """Of "mid-year population", "number" and "number of deaths", the last does not."""
    plain = {word for word in words if word.isalpha()} - {"sexes", "of"}
    is_size = words & _PEOPLE or (plain and plain <= _SIZE | _SEXES["both"])
    return bool(is_size) and not words & _DERIVED


def _in_proportion(first: Floats, second: Floats) -> bool:
    """Whether two columns give the same shares, but for rounding in their fourth decimal."""
    if min(first.sum(), second.sum()) <= 0 or max(first.max(), second.max()) > 1e100:
        return False
    return np.allclose(first / first.sum(), second / second.sum(), rtol=0, atol=1e-4)


def _sex(text: str) -> str | None:
    return next((sex for sex, names in _SEXES.items() if words_in(text) & names), None)


def _by_sex(table: Table, used: list[int]) -> tuple[Table, list[str] | None, list[str]]:
    """Keep the rows for both sexes together; or else give each row's sex, to add them up."""
    for column in sorted(set(range(table.width)) - set(used)):
        cells = table.cells(column)
        if not 1 < len(values := set(cells)) < 4:
            continue
        sexes = {value: _sex(value) for value in values}
        named = words_in(table.names[column]) & {"sex", "gender"}
        both = [value for value, sex in sexes.items() if sex == "both"]
        if len(both) == 1 and (named or None not in sexes.values()):
            rows = [row for row, cell in enumerate(cells) if cell == both[0]]
            return table.only(rows), None, [f"Its rows for {quoted(both[0])} were used."]
        if len(values) == 2 and (named or set(sexes.values()) == {"male", "female"}):
            return table, cells, [f"Its rows for {quoted(sorted(values))} were added up."]
    return table, None, []
