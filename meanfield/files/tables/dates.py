"""Dates as people and programs write them.

A date becomes a number of days, as `date.toordinal` counts them. A week or a month stands for its
last day. A cell such as 03/04/21 has a reading for each order of its parts, and `times.py` lets the
rest of the column decide.
"""

import calendar
import re
import unicodedata
from datetime import date, timedelta
from functools import lru_cache
from typing import NamedTuple

ORDERS = ("day-first", "month-first", "year-first")

_LONGEST_DATE = 60
_LAST_OF_THE_2000S = 68  # a year of two digits is read as POSIX reads it
_MONTH_NAMES = (  # English, then German, French, Spanish, Italian, Portuguese and Dutch
    "january januar janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}\.?,? ")
_CLOCK = re.compile(
    r"(?:t|,? (?:at )?)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?"
    r" ?(?P<half>[ap]\.?m\.?)? ?(?:[a-z]{1,4})?(?:(?P<sign>[-+])(?P<zone>\d\d):?(?P<rest>\d\d)?)?$"
)
_WEEK = re.compile(r"(\d{4})[-/ ]?(?:w|kw|cw|week )(\d\d?)(?:-?([1-7]))?")
_WEEK_FIRST = re.compile(r"(?:w|kw|cw|week) ?(\d\d?)[-/, ]+(\d{4})")
_MONTH = re.compile(r"(\d{4})(?:[-/]|-?m)(\d\d)")
_NUMERIC = re.compile(r"x?(\d{1,4})([-/.]) ?(\d\d?)\2 ?(\d{1,4})\.?")  # R puts X before a header
_EAST_ASIAN = re.compile(r"(\d{4})[年년] ?(\d\d?)[月월] ?(\d\d?)[日일]")
_RANGE = re.compile(r"\d{4}-\d\d-\d\d(?:/| - | to )(\d{4}-\d\d-\d\d)")  # as pandas writes a week
_FILLERS = re.compile(r"(?<=\d)(st|nd|rd|th)\b|\b(of|de)\b")


class Moment(NamedTuple):
    day: int
    clock: float = 0.0  # the time of day, as a share of a day
    zone: float = 0.0  # how far the clock is ahead of UTC, in days
    spans: str = "day"  # or "week" or "month"


def is_date(cell: str) -> bool:
    return bool(moments_of(cell))


@lru_cache(maxsize=1 << 14)
def moments_of(cell: str, near: int | None = None) -> dict[str, Moment]:
    """What a cell means under each order that makes it a date.

    A year of two digits lies in the century that brings it nearest to the year `near`.
    """
    if not 5 < len(cell) <= _LONGEST_DATE or not re.search(r"\d\d", cell):
        return {}
    text = unicodedata.normalize("NFKC", cell).lower().replace("–", "-").lstrip("'")
    text = _WEEKDAY.sub("", text.translate(str.maketrans("äéûç", "aeuc")))
    clock = zone = 0.0
    if stamp := _CLOCK.search(text):
        text, hour = text[: stamp.start()], int(stamp["hour"])
        hour = hour % 12 + 12 * stamp["half"].startswith("p") if stamp["half"] else hour
        clock = (hour + int(stamp["minute"]) / 60 + float(stamp["second"] or 0) / 3600) / 24
        zone = (int(stamp["zone"] or 0) + int(stamp["rest"] or 0) / 60) / 24
        zone = -zone if stamp["sign"] == "-" else zone
    found = {order: _moment(text, order, near) for order in ORDERS} if clock <= 1 else {}
    return {
        order: moment._replace(clock=clock, zone=zone) for order, moment in found.items() if moment
    }


def week_end(year: int, week: int, *, from_sunday: bool = False) -> Moment:
    """An ISO week ends on a Sunday. The CDC's and PAHO's weeks end on a Saturday."""
    if not from_sunday:
        return Moment(date.fromisocalendar(year, week, 7).toordinal(), spans="week")
    fourth = date(year, 1, 4)  # the first week is the one that holds this day
    end = fourth + timedelta((calendar.SATURDAY - fourth.weekday()) % 7 + 7 * (week - 1))
    if (end - timedelta(3)).year != year:
        raise ValueError(f"{year} has no week {week}")
    return Moment(end.toordinal(), spans="week")


def month_end(year: int, month: int) -> Moment:
    return Moment(date(year, month, calendar.monthrange(year, month)[1]).toordinal(), spans="month")


def month_named(word: str) -> int | None:
    found = [
        number
        for number, names in enumerate(_MONTH_NAMES, 1)
        if any(name.startswith(word) for name in names.split())
    ]
    return found[0] if len(found) == 1 and len(word) > 2 else None


def _moment(text: str, order: str, near: int | None) -> Moment | None:
    try:
        if week := _WEEK.fullmatch(text):
            end = week_end(int(week[1]), int(week[2]))
            return Moment(end.day - 7 + int(week[3])) if week[3] else end
        if week := _WEEK_FIRST.fullmatch(text):
            return week_end(int(week[2]), int(week[1]))
        if month := _MONTH.fullmatch(text):
            return month_end(int(month[1]), int(month[2]))
        if period := _RANGE.fullmatch(text):
            text = period[1]
        if parts := _EAST_ASIAN.fullmatch(text):
            return _day(*parts.groups(), near=near)
        if parts := _NUMERIC.fullmatch(text):
            return _numeric(parts[1], parts[3], parts[4], order, near)
        return _in_words(text, near)
    except (ValueError, OverflowError):  # there is no such day
        return None


def _numeric(first: str, second: str, third: str, order: str, near: int | None) -> Moment | None:
    if len(first) == 4 or order == "year-first":
        return _day(first, second, third, near=near)
    if order == "day-first":
        return _day(third, second, first, near=near)
    return _day(third, first, second, near=near)


def _in_words(text: str, near: int | None) -> Moment | None:
    """Such as 22 Mar 2014, March 22nd, 2014, 22MAR14 and Mar 2014."""
    parts = re.findall(r"\d+|[^\W\d]+|[^-/., ]", _FILLERS.sub(" ", text))
    numbers = [part for part in parts if part.isdecimal()]
    words = [part for part in parts if not part.isdecimal()]
    if len(words) != 1 or not (month := month_named(words[0])):
        return None
    if len(numbers) == 1 and len(numbers[0]) == 4:
        return month_end(int(numbers[0]), month)
    if len(numbers) != 2:
        return None
    year, day = numbers if len(numbers[0]) == 4 else reversed(numbers)
    return _day(year, str(month), day, near=near)


def _day(year: str, month: str, day: str, *, near: int | None) -> Moment | None:
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    number = int(year)
    if len(year) == 2:
        latest = 2000 + _LAST_OF_THE_2000S if near is None else near + 50
        number = latest - (latest - number) % 100
    return Moment(date(number, int(month), int(day)).toordinal())
