"""The equations as plain text, in which every product has a dot and indices stand in [ ]."""

import textwrap
from collections.abc import Sequence

from meanfield.game.notation.printer import Printer
from meanfield.game.notation.terms import (
    Block,
    Braces,
    Call,
    Cases,
    Equation,
    Fraction,
    Number,
    Paragraph,
    Power,
    Section,
    Sum,
    Symbol,
    Table,
    Term,
)

_WIDTH = 96


class TextPrinter(Printer):
    minus, indicator = "−", "1"

    def width(self, shown: str) -> float:
        return len(shown)

    def text(self, text: str) -> str:
        return "".join(letter if letter.isprintable() else " " for letter in text)

    def inline(self, term: Term) -> str:
        return self.whole(term)

    def number(self, text: str) -> str:
        return text

    def symbol(self, symbol: Symbol) -> str:
        indices = ",".join(map(self.whole, symbol.indices))
        return symbol.plain + "′" * symbol.primes + (f"[{indices}]" if indices else "")

    def words(self, text: str) -> str:
        return self.text(text)

    def link(self, sign: str) -> str:
        return {",": ", ", "for": "    for "}.get(sign, f" {sign} ")

    def times(self, dotted: bool) -> str:
        return "·"

    def brackets(self, body: str, pair: str) -> str:
        return pair[0] + body + pair[1]

    open_brackets = brackets

    def fraction(self, top: Term, bottom: Term) -> str:
        above = self.bracketed(top) if isinstance(top, Sum | Fraction) else self.set(top)
        return f"{above}/{self.set(bottom) if isinstance(bottom, Power) else self._tight(bottom)}"

    def _product(self, factors: Sequence[Term]) -> str:
        """a/b·c could be read in two ways, and no other factor's end is in doubt."""
        return "·".join(
            self.bracketed(one) if isinstance(one, Sum | Fraction) else self.set(one)
            for one in factors
        )

    def power(self, base: str, exponent: Term) -> str:
        return f"{base}^{self._tight(exponent)}"

    def _tight(self, term: Term) -> str:
        closed = isinstance(term, Number | Symbol | Call | Braces | Cases)
        return self.set(term) if closed else self.bracketed(term)

    def call(self, function: Term | str, arguments: Term) -> str:
        name = function if isinstance(function, str) else self.whole(function)
        return name + self.bracketed(arguments)

    def slope(self, of: str) -> str:
        return f"d{of}/dt"

    def over(self, operator: str, domain: str, body: Term) -> str:
        if operator == "integral":
            return f"∫{self.bracketed(body)}d{domain}"
        return f"{'Σ' if operator == 'sum' else operator}_{{{domain}}}{self.bracketed(body)}"

    def cases(self, cases: Cases) -> str:
        return f"({self.set(cases.yes)} if {self.set(cases.test)} else {self.set(cases.no)})"


def as_text(title: str, sections: Sequence[Section]) -> str:
    printer = TextPrinter()
    lines = [printer.text(title)]
    for section in sections:
        if section.title:
            lines += ["", section.title, "-" * len(section.title)]
        for before, block in zip([None, *section.blocks], section.blocks, strict=False):
            follows_on = isinstance(before, Equation) and isinstance(block, Equation)
            lines += ([] if follows_on else [""]) + _block(printer, block)
    return "\n".join(lines) + "\n"


def _block(printer: TextPrinter, block: Block) -> list[str]:
    if isinstance(block, Paragraph):
        return textwrap.wrap(printer.sentence(block.parts), _WIDTH, break_long_words=False)
    if isinstance(block, Table):
        rows = [[printer.cell(cell) for cell in row] for row in [block.header, *block.rows]]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    left = f"  {printer.whole(block.left)} {block.relation} "
    first, *rest = printer.lines(block, max(_WIDTH - len(left), _WIDTH / 2))
    return [(left + first).rstrip(), *(" " * min(len(left), 24) + line.strip() for line in rest)]
