"""Tell a table from the titles above it and the notes below it.

A row that could be data is never passed over, even if its numbers are missing. It stays in the
table, where reading it gives an error that names its line.
"""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import chain, filterfalse, pairwise

from meanfield.errors import quoted
from meanfield.files.ages import is_age, is_band
from meanfield.files.numerals import is_missing, is_number
from meanfield.files.tables.dates import is_date
from meanfield.files.tables.dialect import ROWS_SAMPLED, SPACES, Line

FEWEST_COUNTED = 5  # among fewer rows, an id often equals their number by chance

_MOST_TITLES = 50
_MOST_WIDE_TITLES = 5  # more rows of words than this, each as wide as the table, are names
_UNIT = re.compile(r"[-–—%]|\([^()]*\)|\[[^][]*\]|units?|years|days", re.IGNORECASE)
_NOTE = re.compile(r"(sources?|notes?|footnotes?|quelle|copyright)\b|[*©†]", re.IGNORECASE)


def without_notes(lines: list[Line], *, of_names: bool = False) -> list[Line]:
    end = len(lines)
    while end > 1 and _is_note(lines[end - 1], of_names):
        end -= 1
    return lines[:end]


def without_titles(
    lines: list[Line],
    separator: str,
    *,
    of_names: bool = False,
    is_header: Callable[[list[str]], bool] = lambda cells: True,
) -> list[Line]:
    """The lines from the header on, which gets an empty first cell above any row names.

    A row of units below the header is left out. `is_header` tells whether a row of words is surely
    no title.
    """
    units = [b for a, b in pairwise(lines[:_MOST_TITLES]) if _are_units(b, a, of_names)][:1]
    lines = [line for line in lines if line not in units] if units else lines
    start = _start_of_names(lines, separator, is_header) if of_names else _start(lines, separator)
    head, *body = lines[start:]
    if _has_row_names(head, body, separator, of_names, is_header(head.cells)):
        return [head._replace(cells=["", *head.cells]), *body]
    # Spaces and commas split a title into cells as well, but seldom into the right number.
    above_numbers = bool(body) and sum(map(is_number, body[0].cells)) > of_names
    if (of_names or separator == SPACES) and above_numbers and _is_prose(head):
        widths = {width for line in body for width in (len(line.cells), len(_filled(line)))}
        if len(_filled(head)) not in widths and head.cells[0]:
            return body
    return [head, *body]


def left_out(lines: list[Line], kept: list[Line]) -> list[Line]:
    numbers = {line.number for line in kept}
    return [line for line in lines if line.number not in numbers]


def skipped_note(skipped: Sequence[Line]) -> tuple[str, ...]:
    texts = [quoted(" ".join(line.cells).strip(), 40) for line in skipped[:3]]
    note = f"Titles and notes skipped: {', '.join(texts)}{', …' * (len(skipped) > 3)}."
    return (note,) if skipped else ()


def _has_row_names(
    head: Line, body: list[Line], separator: str, of_names: bool, is_header: bool
) -> bool:
    """R's `write.table` gives its row names no header, which leaves the header one cell short."""
    if not body or any(len(line.cells) != len(head.cells) + 1 for line in body):
        return False
    labels = [line.cells[0] for line in body]
    if len(set(labels)) < len(labels) or not all(head.cells) or not any(b.cells[-1] for b in body):
        return False
    # A title, decimal commas and spaced thousands give that shape too, so ask for a further sign.
    if all(map(str.isdecimal, labels)) and not any(map(is_number, head.cells)):
        counted = labels == [str(number + 1) for number in range(max(len(labels), FEWEST_COUNTED))]
        if (is_header or head.quoted or counted) and (of_names or separator in " \t"):
            return len(head.cells) > of_names
    named_alike = set(labels) == set(head.cells) or all(map(is_age, [*labels, *head.cells]))
    return not of_names and (named_alike or all(line.quoted for line in (head, *body)))


def _filled(line: Line) -> list[str]:
    return [cell for cell in line.cells if cell]


def _is_prose(line: Line) -> bool:
    cells = _filled(line)
    return not any(map(is_number, cells[:2])) and not any(map(is_band, cells))


def _are_units(line: Line, above: Line, of_names: bool) -> bool:
    """Whether a row below a row of words holds only such as "-", "%" and "(days)"."""
    cells, names = _filled(line), _filled(above)
    if len(names) < 2 or any(map(is_number, names)) or any(map(is_band, cells)):
        return False
    has_names = of_names and not any(map(is_missing, cells))  # "(a),(b)" may be an edge
    return all(map(_UNIT.fullmatch, cells)) and not has_names


