"""Split the text of an edge list into columns, and find its header.

A sample of its rows is laid out by the rules of every table, and pandas then reads them all.
"""

import io
import re
import unicodedata
from itertools import accumulate, chain, islice, pairwise, product, repeat
from typing import NamedTuple

import numpy as np
import pandas as pd

from meanfield.arrays import Ints
from meanfield.errors import InputError, quoted
from meanfield.files.graphs.edges import ROW_NAME
from meanfield.files.numerals import is_number, readings_of
from meanfield.files.tables.dialect import (
    ROWS_SAMPLED,
    SPACES,
    Line,
    commented_header,
    separator_of,
    split_lines,
    without_comments,
)
from meanfield.files.tables.margins import (
    FEWEST_COUNTED,
    left_out,
    skipped_note,
    without_notes,
    without_titles,
)

MOST_COLUMNS = 50
NODE_NAME = re.compile(
    r"[ijuv]|src|dst|dest\w*|from|to|ego|alter|sender|receiver|recipient|head|tail"
    r"|(source|target|from|to)[ _.-]?(id|node|node[ _]?id)?"
    r"|(node|id|vertex|person|user|participant|individual)[ _.-]?(id)?[ _.-]?[012abij]",
    re.IGNORECASE,
)

_TRAILER = re.compile(r"""[ \t](?:#[ \t]|\{['"}]).*""")  # as NetworkX writes
_TRAILING_WEIGHT = re.compile(r"""[{,] ?['"]weight['"]: ?(?:np\.\w+\()?([^,})]{1,40})""")
_FILLED = re.compile(r"^[ \t,;|]*[^\s,;|].*", re.MULTILINE)
_LONGEST_SAMPLED = 10_000  # characters of a line, and of the file's end


class Column(NamedTuple):
    name: str  # empty without a header
    values: pd.Index  # each distinct text once; an empty cell is ""
    codes: np.ndarray  # for each row, its position in `values`

    @property
    def present(self) -> pd.Index:
        return self.values[self.values != ""]


class Rows(NamedTuple):
    columns: list[Column]
    lines: Ints  # of the file, for each row
    notes: list[str]
    trailing: dict[int, str]  # by line, the weights among attributes such as {'weight': 2}


def split_rows(text: str, name: str, header: bool | None, columns_given: bool) -> Rows:
    """Read the rows. With `header` None, the first row's looks decide whether it is one."""
    bare, comments, declared = without_comments(text)
    trailing = _trailing_weights(bare)
    bare, trailers = _TRAILER.subn("", bare) if "#" in bare or "{" in bare else (bare, 0)
    notes = [f"Comment lines skipped: {comments:,}."] if comments else []
    notes += ["Remarks and attributes at the ends of lines are not columns."] * bool(trailers)
    bare, separator, sample, skipped = _without_margins(bare, name, declared)
    notes += skipped_note(skipped)
    width = max(len(line.cells) for line in sample)
    if not columns_given and _is_adjacency_matrix([line.cells for line in sample]):
        raise InputError(
            f"{name} looks like an adjacency matrix. Save it as an edge list, with two nodes on "
            "each line, or pass networkx.from_numpy_array(matrix) in Python. If it is an edge "
            "list, say where its nodes are, as with columns=(1, 2) (--graph-columns 1,2)."
        )
    if width > MOST_COLUMNS or width < 2:
        raise InputError(
            f"{name} has {width:,} column{'s' * (width > 1)}. An edge list has two nodes on each "
            f"line, in at most {MOST_COLUMNS} columns split by spaces, tabs, commas or semicolons."
        )
    columns, lines = _parse(bare, name, separator, width, sample[0].number - 1)

    first = [column.values[column.codes[0]] for column in columns]
    below = np.arange(len(lines)) > 0
    if not any(map(is_number, first)):  # files that were joined repeat their header
        below = np.any([column.codes != column.codes[0] for column in columns], axis=0)
    body = [_compact("", column.values, column.codes[below]) for column in columns]
    if (
        (header is not False or first[0] == ROW_NAME)
        and width > 2
        and first[0] in ("", ROW_NAME)
        and _names_rows(body[0])
    ):
        first[0], header = ROW_NAME, True
    recurs = below.sum() < len(lines) - 1
    if _is_header(first, body, recurs, name) if header is None else header:
        notes.append(f"Line {lines[0]} is a header.")
        named = [column._replace(name=cell) for column, cell in zip(body, first, strict=True)]
        return Rows(named, lines[below], notes, trailing)
    if comments and (found := commented_header(text, sample[0], separator, _names_two_nodes)):
        names = chain(found.cells, repeat(""))
        columns = [column._replace(name=x) for column, x in zip(columns, names, strict=False)]
    return Rows(columns, lines, notes, trailing)


