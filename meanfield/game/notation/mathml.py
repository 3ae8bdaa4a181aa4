"""The equations as HTML with MathML, which a browser sets with no script and no font to fetch.

Browsers do not break a line within <math>. So each piece of an equation is a <math> of its own,
and the pieces wrap as words do.
"""

import re
from collections.abc import Sequence
from html import escape

from meanfield.game.notation.printer import BREAK, Printer
from meanfield.game.notation.terms import Block, Cases, Paragraph, Section, Symbol, Table, Term

_SIGNS = {"sum": "∑", "max": "max", "argmax": "arg&#8201;max"}
# Italics and the bracket of cases are drawn by these rules, as few computers have a font for maths.
_STYLE = """<style>
.epinash-game math{font-family:Cambria,"STIX Two Text","Times New Roman",serif;font-size:1.05em}
.epinash-game mi{text-transform:none;font-style:italic;padding-right:.06em}
.epinash-game .equation{margin:.3em 0;padding:.15em 0 .15em 2.5em;text-indent:-1.5em;
overflow:auto hidden;break-inside:avoid;text-align:left}
.epinash-game .equation math{text-indent:0;padding:.2em 0}
.epinash-game .cases{border-left:1px solid;border-radius:.4em;margin:0 .2em}
.epinash-game .cases mtd{text-align:left;text-align:-webkit-left}
.epinash-game .wide{overflow-x:auto;margin:.6em 0}
.epinash-game table{border-collapse:collapse;width:auto}
.epinash-game th,.epinash-game td{text-align:left;white-space:normal;padding:.2em 1em .2em 0}
</style>"""


class MathmlPrinter(Printer):
    minus, indicator = '<mo form="prefix">−</mo>', '<mn style="font-weight:bold">1</mn>'

    def width(self, shown: str) -> float:
        return len(re.sub(r"<[^>]*>", "", shown.replace("<mo", " <mo")))

    def text(self, text: str) -> str:
        return escape(text.replace(BREAK, " "))

    def inline(self, term: Term) -> str:
        return "<wbr>".join(f"<math>{piece}</math>" for piece in self.set(term).split(BREAK))

    def number(self, text: str) -> str:
        digits, _, exponent = text.partition("e")
        if not exponent:
            return f"<mn>{text}</mn>"
        power = f"<msup><mn>10</mn><mn>{int(exponent)}</mn></msup>".replace("-", "−")
        return power if digits == "1" else f"<mn>{digits}</mn><mo>×</mo>{power}"

    def symbol(self, symbol: Symbol) -> str:
        shown = f"<mi>{self.text(symbol.stem)}</mi>"
        if symbol.primes:
            shown = f"<mrow>{shown}<mtext>{'′' * symbol.primes}</mtext></mrow>"
        below = [self.words(symbol.suffix)] if symbol.suffix else []
        below += map(self.whole, symbol.indices)
        return (
            f"<msub>{shown}<mrow>{'<mtext>,</mtext>'.join(below)}</mrow></msub>" if below else shown
        )

    def words(self, text: str) -> str:
        return f"<mtext>{self.text(text)}</mtext>"

    def link(self, sign: str) -> str:
        if sign.isalpha():
            gap = '<mspace width="1.5em"></mspace>' if sign == "for" else ""
            return f"{gap}<mtext>&#160;{sign}&#160;</mtext>"
        before = "0" if sign == "," else ".25em"
        return f'<mo form="infix" lspace="{before}" rspace=".25em">{escape(sign)}</mo>'

    def times(self, dotted: bool) -> str:
        return BREAK + "<mo>⋅</mo>" if dotted else '<mo lspace=".12em" rspace="0">&#8290;</mo>'

    def brackets(self, body: str, pair: str) -> str:
        return f"<mrow>{self.open_brackets(body, pair)}</mrow>"

    def open_brackets(self, body: str, pair: str) -> str:
        left, right = (f'<mo stretchy="false" lspace="0" rspace="0">{end}</mo>' for end in pair)
        return left + body + right

    def fraction(self, top: Term, bottom: Term) -> str:
        return f"<mfrac><mrow>{self.whole(top)}</mrow><mrow>{self.whole(bottom)}</mrow></mfrac>"

    def power(self, base: str, exponent: Term) -> str:
        return f"<msup><mrow>{base}</mrow><mrow>{self.whole(exponent)}</mrow></msup>"

    def call(self, function: Term | str, arguments: Term) -> str:
        name = self.words(function) if isinstance(function, str) else self.whole(function)
        return name + self.bracketed(arguments)

    def slope(self, of: str) -> str:
        d = "<mtext>d</mtext>"
        return f"<mfrac><mrow>{d}{of}</mrow><mrow>{d}<mi>t</mi></mrow></mfrac>"

    def over(self, operator: str, domain: str, body: Term) -> str:
        shown = self.bracketed(body, "{}") if "max" in operator else self.summand(body)
        if operator == "integral":
            return f"<mo>∫</mo>{shown}<mtext>&#8201;d</mtext>{domain}"
        sign = f'<mo movablelimits="false" lspace=".1em" rspace=".15em">{_SIGNS[operator]}</mo>'
        return f"<munder>{sign}<mrow>{domain}</mrow></munder>{shown}"

    def cases(self, cases: Cases) -> str:
        yes, test, no = map(self.whole, (cases.yes, cases.test, cases.no))
        rows = [(yes, f"<mtext>if&#160;</mtext>{test}"), (no, self.words("otherwise"))]
        cells = "".join(f"<mtr><mtd>{value}</mtd><mtd>{when}</mtd></mtr>" for value, when in rows)
        return f'<mtable class="cases">{cells}</mtable>'


def as_html(sections: Sequence[Section], diagram: str) -> str:
    """The diagram follows the first section. The page that holds this gives it a title."""
    printer, parts = MathmlPrinter(), []
    for section in sections:
        heading = f"<h3>{escape(section.title)}</h3>" if section.title else ""
        parts.append(heading + "\n".join(_block(printer, block) for block in section.blocks))
    parts.insert(1, diagram)
    # The further classes keep a notebook from reading a user's dollar signs as mathematics.
    opening = '<div class="epinash-game tex2jax_ignore mathjax_ignore">'
    return "\n".join([opening, _STYLE, *parts, "</div>"])


def _block(printer: MathmlPrinter, block: Block) -> str:
    if isinstance(block, Paragraph):
        return f"<p>{printer.sentence(block.parts)}</p>"
    if isinstance(block, Table):
        header, *rows = (
            "".join(f"<{tag}>{printer.cell(cell)}</{tag}>" for cell in row)
            for tag, row in [("th", block.header), *(("td", row) for row in block.rows)]
        )
        body = "".join(f"<tr>{row}</tr>" for row in rows)
        table = f"<table><thead><tr>{header}</tr></thead><tbody>{body}</tbody></table>"
        return f'<div class="wide">{table}</div>'
    pieces = [printer.whole(block.left) + printer.link(block.relation), *printer.lines(block, 0)]
    shown = "<wbr>".join(f'<math displaystyle="true">{piece}</math>' for piece in pieces)
    return f'<div class="equation">{shown}</div>'
