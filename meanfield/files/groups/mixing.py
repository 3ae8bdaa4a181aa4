"""Bring a contact matrix and a population onto the same groups."""

import logging
import re
import warnings
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from meanfield.arrays import Floats
from meanfield.errors import InputError, quoted, whole_number
from meanfield.files.ages import ages_of, is_age
from meanfield.files.groups.bands import check_bands, in_bands
from meanfield.files.groups.labels import is_unknown_age, only_count
from meanfield.files.groups.matrices import matrix_of
from meanfield.files.groups.merging import cuts_among, merged
from meanfield.files.groups.populations import Population, population_of
from meanfield.files.tables import is_total
from meanfield.game.syntax import located, normalise

_CUSTOMARY = (16, 5)  # groups and their width, in the matrices of Prem et al.


class Mixing(NamedTuple):
    labels: list[str]  # fit to name states; ages come youngest first
    shares: Floats
    contacts: Floats
    listed: list[str]  # the labels in the order of the matrix's own rows


def read_mixing(
    contacts: Any, population: Any, bands: int | Sequence[int] | None, dimension: str
) -> Mixing:
    with located("contacts"):
        groups, matrix, notes = matrix_of(contacts)
    with located("population"):
        whole = population_of(population, groups or ())
        rows, sizes, more_notes = _without_extras(whole, groups or ())
    with located("bands"):
        wanted = None if bands is None else _checked(bands)
        if groups is None and wanted is not None and (own := _bands(wanted, len(matrix))):
            groups, wanted = own, None
    if groups is None and len(sizes) != len(matrix):
        groups = _customary_bands(len(matrix), rows, len(sizes), wanted is not None)
    elif groups is None and rows is not None:
        _check_order(rows)
    groups = groups or rows or [str(number + 1) for number in range(len(matrix))]
    with located("bands"):
        cuts = None if wanted is None else cuts_among(groups, wanted)
    with located("population"):
        sizes = _on_groups(groups, rows, sizes)
        if cuts is not None and len(cuts) < len(groups):
            more_notes += (f"The matrix's {len(groups)} groups were merged into {len(cuts)}.",)
            groups, sizes, matrix = merged(groups, sizes, matrix, cuts)
        if sizes.min() <= 0:
            raise InputError(f"Nobody is in {quoted(groups[np.argmin(sizes)])}. Merge or drop it.")
    ages = ages_of(groups)
    # "(19,64]" would make a name that says other ages than it holds.
    spelt = [str(ages[i]) if ages and "(" in name else name for i, name in enumerate(groups)]
    listed = [_label(group, dimension) for group in spelt]
    if len(set(listed)) < len(listed):
        raise InputError(f"contacts: Two of the groups {quoted(groups)} have one name. Rename one.")
    order = sorted(range(len(groups)), key=lambda i: ages[i] if ages else i)
    labels, shares = [listed[i] for i in order], sizes[order] / sizes.sum()
    if notes or more_notes:
        found = ", ".join(
            f"{label} {share:.1%}" for label, share in zip(labels, shares, strict=True)
        )
        logging.getLogger("epinash").info(
            "%s The groups are %s.", " ".join(notes + more_notes), found
        )
    return Mixing(labels, shares, matrix[np.ix_(order, order)], listed)


def warn_of_order(what: str, listed: Sequence[str]) -> None:
    warnings.warn(
        f"The contact matrix's rows are not in order of age. {what} were taken in the order of "
        f"those rows, {quoted(list(listed), 100)}. Give them by label to be sure.",
        stacklevel=5,
    )


def _without_extras(population: Population, groups: Sequence[str]) -> Population:
    """Leave out the rows of totals and of people whose age is unknown."""
    labels, sizes, notes = population
    if labels is None:
        return population
    totals = [i for i, label in enumerate(labels) if is_total(label) and label not in groups]
    unknown = [i for i, x in enumerate(labels) if is_unknown_age(x) and x not in groups]
    if not all(is_age(x) for i, x in enumerate(labels) if i not in totals + unknown):
        unknown = []
    kept = [i for i in range(len(labels)) if i not in totals + unknown]
    if not sizes[kept].any():
        raise InputError("The table has only a total. Give the size of each group.")
    if sizes[unknown].any():
        warnings.warn(
            f"{sizes[unknown].sum():,.10g} people of unknown age were left out.", stacklevel=4
        )
    for row in totals:
        notes += (f"The row {quoted(labels[row])} was left out.",)
        if sizes[row] > 1.01 * (counted := sizes[kept + unknown].sum()):
            warnings.warn(
                f"The population's row {quoted(labels[row])} is {sizes[row]:,.10g}, but its other "
                f"rows add up to {counted:,.10g}. Check that no rows are missing.",
                stacklevel=4,
            )
    return Population([labels[i] for i in kept], sizes[kept], notes)


