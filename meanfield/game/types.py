"""A number that every agent draws from a distribution, and the classes that stand in for it.

The classes lie at the nodes of a Gauss rule, one of them at the mean. Without an upper bound the
rule is for log(1 + x / mean), since a rule for x itself has enormous nodes that nobody occupies.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from meanfield.arrays import Floats
from meanfield.errors import InputError, one_of, whole_number
from meanfield.game.parts import checked_expression, checked_text
from meanfield.game.syntax import Expression
from meanfield.numerics.quadrature import gauss_rule

MOST_CLASSES = 300
OPENING_CLASSES = 9  # of a game that has not been solved

# For each distribution, the keys that it needs and those that it may also have.
_KEYS = {
    "uniform": (("min", "max"), ()),
    "gamma": (("mean", "sd"), ()),
    "lognormal": (("mean", "sd"), ()),
    "beta": (("mean", "sd"), ("min", "max")),
}
_NUMBERS = ("mean", "sd", "min", "max")
_WIDEST = 10  # times the mean, for a standard deviation
_NARROWEST = 1e-6  # below which everybody is alike
_TAIL = 6.36  # a normal score; the one in 10¹⁰ beyond it count with their mean
_SCORES = np.linspace(-12, 12, 6001)


@dataclass(frozen=True)
class Type:
    """A number that each agent draws once, and knows.

    "uniform" takes `min` and `max`. "gamma", "lognormal" and "beta" take `mean` and `sd`, and a
    beta distribution lies between 0 and 1 unless `min` and `max` say otherwise. `classes` fixes the
    number of classes that stand in for it, which the solver otherwise chooses and checks.
    """

    distribution: str
    mean: Expression | None = None
    sd: Expression | None = None
    min: Expression | None = None
    max: Expression | None = None
    classes: int | None = None

    def __post_init__(self) -> None:
        needed, optional = _KEYS[one_of("distribution", checked_text(self.distribution), _KEYS)]
        given = [key for key in _NUMBERS if getattr(self, key) is not None]
        if not set(needed) <= set(given) <= {*needed, *optional}:
            raise InputError(
                f"A {self.distribution} distribution is given by {' and '.join(needed)}, and this "
                f"has {', '.join(given) or 'neither'}."
            )
        for key in given:
            object.__setattr__(self, key, checked_expression(getattr(self, key)))
        if self.classes is not None:
            count = whole_number("classes", self.classes, 1, MOST_CLASSES)
            object.__setattr__(self, "classes", count)

    def numbers(self) -> dict[str, Expression]:
        return {key: getattr(self, key) for key in _NUMBERS if getattr(self, key) is not None}


class Classes(NamedTuple):
    """In rising order. `middle` is the place of the class whose type is the mean."""

    values: tuple[float, ...]
    shares: tuple[float, ...]
    middle: int


@lru_cache(maxsize=256)
def classes_for(
    distribution: str,
    count: int,
    mean: float = math.nan,
    sd: float = math.nan,
    min: float = 0.0,
    max: float = 1.0,
) -> Classes:
    if distribution == "uniform":
        mean, sd = (min + max) / 2, (max - min) / math.sqrt(12)
    is_bounded = distribution in ("uniform", "beta")
    _check(is_bounded, mean, sd, min, max)
    if sd <= _NARROWEST * (max - min if is_bounded else mean):
        return Classes((mean,) * count, (1 / count,) * count, count // 2)
    start, scale = (min, max - min) if is_bounded else (0.0, mean)
    points, masses = _finely(distribution, centre := (mean - start) / scale, sd / scale)
    if is_bounded:
        nodes, shares = gauss_rule(points, masses, count, centre)
    else:
        nodes, shares = gauss_rule(np.log1p(points), masses, count, math.log(2))
        nodes = np.expm1(nodes)
    values, middle = start + scale * nodes, int(np.abs(nodes - centre).argmin())
    values[middle] = mean
    return Classes(tuple(values.tolist()), tuple((shares / shares.sum()).tolist()), middle)


def _check(is_bounded: bool, mean: float, sd: float, low: float, high: float) -> None:
    if low > high:
        raise InputError(f"The bounds are {low:g} and {high:g}. Make min at most max.")
    if sd < 0:
        raise InputError(f"sd is {sd:g}. It must not be negative.")
    if is_bounded and not low <= mean <= high:
        raise InputError(f"The mean is {mean:g}. It must lie between {low:g} and {high:g}.")
    if not is_bounded and mean <= 0:
        raise InputError(f"The mean is {mean:g}. It must be positive.")
    most = 0.99 * math.sqrt((mean - low) * (high - mean)) if is_bounded else _WIDEST * mean
    if sd > most:
        raise InputError(f"sd is {sd:g}. With a mean of {mean:g} it may be at most {most:.3g}.")


def _finely(distribution: str, mean: float, sd: float) -> tuple[Floats, Floats]:
    """Quantiles at evenly spaced normal scores, on which the trapezoid rule is all but exact."""
    from scipy import special

    below, above = special.ndtr(_SCORES), special.ndtr(-_SCORES)
    if distribution == "lognormal":
        spread = math.sqrt(math.log1p(sd**2))
        points = np.exp(spread * _SCORES - spread**2 / 2)
    elif distribution == "gamma":
        low, high = special.gammaincinv(sd**-2, below), special.gammainccinv(sd**-2, above)
        points = sd**2 * np.where(_SCORES < 0, low, high)
    elif distribution == "beta":
        a, b = np.array([mean, 1 - mean]) * (mean * (1 - mean) / sd**2 - 1)
        # Far in the tails the inverse fails, and a bounded type has no need of them.
        low, high = (np.maximum(chances, 1e-13) for chances in (below, above))
        low, high = special.betaincinv(a, b, low), 1 - special.betaincinv(b, a, high)
        points = np.where(_SCORES < 0, low, high)
    else:
        points = below
    masses = np.exp(-(_SCORES**2) / 2)
    for tail in (_SCORES < -_TAIL, _SCORES > _TAIL):
        points = np.where(tail, np.average(points[tail], weights=masses[tail]), points)
    return points, masses
