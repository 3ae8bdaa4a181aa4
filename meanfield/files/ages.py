"""Read labels such as "5-9", "Under 5 years", "Y_GE85" and "(19,64]" as intervals of ages.

A label alone may not settle its interval: "5" can be one year or the start of a band, and "5-10"
may or may not hold those aged 10. So the labels of a table are read together.
"""

import math
import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from meanfield.files.numerals import is_number

_OLDEST = 150
_AS_GOOD_AS_OPEN = 100  # a last band that ends here or later leaves nobody out


class Ages(NamedTuple):
    """Those aged at least `low` and less than `high`, which may be infinite."""

    low: int
    high: float

    def __str__(self) -> str:
        if self.high == math.inf:
            return f"{self.low}+"
        return str(self.low) if self.high == self.low + 1 else f"{self.low}-{self.high - 1:.0f}"


class _Label(NamedTuple):
    form: str
    low: int
    high: float
    prefix: str = ""


_N = r"(\d{1,3})(?:\.0+)?"
_BOUND = r"(-?\d{1,3}(?:\.\d+)?|-?inf)"
_MORE = r"(?:over|older|above|up|more|plus|mehr|alter|mas)"
# Each spelling, and what its numbers mean.
_SPELLINGS = {
    rf"{_N}": "single",
    rf"{_N} ?(?:-+|_|to?|through|thru|a|bis|\.\.) ?{_N}": "range",
    rf"{_N} ?(?:to|bis|-) ?(?:under|unter|less than|<) ?{_N}": "up to",
    rf"(?:<|under|unter|below|less than|younger than|moins de|menos de|lt|u)[ _]?{_N}": "below",
    rf"(?:<=|≤|le|up to)[ _]?{_N}": "at most",
    rf"{_N} (?:and|or|&) (?:under|younger|below|less)": "at most",
    rf"{_N}[ _]?(?:\+|-|p|(?:and|or|&|et|ou|und|y|o)?[ _]?{_MORE}|(?:-|_|to) ?inf)": "from",
    rf"(?:>=|≥|ge)[ _]?{_N}": "from",
    rf"(?:>|over|above|older than|more than|gt)[ _]?{_N}": "over",
}
_PATTERNS = [(re.compile(pattern), form) for pattern, form in _SPELLINGS.items()]
_BRACKETS = re.compile(rf"([\[(]) ?{_BOUND} ?[,;-] ?{_BOUND} ?([\])])")
_UNIT = re.compile(
    r"(?<=[\d+])[ _]?(?:years?|yrs?|y(?! m)|yo|ans?|anos?|jahren?)\b(?: old| of age)?"
)
_AGE_WORD = re.compile(r"(?:(?:aged?s?|group|grp|from|de)[ _.:]*)*(?:[yxa]_?(?=\d|[lg][te]_?\d))?")
_PREFIX = re.compile(r"[a-z]+[ _.:]*")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE = re.compile(rf"(?:(\d\d?)-)?({'|'.join(_MONTHS)})(?:-(\d\d?))?")


def is_age(label: str) -> bool:
    return _parsed(label) is not None


def is_band(label: str) -> bool:
    """Whether a label is an age that could not be mistaken for a number."""
    return is_age(label) and not is_number(label.strip())


