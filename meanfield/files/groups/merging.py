"""Merge the age groups of a contact matrix into wider bands.

A band's contacts with another are the mean, over its members, of their contacts with all of that
band's groups: C_AB = Σ_{i∈A} n_i Σ_{j∈B} C_ij / Σ_{i∈A} n_i. So every contact is kept, and a
matrix that was reciprocal stays so.
"""

from collections.abc import Sequence

import numpy as np

from meanfield.arrays import Floats
from meanfield.errors import InputError, quoted
from meanfield.files.ages import Ages, ages_of


def cuts_among(groups: Sequence[str], bands: int | list[int]) -> list[int]:
    """The lowest age of each band, from those or from their width, if the groups fit into them."""
    if (ages := ages_of(groups)) is None:
        raise InputError(f"The matrix's groups, {quoted(groups)}, are not ages. Leave this out.")
    starts = sorted(one.low for one in ages)
    cuts = list(range(starts[0], starts[-1] + 1, bands)) if isinstance(bands, int) else bands
    among = f"Choose among the ages {quoted(starts, 200)}, at which its groups start."
    for cut in cuts:
        if cut not in starts:
            raise InputError(f"No group of the matrix starts at age {cut}. {among}")
    if len(cuts) < 2 or cuts[0] != starts[0]:
        raise InputError(f"The matrix needs two bands or more, from age {starts[0]} on. {among}")
    return cuts


def merged(
    groups: Sequence[str], sizes: Floats, contacts: Floats, cuts: list[int]
) -> tuple[list[str], Floats, Floats]:
    """The labels, the sizes and the contacts of the bands that start at `cuts`."""
    ages = ages_of(groups) or []
    members = np.eye(len(cuts))[np.searchsorted(cuts, [one.low for one in ages], "right") - 1].T
    totals = members @ sizes
    weights = members * sizes / np.maximum(totals, 1e-300)[:, None]
    labels = [str(Ages(*ends)) for ends in zip(cuts, [*cuts[1:], max(ages).high], strict=True)]
    return labels, totals, weights @ contacts @ members.T
