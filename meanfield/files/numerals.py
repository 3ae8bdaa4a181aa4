"""Numbers as people write them: with a decimal comma, grouped thousands, a slash or a per cent."""

import math
import re

_LONGEST_NUMBER = 100
# Fortran writes the exponent of a double with D.
_PLAIN = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+|[dD][-+]\d+)?", re.ASCII)
_POINTED = re.compile(r"-?\d+\.(\d\d?|\d{4,})", re.ASCII)  # the usual number, with one reading
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(?!\d)") for mark in ".,"}
_SPACED = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")
_AS_ASCII = str.maketrans("−０１２３４５６７８９．，－＋％／", "-0123456789.,-+%/")
_OTHER_MARK = {".": ",", ",": "."}
_MISSING = re.compile(r"|n/?a|<na>|nan|null|none|[-–—.:?…]+|#.*", re.IGNORECASE)


def is_number(cell: str) -> bool:
    return bool(readings_of(cell))


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or holds what programs and statistical offices put for no data."""
    return bool(_MISSING.fullmatch(cell))


def numeral(number: float) -> str:
    """Write a number so that it has one reading. 1.234 would have two."""
    text = repr(float(number)).removesuffix(".0")
    return text + "0" if len(set(readings_of(text).values())) > 1 else text


def readings_of(cell: str) -> dict[str, float]:
    """What a cell means under each decimal mark that makes it a finite number."""
    if len(cell) > _LONGEST_NUMBER:
        return {}
    if cell.isascii() and cell.isdigit():
        return dict.fromkeys(".,", float(cell))
    if _POINTED.fullmatch(cell):
        return {".": float(cell)}
    text = _SPACED.sub("", cell.translate(_AS_ASCII))
    top, slash, bottom = text.removesuffix("%").partition("/")
    readings = {}
    for mark in ".,":
        divisor = _decimal(bottom, mark) if slash else 1.0
        value = _decimal(top, mark) / (divisor or math.nan) / (100 if text.endswith("%") else 1)
        if math.isfinite(value):
            readings[mark] = value
    return readings


def _decimal(text: str, mark: str) -> float:
    text, thousands = text.strip(), _OTHER_MARK[mark]
    if thousands in text and (grouped := _GROUPED[thousands].match(text)):
        text = grouped[0].replace(thousands, "") + text[grouped.end() :]
    if thousands in text:
        return math.nan
    text = text.replace(mark, ".")
    return float(text.lower().replace("d", "e")) if _PLAIN.fullmatch(text) else math.nan
