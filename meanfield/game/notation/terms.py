"""Mathematics as it is written on a page, before it is set as text, LaTeX or MathML."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple


class Term:
    """A piece of a formula. The operators build larger ones, and drop only zeros and ones."""

    def __add__(self, other: Term) -> Term:
        return added([self, other])

    def __sub__(self, other: Term) -> Term:
        return added([self, -other])

    def __neg__(self) -> Term:
        negative, size = signed(self)
        return size if negative or self == ZERO else Sum(((True, self),))

    def __mul__(self, other: Term) -> Term:
        if ZERO in (self, other):
            return ZERO
        (first, left), (second, right) = signed(self), signed(other)
        factors = [f for side in (left, right) for f in _factors(side) if f != ONE] or [ONE]
        product = factors[0] if len(factors) == 1 else Product(tuple(factors))
        return product if first == second else -product

    def __truediv__(self, other: Term) -> Term:
        negative, top = signed(self)
        return -Fraction(top, other) if negative else Fraction(top, other)


@dataclass(frozen=True)
class Number(Term):
    text: str  # not negative, as in "0.5", "5e-05" or "∞"


@dataclass(frozen=True)
class Symbol(Term):
    """A letter with a `suffix` below it, or a whole word. `plain` spells it in plain text."""

    plain: str
    stem: str
    suffix: str = ""
    primes: int = 0
    indices: tuple[Term, ...] = ()


@dataclass(frozen=True)
class Words(Term):
    """Upright text, such as the label of a group."""

    text: str


@dataclass(frozen=True)
class Sum(Term):
    terms: tuple[tuple[bool, Term], ...]  # each with whether it is subtracted


@dataclass(frozen=True)
class Product(Term):
    factors: tuple[Term, ...]


@dataclass(frozen=True)
class Fraction(Term):
    top: Term
    bottom: Term


@dataclass(frozen=True)
class Power(Term):
    base: Term
    exponent: Term


@dataclass(frozen=True)
class Call(Term):
    function: Term | str  # a symbol of the game's, or the name of a standard function
    arguments: tuple[Term, ...]


@dataclass(frozen=True)
class Slope(Term):
    """The derivative in time."""

    of: Term


@dataclass(frozen=True)
class Over(Term):
    """The "sum", "integral", "max" or "argmax" of `body` over a `domain`."""

    operator: str
    domain: Term
    body: Term


@dataclass(frozen=True)
class Chain(Term):
    """Terms with a sign or a word between each two, as in 0 ≤ c ≤ 1, or a list with commas."""

    terms: tuple[Term, ...]
    links: tuple[str, ...]


@dataclass(frozen=True)
class Braces(Term):
    """A set, or with `indicator`, 1 where the condition within holds and 0 elsewhere."""

    body: Term
    indicator: bool = False


@dataclass(frozen=True)
class Cases(Term):
    test: Term
    yes: Term
    no: Term


ZERO, ONE = Number("0"), Number("1")


def number(value: float, digits: int = 15) -> Term:
    size = Number(f"{abs(value):.{digits}g}".replace("inf", "∞"))
    return -size if value < 0 else size


def signed(term: Term) -> tuple[bool, Term]:
    """Whether the term has a minus sign in front of it all, and the term without that."""
    return term.terms[0] if isinstance(term, Sum) and len(term.terms) == 1 else (False, term)


def added(terms: Iterable[Term]) -> Term:
    parts = [
        p for t in terms if t != ZERO for p in (t.terms if isinstance(t, Sum) else [(False, t)])
    ]
    if len(parts) == 1 and not parts[0][0]:
        return parts[0][1]
    return Sum(tuple(parts)) if parts else ZERO


def joined(link: str, terms: Iterable[Term]) -> Term:
    listed = tuple(terms)
    return listed[0] if len(listed) == 1 else Chain(listed, (link,) * (len(listed) - 1))


def between(low: Term, middle: Term, high: Term) -> Term:
    return joined("≤", [low, middle, high])


def _factors(term: Term) -> tuple[Term, ...]:
    return term.factors if isinstance(term, Product) else (term,)


Sentence = Sequence[str | Term]


class Equation(NamedTuple):
    left: Term
    right: Term
    where: Term | None = None  # the values of the indices for which it holds
    relation: str = "="


class Paragraph(NamedTuple):
    parts: Sentence


Cell = str | Term | Paragraph


class Table(NamedTuple):
    header: Sequence[Cell]
    rows: Sequence[Sequence[Cell]]


def paragraph(*parts: str | Term) -> Paragraph:
    return Paragraph(parts)


Block = Paragraph | Equation | Table


class Section(NamedTuple):
    title: str
    blocks: Sequence[Block]
