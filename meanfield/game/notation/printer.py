"""What the three forms share: where brackets are needed, and where a line may be broken."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from meanfield.game.notation.terms import (
    Braces,
    Call,
    Cases,
    Cell,
    Chain,
    Equation,
    Fraction,
    Number,
    Over,
    Paragraph,
    Power,
    Product,
    Sentence,
    Slope,
    Sum,
    Symbol,
    Term,
    Words,
    signed,
)

BREAK = "\0"  # marks a place at which a line may end
_LOOSENESS = {"or": 3, "and": 2, ",": 4}  # a relation such as < has 1
_SHORT = 36  # characters; brackets that hold fewer are kept on one line


class Printer(ABC):
    """Sets terms in one form. Whatever cannot be split over lines is set by `whole`."""

    def set(self, term: Term) -> str:
        match term:
            case Number(text):
                return self.number(text)
            case Symbol():
                return self.symbol(term)
            case Words(text):
                return self.words(text)
            case Sum(terms):
                return self._sum(terms)
            case Product(factors):
                return self._product(factors)
            case Fraction(top, bottom):
                return self.fraction(top, bottom)
            case Power(base, exponent):
                plain = isinstance(base, Symbol) or (
                    isinstance(base, Number) and "e" not in base.text
                )
                shown = self.whole(base) if plain else self.bracketed(base).replace(BREAK, "")
                return self.power(shown, exponent)
            case Call(function, arguments):
                return self.call(function, Chain(arguments, (",",) * (len(arguments) - 1)))
            case Slope(of):
                return self.slope(self.whole(of))
            case Over(operator, domain, body):
                return self.over(operator, self.whole(domain), body)
            case Chain():
                return self._chain(term)
            case Braces(body, indicator):
                return (self.indicator if indicator else "") + self.bracketed(body, "{}")
        assert isinstance(term, Cases)
        return self.cases(term)

    def whole(self, term: Term) -> str:
        return self.set(term).replace(BREAK, "")

    def bracketed(self, term: Term, pair: str = "()") -> str:
        body = self.set(term)
        if BREAK in body and self.width(body) > _SHORT:
            return self.open_brackets(body, pair)
        return self.brackets(body.replace(BREAK, ""), pair)

    def sentence(self, parts: Sentence) -> str:
        return "".join(self.text(p) if isinstance(p, str) else self.inline(p) for p in parts)

    def cell(self, cell: Cell) -> str:
        return self.sentence(cell.parts if isinstance(cell, Paragraph) else [cell])

    def lines(self, equation: Equation, width: float) -> list[str]:
        """The right side with its condition, in lines of at most `width` where that can be."""
        right = self.set(equation.right)
        if equation.where is not None:
            right += BREAK + self.link("for") + self.set(equation.where)
        first, *pieces = right.split(BREAK)
        lines = [first]
        for piece in pieces:
            if self.width(lines[-1] + piece) > width:
                lines.append("")
            lines[-1] += piece
        return lines

    def _sum(self, terms: Sequence[tuple[bool, Term]]) -> str:
        shown = ""
        for negative, term in terms:
            if shown:
                shown += BREAK + self.link("−" if negative else "+")
            elif negative:
                shown = self.minus
            shown += self.bracketed(term) if isinstance(term, Sum) else self.set(term)
        return shown

    def _product(self, factors: Sequence[Term]) -> str:
        shown = ""
        for place, factor in enumerate(factors):
            if place:
                dotted = _is_word(factors[place - 1]) or _is_word(factor) or _opens_oddly(factor)
                shown += self.times(dotted)
            reaches_on = isinstance(factor, Over | Cases) and place + 1 < len(factors)
            loose = reaches_on or isinstance(factor, Sum)
            shown += self.bracketed(factor) if loose else self.set(factor)
        return shown

    def _chain(self, chain: Chain) -> str:
        shown = ""
        for link, term in zip(("", *chain.links), chain.terms, strict=True):
            if link:
                shown += self.link(link) + (BREAK if link in _LOOSENESS else "")
            loose = isinstance(term, Chain) and _looseness(term) >= _looseness(chain)
            shown += self.bracketed(term) if loose else self.set(term)
        return shown

    def summand(self, body: Term) -> str:
        """What stands after a sign of summation, which reaches to the end of a product."""
        return self.bracketed(body) if isinstance(body, Sum) else self.set(body)

    minus: str
    indicator: str

    @abstractmethod
    def width(self, shown: str) -> float:
        """About how many characters wide it looks."""

    @abstractmethod
    def text(self, text: str) -> str: ...

    @abstractmethod
    def inline(self, term: Term) -> str: ...

    @abstractmethod
    def number(self, text: str) -> str: ...

    @abstractmethod
    def symbol(self, symbol: Symbol) -> str: ...

    @abstractmethod
    def words(self, text: str) -> str: ...

    @abstractmethod
    def link(self, sign: str) -> str: ...

    @abstractmethod
    def times(self, dotted: bool) -> str: ...

    @abstractmethod
    def brackets(self, body: str, pair: str) -> str: ...

    @abstractmethod
    def open_brackets(self, body: str, pair: str) -> str:
        """Brackets between which a line may be broken."""

    @abstractmethod
    def fraction(self, top: Term, bottom: Term) -> str: ...

    @abstractmethod
    def power(self, base: str, exponent: Term) -> str: ...

    @abstractmethod
    def call(self, function: Term | str, arguments: Term) -> str: ...

    @abstractmethod
    def slope(self, of: str) -> str: ...

    @abstractmethod
    def over(self, operator: str, domain: str, body: Term) -> str: ...

    @abstractmethod
    def cases(self, cases: Cases) -> str: ...


def _looseness(chain: Chain) -> int:
    return max((_LOOSENESS.get(link, 1) for link in chain.links), default=0)


def _is_word(term: Term) -> bool:
    """Whether it would run into its neighbour in a product that has no dot."""
    if isinstance(term, Call) and isinstance(term.function, Term):
        term = term.function
    if isinstance(term, Power):
        term = term.base
    return isinstance(term, Symbol) and len(term.stem) > 1


def _opens_oddly(term: Term) -> bool:
    """2 3 reads as 23, and 2 ½ as two and a half."""
    term = term.base if isinstance(term, Power) else signed(term)[1]
    return isinstance(term, Number | Fraction | Cases | Braces)