def ages_of(labels: Sequence[str], top: float = math.inf) -> list[Ages] | None:
    """The interval of each label, or None unless all are ages.

    If the oldest label is a bare number, its band is taken to reach `top`.
    """
    parsed = [one for label in labels if (one := _parsed(label)) is not None]
    if not parsed or len(parsed) < len(labels) or len({one.prefix for one in parsed}) > 1:
        return None
    starts = {one.low for one in parsed if one.form != "rest"}
    firsts = {one.low for one in parsed if one.form not in ("rest", "over")}
    ranges = [one for one in parsed if one.form == "range"]
    # In "0-5, 5-10" the bands share their ends, and in "0-4, 5-9" they do not.
    shared = any(one.high in firsts for one in ranges) and not any(
        one.high + 1 in starts for one in ranges
    )
    following = dict(pairwise(sorted(starts)))
    wide_steps = 2 * sum(after > low + 1 for low, after in following.items()) >= len(following)
    lowest_ages = wide_steps and not ranges

    def high(one: _Label) -> float:
        if one.form == "single":
            if one.low not in following and all(other.form != "rest" for other in parsed):
                return top if one.low < top else math.inf
            return following.get(one.low, one.low + 1) if lowest_ages else one.low + 1
        if one.form == "range":
            infants = (one.low, one.high) == (0, 1) and 1 in starts
            return max(one.high + (not shared and not infants), one.low + 1)
        return one.high

    ends = {high(one) for one in parsed}
    last_end = int(max(ends - {math.inf}, default=0))
    found = []
    for one in parsed:
        # "Over 65" follows "60-64" as often as it follows "60-65".
        skips = one.form == "over" and (one.low + 1 in ends or one.low not in ends)
        found.append(Ages(last_end if one.form == "rest" else one.low + skips, high(one)))
    if (end := max(ages.high for ages in found)) >= _AS_GOOD_AS_OPEN:
        found = [Ages(ages.low, math.inf) if ages.high == end else ages for ages in found]
    return found


@lru_cache(maxsize=4096)
def _parsed(label: str) -> _Label | None:
    if len(label) > 60:
        return None
    text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", label)).lower()
    text = " ".join(re.sub("[‐-―−]", "-", text).split()).lstrip("'")
    if text == "y_open":  # Eurostat's name for all who are older than the other rows
        return _Label("rest", 0, math.inf)
    text = _UNIT.sub("", _restored(text)).strip()
    prefix = ""
    while True:
        text = text[_AGE_WORD.match(text).end() :]  # type: ignore[union-attr]
        if found := _spelt(text):
            # "contact_5-9" is an age, but "ward 5" is not.
            named = found.form == "single" and prefix and not re.match("contact|part", prefix)
            valid = found.low <= min(found.high, _OLDEST) and not named
            return found._replace(prefix=prefix) if valid else None
        if not (word := _PREFIX.match(text)):
            return None
        prefix, text = prefix + word[0], text[word.end() :]


def _restored(text: str) -> str:
    """Undo what R does to a column's name, Excel to 5-9 and 10-14, and NumPy to a whole number."""
    if re.fullmatch(r"\d{1,3},00?|\d(\.\d+)?e[-+]?0?[012]", text):
        return f"{float(text.replace(',', '.')):g}"
    if found := re.fullmatch(r"x\.?(\d+)\.(\d+)?(?:inf)?\.*", text):
        return f"{found[1]}-{found[2]}" if found[2] else f"{found[1]}+"
    if (found := _DATE.fullmatch(text)) and bool(found[1]) != bool(found[3]):
        low, high = sorted([int(found[1] or found[3]), _MONTHS.index(found[2]) + 1])
        return f"{low}-{high}"
    return text


def _spelt(text: str) -> _Label | None:
    if found := _BRACKETS.fullmatch(text):
        left, right = max(float(found[2]), -1), max(float(found[3]), -1)
        if left == math.inf:
            return None
        low = max(math.floor(left) + 1 if found[1] == "(" else math.ceil(left), 0)
        if right != math.inf:
            right = math.floor(right) + 1 if found[4] == "]" else math.ceil(right)
        return _Label("exact", low, right) if low < right else None
    for pattern, form in _PATTERNS:
        if found := pattern.fullmatch(text):
            first, last = int(found[1]), int(found.groups()[-1])
            if form in ("below", "at most"):
                end = last + (form == "at most")
                return _Label("exact", 0, end) if end else None
            if form == "up to" and first >= last:
                return None
            return _Label(form, first, math.inf if form in ("from", "over") else last)
    return None
