"""Tell a list of single cases from a table of counts, and find the schedule of its dates."""

from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np

from meanfield.arrays import Floats
from meanfield.errors import InputError
from meanfield.files.tables import Table, words_in

_FEWEST_TO_TELL = 6  # dates, from which a list of cases can be told from a table of counts
_NO_ACCIDENT = 1e-3  # the chance that the days of single cases fall on a schedule
_NO_COUNT_WORDS = {"id", "age", "index", "unnamed", "code", "lat", "long", "population"}
_COUNT_WORDS = {"n", "count", "counts", "cases", "freq", "frequency"}
_FEW_DATES = 3  # so few fall on a schedule by accident


def may_count(table: Table, column: int) -> bool:
    name = table.names[column]
    return not words_in(name) & _NO_COUNT_WORDS and bool(name or column)


def check_single_cases(
    table: Table, when: int, days: Floats, where: Mapping[str, Any]
) -> list[str]:
    """A table of counts has as many rows for each of its regular dates. Cases do not come so."""
    taken = {when, *map(table.position, where)}
    counts = [
        at
        for at in range(table.width)
        if at not in taken and table.holds_numbers(at) and may_count(table, at)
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


def are_monthly(days: Floats) -> bool:
    """Whether all are the same day of a month, or all its last."""
    return len(days) > _FEW_DATES and any(
        len({date.fromordinal(int(day) + later).day for day in days}) == 1 for later in (0, 1)
    )


def schedule_of(days: Floats) -> int:
    """The days between reports, if the cases are dated by those. Otherwise 1."""
    step = int(np.gcd.reduce(np.diff(days).astype(np.int64), initial=0))
    return step if len(days) > _FEW_DATES and float(step) ** (1 - len(days)) < _NO_ACCIDENT else 1
