"""Read a table of degrees and the share of the nodes that has each."""

import os

from meanfield.errors import InputError
from meanfield.files.tables import is_number, read_table

_SHARE_NAMES = ("share", "count", "frequency", "probability", "nodes")
_DEGREE_NAMES = ("degree", "k")


def read_degrees(path: str | os.PathLike[str]) -> dict[float, float]:
    """Read a degree distribution, for `on_network`. Returns the share of each degree.

    Parameters
    ----------
    path
        A CSV file of two columns: each degree, and its share or its number of nodes.
    """
    table = read_table(path)
    if (width := len(table.rows[0])) != 2:
        raise InputError(
            f"{path} has {width} column{'s' * (width > 1)}. Give two: each degree, and its share "
            "or its number of nodes."
        )
    first, second = (name.lower() for name in table.header or ("", ""))
    if is_number(first) or is_number(second):
        raise InputError(f"{path}: The first row is neither two names nor two numbers. Correct it.")
    swapped = second in _DEGREE_NAMES or first in _SHARE_NAMES
    rows = table.numbers([1, 0] if swapped else [0, 1]).tolist()
    weights: dict[float, float] = {}
    for line, (degree, weight) in zip(table.lines, rows, strict=True):
        if min(degree, weight) < 0:
            raise InputError(f"{path}, line {line}: Neither number may be negative. Correct it.")
        if degree in weights:
            raise InputError(
                f"{path}, line {line}: The degree {degree:g} is listed twice. Keep one row, or, if "
                "this is an edge list, read it as a graph (--graph)."
            )
        weights[degree] = weight
    if not (total := sum(weights.values())):
        raise InputError(f"{path}: Every share is 0. Give some degree a positive one.")
    return {degree: weights[degree] / total for degree in sorted(weights)}
