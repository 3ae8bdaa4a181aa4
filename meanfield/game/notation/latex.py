"""The equations as a LaTeX document that needs only the packages of a basic installation."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import groupby

from meanfield.game.notation.printer import Printer
from meanfield.game.notation.symbols import GREEK
from meanfield.game.notation.terms import Cases, Equation, Paragraph, Section, Symbol, Table, Term

_WIDTH = 92  # characters that fit across the page
_MATHS = {letter: f"\\{name}" for name, letter in GREEK.items()} | {
    "ε": r"\varepsilon", "≤": r"\le", "≥": r"\ge", "≠": r"\ne", "∈": r"\in", "−": "-",
    "→": r"\to", "∞": r"\infty", "×": r"\times", "·": r"\cdot", "±": r"\pm", "≈": r"\approx",
    "<": "<", ">": ">", "|": "|", "²": "{}^2", "³": "{}^3", "₀": "{}_0", "′": "{}'",
}  # fmt: skip
_TEXT = {letter: f"\\{letter}" for letter in "#$%&_{}"} | {
    "\\": r"\ensuremath{\backslash}", "~": r"\~{}", "^": r"\^{}", '"': "''", "`": r"\`{}",
    "[": "{[}", "]": "{]}", "*": "{*}",  # the end of a table's row would take these as its own
    "–": "--", "—": "---", "‘": "`", "’": "'", "“": "``", "”": "''", "…": r"\dots{}",
    "ß": r"\ss{}", "ø": r"\o{}", "Ø": r"\O{}", "æ": r"\ae{}", "Æ": r"\AE{}", "ł": r"\l{}",
}  # fmt: skip
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
                    "`'^~=u.\"rHvc", strict=True))  # fmt: skip
_SIGNS = {
    "sum": r"\sum",
    "integral": r"\int",
    "max": r"\max",
    "argmax": r"\operatorname*{arg\,max}",
}
_PREAMBLE = r"""\documentclass{article}
\usepackage[a4paper,margin=2cm]{geometry}
\usepackage{amsmath,array,longtable}
\allowdisplaybreaks
\setlength{\parindent}{0pt}
\setlength{\parskip}{0.5em}
\begin{document}"""


def escape(text: str) -> str:
    """Any text, as LaTeX that only prints it. A letter that pdflatex lacks is given by number."""
    return "".join(map(_letter, unicodedata.normalize("NFC", text)))


def _letter(letter: str) -> str:
    if letter in _MATHS:
        return f"\\ensuremath{{{_MATHS[letter]}}}"
    if letter in _TEXT:
        return _TEXT[letter]
    if letter.isspace() or not letter.isprintable():
        return " "
    base, *marks = list(unicodedata.normalize("NFD", letter))
    if not (base.isascii() and (not marks or base.isalpha()) and set(marks) <= _ACCENTS.keys()):
        return f"{{[U+{ord(letter):04X}]}}"
    for mark in marks:
        base = f"\\{_ACCENTS[mark]}{{{base}}}"
    return base


class LatexPrinter(Printer):
    minus, indicator = "-", r"\mathbf{1}"

    def width(self, shown: str) -> float:
        bare = re.sub(r"\\(left|right|big[lr]|text(it|rm)|mathbf|operatorname\*?|frac)", "", shown)
        return len(re.sub(r"[{}_^\0]|\\,", "", re.sub(r"\\[a-zA-Z]+ ?", "x", bare)))

    def text(self, text: str) -> str:
        return escape(text)

    def inline(self, term: Term) -> str:
        return f"${self.whole(term)}$"

    def number(self, text: str) -> str:
        digits, _, exponent = text.partition("e")
        if not exponent:
            return _MATHS.get(text, text)
        return ("" if digits == "1" else f"{digits} \\times ") + f"10^{{{int(exponent)}}}"

    def symbol(self, symbol: Symbol) -> str:
        below = [_name(symbol.suffix, "textrm")] if symbol.suffix else []
        below += map(self.whole, symbol.indices)
        shown = _name(symbol.stem, "textit") + (f"_{{{','.join(below)}}}" if below else "")
        return f"{{{shown}{chr(39) * symbol.primes}}}" if symbol.primes else shown

    def words(self, text: str) -> str:
        return f"\\textrm{{{escape(text)}}}"

    def link(self, sign: str) -> str:
        if sign.isalpha():
            return r" \qquad \text{for } " if sign == "for" else f" \\text{{ {sign} }} "
        return r",\, " if sign == "," else f" {_MATHS.get(sign, sign)} "

    def times(self, dotted: bool) -> str:
        return r" \cdot " if dotted else r"\,"

    def brackets(self, body: str, pair: str) -> str:
        left, right = _pair(pair)
        is_tall = re.search(r"\\(frac|sum|int|begin)\b", body)
        return f"\\left{left} {body} \\right{right}" if is_tall else left + body + right

    def open_brackets(self, body: str, pair: str) -> str:
        left, right = _pair(pair)
        return f"\\bigl{left} {body} \\bigr{right}"

    def fraction(self, top: Term, bottom: Term) -> str:
        return f"\\frac{{{self.whole(top)}}}{{{self.whole(bottom)}}}"

    def power(self, base: str, exponent: Term) -> str:
        return f"{base}^{{{self.whole(exponent)}}}"

    def call(self, function: Term | str, arguments: Term) -> str:
        if function == "sqrt":
            return f"\\sqrt{{{self.whole(arguments)}}}"
        if function == "abs":
            return f"\\left| {self.whole(arguments)} \\right|"
        if isinstance(function, str):
            return f"\\operatorname{{{function}}}{self.bracketed(arguments)}"
        return self.whole(function) + self.bracketed(arguments)

    def slope(self, of: str) -> str:
        return f"\\frac{{\\mathrm{{d}}{of}}}{{\\mathrm{{d}}t}}"

    def over(self, operator: str, domain: str, body: Term) -> str:
        shown = self.bracketed(body, "{}") if "max" in operator else self.summand(body)
        if operator == "integral":
            return f"\\int {shown}\\,\\mathrm{{d}}{domain}"
        return f"{_SIGNS[operator]}_{{{domain}}} {shown}"

    def cases(self, cases: Cases) -> str:
        yes, test, no = map(self.whole, (cases.yes, cases.test, cases.no))
        rows = f"{yes} & \\text{{if }} {test} \\\\ {no} & \\text{{otherwise}}"
        return f"{{\\begin{{cases}} {rows} \\end{{cases}}}}"


def _name(name: str, font: str) -> str:
    if name.isascii() and (name.isdigit() or (len(name) == 1 and name.isalpha())):
        return f"{{{name}}}" if len(name) > 1 else name
    return f"{_MATHS[name]} " if name in _MATHS else f"\\{font}{{{escape(name)}}}"


def _pair(pair: str) -> tuple[str, str]:
    return (r"\{", r"\}") if pair == "{}" else (pair[0], pair[1])


def as_latex(title: str, sections: Sequence[Section]) -> str:
    printer, parts = LatexPrinter(), [_PREAMBLE, f"\\section*{{{escape(title)}}}"]
    for section in sections:
        if section.title:
            parts.append(f"\\subsection*{{{escape(section.title)}}}")
        for _, blocks in groupby(section.blocks, type):
            rows = []
            for block in blocks:
                if isinstance(block, Paragraph):
                    parts.append(printer.sentence(block.parts))
                elif isinstance(block, Table):
                    parts.append(_table(printer, block))
                else:
                    rows.append(block)
            if rows:  # a blank line before them would leave a gap
                parts[-1] += "\n" + _aligned(printer, rows)
    return "\n\n".join([*parts, r"\end{document}"]) + "\n"


def _aligned(printer: LatexPrinter, equations: Sequence[Equation]) -> str:
    lefts = [printer.whole(equation.left) for equation in equations]
    room = max(_WIDTH - max(map(printer.width, lefts)), _WIDTH / 2)
    rows = []
    for left, equation in zip(lefts, equations, strict=True):
        first, *rest = printer.lines(equation, room)
        rows.append(f"{left} &{printer.link(equation.relation)}{first}")
        rows += [f"  &\\quad {{}}{line}" for line in rest]
    return "\\begin{align*}\n" + " \\\\\n".join(rows) + "\n\\end{align*}"


def _table(printer: LatexPrinter, table: Table) -> str:
    """Where the whole would be too wide, the wide columns share what is left and wrap."""
    header, *rows = [list(map(printer.cell, row)) for row in [table.header, *table.rows]]
    widths = [max(map(printer.width, column)) + 3 for column in zip(header, *rows, strict=True)]
    wide = [width for width in widths if width > 28] if sum(widths) > _WIDTH else []
    spare = max(1 - (sum(widths) - sum(wide) + 3 * len(wide)) / _WIDTH, 0.3)
    columns = "".join(
        f">{{\\raggedright\\arraybackslash}}p{{{spare / len(wide):.2f}\\linewidth}}"
        if width in wide
        else "l"
        for width in widths
    )
    lines = [" & ".join(header) + r" \\ \hline", *(" & ".join(r) + r" \\" for r in rows)]
    return "\n".join([f"\\begin{{longtable}}{{{columns}}}", *lines, r"\end{longtable}"])