def _start_of_names(
    lines: list[Line], separator: str, is_header: Callable[[list[str]], bool]
) -> int:
    """Any two words may be an edge, unless a header stands below them or the rest are numbers."""
    rows = list(map(_filled, lines))
    for index, row in enumerate(rows[1 : _MOST_WIDE_TITLES + 1], 1):
        # Nodes may be called i and j, or V1 and V2, and then others are called so too.
        others = {cell for other in rows if other != row for cell in other}
        is_named = is_header(row) and max(map(len, row)) > 1 and row not in rows[:index]
        if is_named and not any(is_header([cell, cell]) for cell in others):
            return index
    widest = max(map(len, rows[min(len(rows) // 2, _MOST_WIDE_TITLES) :]))

    def is_title(index: int) -> bool:
        is_odd = len(rows[index]) == 1 or (separator == SPACES and len(rows[index]) > widest + 1)
        return rows[index][0].endswith(":") or (is_odd and _is_prose(lines[index]))

    start = next(filterfalse(is_title, range(min(len(rows), _MOST_TITLES))), 0)
    if all(sum(map(is_number, row)) > 1 for row in rows[-3:]):
        later = start + _start(lines[start:], separator)
        if sum(len(row) == len(rows[-1]) for row in rows[:later]) <= _MOST_WIDE_TITLES:
            return later
    return start


def _is_note(line: Line, of_names: bool) -> bool:
    first, *rest = _filled(line)
    if of_names:  # a node may be called "source"
        return bool(_NOTE.match(first)) and (":" in first or (" " in first and not rest))
    if rest and all(map(is_number, rest)) and ":" not in first:
        return False
    return bool(_NOTE.match(first)) or (not rest and first.count(" ") > 1 and not _is_data(line))


def _is_data(line: Line) -> bool:
    """Whether a row has a number or the mark of a missing one, or starts with an age or a date."""
    first, *rest = _filled(line)
    if is_date(first):
        return True
    if rest:
        return any(is_number(cell) or is_missing(cell) for cell in rest) or (
            line.cells[0][:1].isdigit() and not all(map(is_age, rest))
        )
    return is_number(first) or is_age(first)


def _start(lines: list[Line], separator: str) -> int:
    """The position of the header, or of the first row of a table that has none."""
    last = lines[-ROWS_SAMPLED:]
    widths = [len(_filled(line)) for line in list(filter(_is_data, last)) or last]
    usual = Counter(reversed(widths)).most_common(1)[0][0]
    wide = max(min(usual, 2), usual - 1)  # a matrix leaves the corner of its header empty

    def is_full_row(index: int) -> bool:
        cells = _filled(lines[index])
        if len(cells) > 1 and all(map(is_number, cells)):
            return True
        if separator == SPACES and len(cells) > usual and _is_prose(lines[index]):
            return False
        return len(cells) >= usual and any(map(is_number, cells[-usual:][usual > 1 :]))

    def is_header(index: int) -> bool:
        least = wide if lines[index].cells[0] else usual - 1
        return len(_filled(lines[index])) >= least and not _is_data(lines[index])

    top = range(min(len(lines), _MOST_TITLES))
    # A list of cases may hold dates and no number.
    dated = (i for i in top if len(_filled(lines[i])) >= wide and any(map(is_date, lines[i].cells)))
    first = next(chain(filter(is_full_row, top), dated), 0)
    if headers := list(filter(is_header, range(first))):
        # Of rows of words that follow one another, one in the columns' own words is a row of data.
        named = {cell for index in headers for cell in lines[index].cells[1:]}
        while len(headers) > 1 and lines[headers[-1]].cells[0] in named - {""}:
            headers.pop()
        # A row that names the ages is the header, whatever stands between it and the numbers.
        aged = [index for index in headers if sum(map(is_band, lines[index].cells)) > 1]
        return (aged if separator != SPACES and aged else headers)[-1]
    for index in top[first + 1 : -1]:  # titles such as "Year: | 2020", then a gap, then a header
        if is_age(lines[index - 1].cells[0]) or is_number(lines[index - 1].cells[0]):
            break
        if is_header(index) and lines[index].number > lines[index - 1].number + 1:
            return index
    while first and _is_data(lines[first - 1]) and not _is_title(lines[first - 1], usual):
        first -= 1
    return first


def _is_title(line: Line, usual: int) -> bool:
    """Whether a row with a number in it is prose, such as "Table 3" split at its space."""
    first = _filled(line)[0]
    if len(_filled(line)) == 1 and is_number(first):
        return usual > 1 and re.fullmatch(r"(19|20)\d\d", first) is not None
    if is_date(first):
        return False
    return len(_filled(line)) != usual and not (is_age(first) or is_number(first))
