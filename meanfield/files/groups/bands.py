"""Sum a population's ages into a matrix's bands, counting everybody exactly once."""

import math
import warnings
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from meanfield.arrays import Floats
from meanfield.errors import InputError, quoted
from meanfield.files.ages import Ages, is_band

_LEAST_TOP_AGE = 75  # single years that stop earlier may have been cut short


def check_bands(labels: Sequence[str], bands: Sequence[Ages], *, gaps_allowed: bool) -> None:
    for (lower, first), (upper, second) in pairwise(sorted(zip(bands, labels, strict=True))):
        between = f"{quoted(first)} and {quoted(second)}"
        if upper.low < lower.high:
            raise InputError(f"The groups {between} overlap. Give each age one group.")
        if upper.low > lower.high:
            gap = f"No group holds the ages {Ages(int(lower.high), upper.low)}, between {between}."
            if not gaps_allowed:
                raise InputError(f"{gap} Add one, or correct the labels.")
            _warn(f"{gap} The game has nobody of those ages.")


def in_bands(
    groups: Sequence[str], bands: list[Ages], rows: Sequence[str], ages: list[Ages], sizes: Floats
) -> Floats:
    """The size of each band. `rows`, `ages` and `sizes` describe the population's table."""
    starts = {band.low: group for band, group in zip(bands, groups, strict=True)}
    kept = _partition(rows, ages, list(starts))
    if left := [rows[row] for row in range(len(rows)) if row not in kept]:
        _warn(
            f"The population's rows {quoted(left, 200)} overlap other rows, so they were left out "
            "as subtotals. Remove them if that is right, and correct their labels if not."
        )
    first, last = ages[kept[0]], ages[kept[-1]]
    for low, group in starts.items():
        if all(ages[row].low != low for row in kept):
            raise InputError(
                f"No row starts at age {low}, where the matrix's band {quoted(group)} does. "
                "Give the population by single years, or in the matrix's bands."
            )
    if not is_band(rows[kept[-1]]) and ages[kept[-2]].low + 1 == last.low < _LEAST_TOP_AGE:
        last = Ages(last.low, last.low + 1)
    youngest, oldest = min(bands), max(bands)
    if first.low < youngest.low:
        share = sum(sizes[row] for row in kept if ages[row].low < youngest.low) / sizes[kept].sum()
        _warn(
            f"The contact matrix starts at age {youngest.low}, so those aged "
            f"{Ages(first.low, youngest.low)}, {share:.1%} of the population, were left out."
        )
    if last.high > oldest.high:
        _warn(
            f"The contact matrix ends with {quoted(starts[oldest.low])}, and the population also "
            f"has people aged {Ages(int(oldest.high), last.high)}. They were counted in that band. "
            f"Label it {oldest.low}+ if that is right, or else remove them from the population."
        )
    elif last.high < oldest.high:
        _warn(
            f"The population ends with {quoted(rows[kept[-1]])}, so the matrix's band "
            f"{quoted(starts[oldest.low])} has nobody aged {Ages(int(last.high), oldest.high)}. "
            "Check that no rows are missing."
        )
    summed = np.zeros(len(bands))
    for row in kept:
        if younger := [band for band in bands if band.low <= ages[row].low]:
            summed[bands.index(max(younger))] += sizes[row]
    return summed


def _partition(rows: Sequence[str], ages: list[Ages], cuts: list[int]) -> list[int]:
    """Rows that cover every age once: with the fewest across a cut, and then the finest."""
    seen: dict[Ages, str] = {}
    for label, interval in zip(rows, ages, strict=True):
        if interval in seen:
            raise InputError(
                f"{quoted(seen[interval])} and {quoted(label)} are the same ages. Keep one."
            )
        seen[interval] = label
    order = sorted(range(len(ages)), key=ages.__getitem__)
    best: dict[float, tuple[int, int, list[int]]] = {
        min(ages).low: (0, 0, [])
    }  # by the age reached
    for row in order:
        low, high = ages[row]
        if low in best:
            crossings, fineness, chain = best[low]
            longer = crossings + any(low < cut < high for cut in cuts), fineness - 1, [*chain, row]
            best[high] = min(best.get(high, longer), longer)
    if (end := max(interval.high for interval in ages)) in best:
        crossings, _, chain = best[end]
        if crossings and len(chain) < len(rows):  # a subtotal hides what the finer rows lack
            wide = [row for row in chain if any(ages[row].low < c < ages[row].high for c in cuts)]
            _refuse_gap(rows, ages, [row for row in order if row not in wide])
        return chain
    _refuse_gap(rows, ages, order)
    first, second = next((a, b) for a, b in pairwise(order) if ages[b].low < ages[a].high)
    raise InputError(
        f"The rows {quoted(rows[first])} and {quoted(rows[second])} overlap, and neither is a "
        "subtotal. List each age once."
    )


def _refuse_gap(rows: Sequence[str], ages: list[Ages], order: list[int]) -> None:
    reached, before = math.nan, 0
    for row in order:
        if ages[row].low > reached:
            raise InputError(
                f"The ages {Ages(int(reached), ages[row].low)} are missing, between "
                f"{quoted(rows[before])} and {quoted(rows[row])}. Add them, with 0 if there is "
                "nobody."
            )
        if not ages[row].high <= reached:
            reached, before = ages[row].high, row


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=6)