def _without_margins(
    text: str, name: str, declared: str | None
) -> tuple[str, str, list[Line], list[Line]]:
    """The table's own text, its separator, its first rows, and the titles and notes around it."""
    matches = list(islice(_FILLED.finditer(text), ROWS_SAMPLED))
    if matches and matches[0][0].lstrip().startswith(("*", "graph [", "digraph", "{", "[")):
        raise InputError(
            f"{name} is not an edge list, GraphML, GEXF, GML or Pajek. Export it as one of these."
        )
    top = [match[0][:_LONGEST_SAMPLED] for match in matches]
    separator = declared or separator_of(top, of_names=True)
    starts = [0, *(match.start() for match in matches)]
    numbers = list(accumulate((text.count("\n", *ends) for ends in pairwise(starts)), initial=1))
    lines = [x._replace(number=numbers[x.number]) for x in split_lines(top, separator, name)]
    if not lines:
        raise InputError(f"{name} has no edges. Give two nodes on each line.")
    lines = without_notes(lines, of_names=True)
    sample = without_titles(lines, separator, of_names=True, is_header=_names_two_columns)
    titles, head = left_out(lines, sample), sample[0]
    start = starts[numbers.index(head.number, 1)]
    for units in (line for line in titles if line.number > head.number):
        match = matches[numbers.index(units.number, 1) - 1]
        text = text[: match.start()] + text[match.end() :]
    text, footnotes = _without_footnotes(text[start:], separator, name)
    if head not in lines:  # it was given a cell above the row names
        text = f"{ROW_NAME}{separator}{text.lstrip()}"
    return text, separator, sample, titles + footnotes


def _without_footnotes(text: str, separator: str, name: str) -> tuple[str, list[Line]]:
    last = text[-_LONGEST_SAMPLED:].split("\n")[1:]
    lines = [Line(0, []), *split_lines(last, separator, name)]
    notes = lines[len(without_notes(lines, of_names=True)) :]
    return text[: -len("\n".join(last[notes[0].number - 1 :]))] if notes else text, notes


def _names_two_nodes(cells: list[str]) -> bool:
    return sum(bool(NODE_NAME.fullmatch(cell)) for cell in cells) == 2


def _names_two_columns(cells: list[str]) -> bool:
    """Of nodes, or as R names those that have no name."""
    return sum(bool(NODE_NAME.fullmatch(x) or re.fullmatch(r"[VX]\d", x)) for x in cells) > 1


def _trailing_weights(text: str) -> dict[int, str]:
    lines = enumerate(text.split("\n"), 1) if "{" in text else ()
    return {at: found[1] for at, line in lines if (found := _TRAILING_WEIGHT.search(line))}


def _names_rows(column: Column) -> bool:
    return 0 < len(column.present) == len(column.codes)


def _is_adjacency_matrix(sample: list[list[str]]) -> bool:
    """Whether the table is one as far as the sample goes, with or without its labels."""
    if _names_two_nodes(sample[0]):
        return False
    for top, left in product((0, 1), repeat=2):
        rows = [[cell for cell in row[left:] if cell] for row in sample[top:]]
        size = len(rows[0]) if rows else 0
        if (
            size < 3
            or len(rows) != min(size, ROWS_SAMPLED - top)
            or min(map(len, rows)) < len(rows)
        ):
            continue
        if all(is_number(cell) for row in rows for cell in row[: len(rows)]):
            square = np.array(
                [[min(readings_of(c).values()) for c in r[: len(rows)]] for r in rows]
            )
            flags = np.isin(square, (0, 1)).all()
            if flags or not square.diagonal().any() or (square == square.T).all():
                return True
    return False


def _parse(
    text: str, name: str, separator: str, width: int, skipped: int
) -> tuple[list[Column], Ints]:
    columns = _whole_numbers(text, name, separator, width) or _texts(
        text, name, separator, width, skipped
    )
    used = np.any([(column.values != "")[column.codes] for column in columns], axis=0)
    kept = columns if used.all() else [_compact("", c.values, c.codes[used]) for c in columns]
    while len(kept) > 2 and not len(kept[-1].present):  # lines that end with a separator
        kept.pop()
    return kept, np.flatnonzero(used) + skipped + 1


