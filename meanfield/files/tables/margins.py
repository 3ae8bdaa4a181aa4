"""Tell a table from the titles above it and the notes below it.

A row that could be data is never passed over, even if its numbers are missing. It stays in the
table, where reading it gives an error that names its line.
"""

import re
from collections import Counter

from meanfield.files.ages import is_age
from meanfield.files.numerals import is_missing, is_number
from meanfield.files.tables.cells import Line

_MOST_TITLES = 50
_ROWS_SAMPLED = 200
_NOTE = re.compile(r"(sources?|notes?|footnotes?|quelle|copyright)\b|[*©†]", re.IGNORECASE)


def without_margins(lines: list[Line]) -> list[Line]:
    end = len(lines)
    while end > 1 and _is_note(lines[end - 1]):
        end -= 1
    return lines[_start(lines[:end]) : end]


def with_row_names(lines: list[Line], separator: str) -> list[Line]:
    """R's `write.table` gives its row names no header, which leaves the header one cell short."""
    head, *body = lines
    if not body or any(len(line.cells) != len(head.cells) + 1 for line in body):
        return lines
    labels = [line.cells[0] for line in body]
    if len(set(labels)) < len(labels) or not all(head.cells) or not any(b.cells[-1] for b in body):
        return lines
    # Decimal commas and spaced thousands make rows too long as well, so ask for a further sign.
    named_alike = set(labels) == set(head.cells) or all(map(is_age, [*labels, *head.cells]))
    counted = separator in " \t" and all(map(str.isdecimal, labels))
    has_words = not any(map(is_number, head.cells))
    if named_alike or (counted and has_words) or all(line.quoted for line in lines):
        return [head._replace(cells=["", *head.cells]), *body]
    return lines


def _filled(line: Line) -> list[str]:
    return [cell for cell in line.cells if cell]


def _is_note(line: Line) -> bool:
    first, *rest = _filled(line)
    if rest and all(map(is_number, rest)) and ":" not in first:
        return False
    return bool(_NOTE.match(first)) or (not rest and first.count(" ") > 1 and not _is_data(line))


def _is_data(line: Line) -> bool:
    """Whether a row has a number or the mark of a missing one, or is labelled by a bare age."""
    first, *rest = _filled(line)
    if rest:
        return any(is_number(cell) or is_missing(cell) for cell in rest) or (
            line.cells[0][:1].isdigit() and not all(map(is_age, rest))
        )
    return is_number(first) or is_age(first)


def _start(lines: list[Line]) -> int:
    """The position of the header, or of the first row of a table that has none."""
    last = lines[-_ROWS_SAMPLED:]
    widths = [len(_filled(line)) for line in list(filter(_is_data, last)) or last]
    usual = Counter(reversed(widths)).most_common(1)[0][0]
    wide = max(min(usual, 2), usual - 1)  # a matrix leaves the corner of its header empty

    def is_full_row(index: int) -> bool:
        cells = _filled(lines[index])
        if len(cells) > 1 and all(map(is_number, cells)):
            return True
        return len(cells) >= usual and any(map(is_number, cells[-usual:][usual > 1 :]))

    def is_header(index: int) -> bool:
        least = wide if lines[index].cells[0] else usual - 1
        return len(_filled(lines[index])) >= least and not _is_data(lines[index])

    top = range(min(len(lines), _MOST_TITLES))
    first = next(filter(is_full_row, top), 0)
    if headers := list(filter(is_header, range(first))):
        # Of rows of words that follow one another, one in the columns' own words is a row of data.
        named = {cell for index in headers for cell in lines[index].cells[1:]}
        while len(headers) > 1 and lines[headers[-1]].cells[0] in named - {""}:
            headers.pop()
        return headers[-1]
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
    return len(_filled(line)) != usual and not (is_age(first) or is_number(first))
