"""The network on which a game is played, summed up by its degree classes.

A share P(k) of the agents has k neighbours. An edge that leaves class k ends in class k' with
probability

    P(k'|k) = (1 − r) k' P(k') / ⟨k⟩ + r [k' = k],

where r is the correlation between the degrees at the two ends of an edge. A table of `edges`
between the classes gives any other P(k'|k).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from meanfield.arrays import Floats
from meanfield.errors import InputError, one_of, quoted
from meanfield.game import limits
from meanfield.game.parts import check_length, checked_expression, checked_text
from meanfield.game.syntax import Expression, located

DEGREE = "k"  # the name by which a formula reads an agent's own degree
DIMENSION = "degree"
SIGHTS = ("neighbours", "nothing")

# For each distribution: the keys that it needs, and those that it may have.
_KEYS = {
    "regular": (("degree",), ()),
    "poisson": (("degree",), ("min_degree", "max_degree")),
    "power-law": (("exponent", "max_degree"), ("min_degree",)),
    "table": (("degrees", "shares"), ("edges", "binned")),
}
_NEGLIGIBLE = 1e-6  # the share of edges that is cut from a Poisson distribution's tail

Number = Callable[[str, Expression], float]


@dataclass(frozen=True, kw_only=True)
class Network:
    """The degrees of a contact network. Every number may be a formula of the game's parameters.

    Parameters
    ----------
    distribution
        "regular", "poisson", "power-law" or "table". By default "table" if `degrees` is given,
        and otherwise "regular".
    degree
        Everybody's degree, or the mean of a Poisson distribution.
    exponent
        A power law's share of degree k is proportional to k to the power of minus this.
    min_degree, max_degree
        Where the distribution is cut.
    degrees, shares
        A table: increasing degrees, and how common each is. Counts will do for shares.
    assortativity
        The correlation, from 0 to 1, between the degrees at the two ends of an edge.
    edges
        In place of `assortativity`: a symmetric table, in which row i and column j is
        proportional to the number of edge ends in class i whose other end is in class j.
    binned
        Whether each of `degrees` stands for all the degrees that are nearest to it.
    sees
        "neighbours" or "nothing": the game is then played on a static graph, by agents who see
        that much. By default the network is annealed.
    """

    distribution: str = ""
    degree: Expression | None = None
    exponent: Expression | None = None
    min_degree: Expression | None = None
    max_degree: Expression | None = None
    degrees: Sequence[Expression] | None = None
    shares: Sequence[Expression] | None = None
    assortativity: Expression | None = None
    edges: Sequence[Sequence[Expression]] | None = None
    binned: bool | None = None
    sees: str | None = None

    def __post_init__(self) -> None:
        kind = self.distribution or ("regular" if self.degrees is None else "table")
        with located("network.distribution"):
            object.__setattr__(self, "distribution", one_of("distribution", kind, _KEYS))
        needed, optional = _KEYS[kind]
        converters: dict[str, Callable[[Any], Any]]
        converters = {"degrees": _row, "shares": _row, "edges": _rows, "binned": _flag}
        converters["sees"] = lambda value: one_of("sight", checked_text(value), SIGHTS)
        for key in (field.name for field in fields(self)[1:]):
            with located(f"network.{key}"):
                if (value := getattr(self, key)) is None:
                    if key in needed:
                        raise InputError(f"A {kind} distribution needs this. Add it.")
                elif key in (*needed, *optional, "assortativity", "sees"):
                    object.__setattr__(self, key, converters.get(key, checked_expression)(value))
                else:
                    raise InputError(f"A {kind} distribution has no use for this. Remove it.")
        if self.edges is not None and self.assortativity is not None:
            raise InputError("network: Give 'edges' or 'assortativity', not both.")


def _row(value: Any, convert: Callable[[Any], Any] = checked_expression) -> tuple[Any, ...]:
    if not isinstance(value, list | tuple | range) and np.ndim(value) == 0:
        raise InputError(f"Expected a list such as [2, 10], not {quoted(value)}.")
    check_length(len(value))
    return tuple(map(convert, value))


def _rows(value: Any) -> tuple[Any, ...]:
    return _row(value, _row)


def _flag(value: object) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"Expected true or false, not {quoted(value)}.")
    return value


class DegreeClasses(NamedTuple):
    """A network with its numbers filled in."""

    degrees: Floats
    shares: Floats
    assortativity: float
    table: Floats | None  # P(k'|k), where `edges` gave it
    binned: bool

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(f"{DEGREE}{degree:.10g}".replace(".", "_") for degree in self.degrees)

    @property
    def edge_shares(self) -> Floats:
        """The share of all edge ends that lies in each class."""
        ends = self.degrees * self.shares
        return ends / (ends.sum() or 1.0)

    @property
    def mixing(self) -> Floats:
        """P(k'|k), with a row for each k."""
        if self.table is not None:
            return self.table
        alike = self.assortativity * np.eye(len(self.degrees))
        return (1 - self.assortativity) * self.edge_shares + alike

    def of(self, state: Any) -> Any:
        """The class of a state, or of an array of them. Degree is the last dimension."""
        return state % len(self.degrees)


def degree_classes(network: Network, number: Number) -> DegreeClasses:
    """Work out the classes, with `number` to give the value of a formula."""

    def setting(key: str, low: float, high: float, default: float = math.nan) -> float:
        given = getattr(network, key)
        value = default if given is None else number(f"network.{key}", given)
        if not low <= value <= high:
            raise InputError(
                f"network.{key}: This is {value:g}. It must be from {low:,.10g} to {high:,.10g}."
            )
        return value

    if network.distribution == "regular":
        degrees, weights = np.array([setting("degree", 0, limits.DEGREE)]), np.ones(1)
    elif network.distribution == "table":
        degrees, weights = _table(network, number)
    else:
        poisson = network.distribution == "poisson"
        least = math.ceil(setting("min_degree", 1 - poisson, limits.DEGREE, 1 - poisson))
        most = math.floor(setting("max_degree", least, limits.DEGREE, limits.DEGREE))
        if poisson:
            degrees, weights = _poisson(setting("degree", 1e-3, limits.STATES), least, most)
        else:
            degrees = np.arange(least, most + 1.0)
            weights = degrees ** -setting("exponent", -10, 10)
    kept, shares = weights > 0, weights / weights.sum()
    table = None if network.edges is None else _mixing(network.edges, degrees * shares, number)
    return DegreeClasses(
        degrees[kept],
        shares[kept],
        setting("assortativity", 0, 1, 0),
        None if table is None else table[np.ix_(kept, kept)],
        bool(network.binned),
    )


def _poisson(mean: float, least: int, most: int) -> tuple[Floats, Floats]:
    degrees = np.arange(least, min(most, max(least, mean) + 10 * mean**0.5 + 20) + 1.0)
    logs = degrees * math.log(mean) - np.array([math.lgamma(k + 1) for k in degrees])
    weights = np.exp(logs - logs.max())
    ends = degrees * weights
    above, below = np.cumsum(ends[::-1])[::-1], np.cumsum(weights)
    kept = (above >= _NEGLIGIBLE * ends.sum()) & (below >= _NEGLIGIBLE * weights.sum())
    return degrees[kept], weights[kept]


def _table(network: Network, number: Number) -> tuple[Floats, Floats]:
    degrees = np.array([number("network.degrees", item) for item in network.degrees or ()])
    weights = np.array([number("network.shares", item) for item in network.shares or ()])
    if len(degrees) != len(weights) or not len(degrees):
        raise InputError(
            f"network: There are {len(degrees)} degrees and {len(weights)} shares. "
            "Give one share for each degree."
        )
    if degrees[0] < 0 or degrees[-1] > limits.DEGREE or (np.diff(degrees) < 1e-3).any():
        raise InputError(
            f"network.degrees: List each degree once, in increasing order, from 0 to "
            f"{limits.DEGREE:,}."
        )
    if weights.min() < 0 or not 0 < weights.sum() < math.inf:
        raise InputError("network.shares: None may be negative, and some must be positive.")
    return np.round(degrees, 3) if network.binned else degrees, weights


def _mixing(rows: Sequence[Sequence[Expression]], ends: Floats, number: Number) -> Floats:
    with located("network.edges"):
        if len(rows) != len(ends) or any(len(row) != len(ends) for row in rows):
            raise InputError(f"Give {len(ends)} rows of {len(ends)} numbers, one for each degree.")
        edges = np.array([[number("network.edges", item) for item in row] for row in rows])
        if edges.min() < 0 or not edges.any() or not np.allclose(edges, edges.T, atol=0):
            raise InputError("An edge has two ends, so this must be symmetric and not negative.")
        given, needed = edges.sum(axis=1) / edges.sum(), ends / (ends.sum() or 1.0)
        if (wrong := ~np.isclose(given, needed, rtol=1e-3, atol=0)).any():
            row = int(np.argmax(wrong))
            raise InputError(
                f"Row {row + 1} holds {given[row]:.4g} of the edge ends, but its degree and share "
                f"give it {needed[row]:.4g}. Make each row's sum proportional to degree × share."
            )
    return edges / np.maximum(edges.sum(axis=1, keepdims=True), 1e-300)