def _checked(bands: Any) -> int | list[int]:
    if np.ndim(bands) == 0:
        return whole_number("The width", bands, 1, 200)
    ages = [whole_number("Each age", age, 0, 999) for age in bands]
    if not ages or ages != sorted(set(ages)):
        raise InputError("Give the lowest age of each of the bands, in increasing order.")
    return ages


def _bands(bands: int | list[int], count: int) -> list[str] | None:
    """The labels of a matrix that has none. None if the bands are fewer than its groups."""
    ages = list(range(0, count * bands, bands)) if isinstance(bands, int) else bands
    if len(ages) > count:
        raise InputError(f"Give the lowest age of each of the {count} bands, not of {len(ages)}.")
    labels = [f"{low}-{high - 1}" for low, high in pairwise(ages)] + [f"{ages[-1]}+"]
    return labels if len(ages) == count else None


def _customary_bands(
    count: int, rows: list[str] | None, sizes: int, merging: bool
) -> list[str] | None:
    remedy = "give the matrix's bands, as in bands=5 (--bands 5)"
    if merging:
        remedy = f"give the lowest age of each of the {count} bands"
    if count != _CUSTOMARY[0] or rows is None:
        raise InputError(
            f"The contact matrix has {count} groups without labels, and the population has "
            f"{sizes}. Label both by age, or {remedy}."
        )
    warnings.warn(
        "The contact matrix has no labels, so its 16 groups were taken to be the ages 0-4, 5-9, "
        f"…, 75+. To be sure, label it, or {remedy}.",
        stacklevel=4,
    )
    return _bands(_CUSTOMARY[1], count)


def _check_order(rows: list[str]) -> None:
    """A matrix without labels takes these in turn, and sorting as text puts 10-14 before 5-9."""
    if (ages := ages_of(rows)) and ages != sorted(ages):
        raise InputError(
            f"The contact matrix has no labels, and the population's ages, {quoted(rows)}, are "
            "not in increasing order. Sort them, or give the matrix's bands, as in bands=5 "
            "(--bands 5)."
        )


def _on_groups(groups: list[str], rows: list[str] | None, sizes: Floats) -> Floats:
    bands = ages_of(groups)
    alike = rows is not None and _folded(rows) == _folded(groups) and len(rows) == len(groups)
    in_turn = rows is None or (only_count(rows) and len(rows) == len(groups))
    if bands:
        check_bands(groups, bands, gaps_allowed=alike or in_turn)
    if rows is not None and alike and len(_folded(rows)) == len(rows):
        by_label = dict(zip(map(str.casefold, rows), sizes, strict=True))
        return np.array([by_label[group.casefold()] for group in groups])
    if rows is not None and sorted(rows) == sorted(groups):
        return sizes[[rows.index(group) for group in groups]]
    if rows is None or in_turn:
        if len(sizes) != len(groups):
            raise InputError(f"There are {len(sizes)} sizes for {len(groups)} groups. Label them.")
        if bands and bands != sorted(bands):
            warn_of_order("The population's sizes", groups)
        return sizes
    if bands and (ages := ages_of(rows, top=max(bands).high)):
        return in_bands(groups, bands, rows, ages, sizes)
    shared = set(rows) & set(groups)
    unmatched = [label for label in (*rows, *groups) if label not in shared] or rows
    label = next((label for label in unmatched if not is_age(label)), unmatched[0])
    raise InputError(
        f"{quoted(label)} is not in both tables, nor are all their labels ages such as 7, 5-9 or "
        "75+. Give the matrix and the population the same labels."
    )


def _folded(labels: Sequence[str]) -> set[str]:
    return {label.casefold() for label in labels}


def _label(group: str, dimension: str) -> str:
    words = re.findall(r"[^\W_]+", normalise(group).replace("+", " plus").replace("<", "under "))
    return "_".join(words if words and not words[0][0].isdigit() else [dimension, *words])
