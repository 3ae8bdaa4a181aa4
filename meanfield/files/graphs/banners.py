"""What the first line of a Matrix Market or KONECT file declares about the rest."""

import re
from typing import NamedTuple

from meanfield.errors import InputError

MOST_DECLARED_NODES = 10_000_000

_MATRIX_MARKET = re.compile(r"%%?MatrixMarket[ \t]+matrix[ \t]+(\w+)", re.IGNORECASE)
_SIZE = re.compile(r"^[ \t]*(\d{1,18})[ \t]+(\d{1,18})[ \t]+(\d{1,18})[ \t]*$", re.MULTILINE)
_KONECT = re.compile(r"%[ \t]*(sym|asym|bip)\b")


class Banner(NamedTuple):
    """In both formats the first two columns are the nodes, and the third is a weight."""

    text: str  # without a matrix's line of sizes
    nodes: int = 0  # declared, and numbered from 1, whether or not they have an edge
    rows: int | None = None


def banner_of(text: str, name: str) -> Banner | None:
    if konect := _KONECT.match(text):
        if konect[1] == "bip":
            raise _two_kinds(name)
        return Banner(text)
    if not (matrix := _MATRIX_MARKET.match(text)):
        return None
    if matrix[1].lower() != "coordinate" or not (size := _SIZE.search(text)):
        raise InputError(f"{name} is not a sparse matrix with its sizes. Save it as an edge list.")
    nodes, across, rows = map(int, size.groups())
    if nodes != across:
        raise _two_kinds(name)
    check_declared(nodes, name)
    return Banner(text[: size.start()] + text[size.end() :], nodes, rows)


def check_declared(nodes: int, name: str) -> None:
    if nodes > MOST_DECLARED_NODES:
        raise InputError(
            f"{name} declares {nodes:,} nodes, past the limit of {MOST_DECLARED_NODES:,}. "
            "Use a part of the graph."
        )


def _two_kinds(name: str) -> InputError:
    return InputError(
        f"{name} joins two kinds of node that are each numbered from 1, so one number stands for "
        "two nodes. Save it as a plain edge list in which every node has an id of its own."
    )