def _table(data: bytes, separator: str, width: int, dtype: type) -> pd.DataFrame:
    return pd.read_csv(
        io.BytesIO(data),
        sep=r"\s+" if separator == SPACES else separator,
        names=range(width),
        dtype=dtype,
        na_filter=False,
        skip_blank_lines=False,
        skipinitialspace=True,
    )


def _whole_numbers(text: str, name: str, separator: str, width: int) -> list[Column] | None:
    """The columns, if all rows but the first are plain numbers. No cell then becomes an object."""
    line, _, body = text.rstrip().encode().partition(b"\n")
    first = [cell for row in split_lines([line.decode()], separator, name) for cell in row.cells]
    gaps = body.translate(None, b"0123456789")
    if len(first) != width or gaps.translate(None, b" \t\n" + separator.encode()):
        return None
    try:
        table = _table(body, separator, width, np.int64)
    except (ValueError, OverflowError):
        return None
    columns, digits = [], len(body) - len(gaps)
    for key, cell in enumerate(map(_tidy, first)):
        codes, numbers = pd.factorize(table.pop(key).to_numpy())
        texts = list(map(str, numbers.tolist()))
        digits -= np.fromiter(map(len, texts), np.int8)[codes].sum(dtype=np.int64)
        if cell not in texts:
            texts.append(cell)
        codes = np.append(texts.index(cell), codes).astype(np.int32)
        columns.append(Column("", pd.Index(texts, dtype=object), codes))
    return None if digits else columns  # a digit is left over where 007 was read as 7


def _texts(text: str, name: str, separator: str, width: int, skipped: int) -> list[Column]:
    try:
        table = _table(text.encode(), separator, width, object)
    except pd.errors.ParserError as error:
        if found := re.search(r"line (\d+), saw (\d+)", str(error)):
            raise InputError(
                f"{name}, line {int(found[1]) + skipped}: This has {found[2]} columns, and the "
                f"lines above have {width}. Correct it, or start it with # to skip it."
            ) from None
        raise InputError(f"{name} has a quotation mark that is never closed. Close it.") from None
    columns = []
    for key in range(width):
        codes, texts = pd.factorize(table.pop(key).to_numpy())
        merged, values = pd.factorize(np.array([_tidy(cell) for cell in texts], dtype=object))
        columns.append(Column("", pd.Index(values, dtype=object), merged[codes]))
    return columns


def _tidy(cell: str) -> str:
    """One spelling for a node: spreadsheets turn 7 into 7.0, and accents come in two forms."""
    if cell.isascii() and cell.isdigit():
        return cell
    cell = unicodedata.normalize("NFKC", cell.strip())
    if re.fullmatch(r"\d+[.,]0+", cell):
        return re.split("[.,]", cell)[0]
    # As numpy.savetxt writes. With too few digits it would stand for many nodes.
    found = re.fullmatch(r"\d\.(\d+)[eE]\+(\d\d)", cell)
    if found and int(found[2]) <= min(len(found[1]), 15) and float(cell).is_integer():
        return str(int(float(cell)))
    return cell


def _compact(name: str, values: pd.Index, codes: np.ndarray) -> Column:
    occurs = np.bincount(codes, minlength=len(values)) > 0
    return Column(name, values[occurs], (np.cumsum(occurs, dtype=np.int32) - 1)[codes])


def _is_header(first: list[str], body: list[Column], recurs: bool, name: str) -> bool:
    cells = [(cell, column) for cell, column in zip(first, body, strict=True) if cell]
    if not len(body[0].codes):
        return _names_two_nodes(first)
    if any(is_number(cell) for cell, _ in cells):
        if _may_be_sizes(first, body):
            raise _open_header(first, name, "the numbers of nodes and edges")
        return False
    if any(all(map(is_number, c.present[:ROWS_SAMPLED])) and len(c.present) for _, c in cells):
        return True
    if any(cell in column.values for cell, _ in cells for column in body):
        return False
    if _names_two_nodes(first) or recurs:
        return _names_two_nodes(first)
    raise _open_header(first, name, "a header")


def _may_be_sizes(first: list[str], body: list[Column]) -> bool:
    """Whether the first row counts the nodes and the rows below it, as many programs write."""
    rows = len(body[0].codes)
    if rows < FEWEST_COUNTED or first[1] != str(rows) or not first[0].isdecimal():
        return False
    return len(body[0].present.union(body[1].present)) <= float(first[0])


def _open_header(first: list[str], name: str, rival: str) -> InputError:
    return InputError(
        f"{name}: Cannot tell whether the first row, {quoted(' '.join(first))}, is {rival} or an "
        "edge. Say which with header=True or False (--graph-header yes or no)."
    )
