"""Split the text of an edge list into columns, and find its header."""

import csv
import io
import re
import unicodedata
from collections import Counter
from itertools import islice, product
from typing import NamedTuple

import numpy as np
import pandas as pd

from meanfield.arrays import Ints
from meanfield.errors import InputError, quoted
from meanfield.files.graphs.edges import ROW_NAME

MOST_COLUMNS = 50
NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?")
NODE_NAME = re.compile(
    r"[ijuv]|src|dst|dest\w*|from|to|ego|alter|sender|receiver|recipient|head|tail"
    r"|(source|target|from|to)[ _.-]?(id|node|node[ _]?id)?"
    r"|(node|id|vertex|person|user|participant|individual)[ _.-]?(id)?[ _.-]?[012abij]",
    re.IGNORECASE,
)

# A spreadsheet's #REF! is a lost node, and no comment.
_COMMENT = re.compile(r"^[ \t]*(?:#(?!N/A|[A-Z/0]{3,6}[!?])|%|//)(.*)", re.MULTILINE)
_TRAILER = re.compile(r"""[ \t](?:#[ \t]|\{['"}]).*""")  # as NetworkX writes
_TRAILING_WEIGHT = re.compile(r"""[{,] ?['"]weight['"]: ?(?:np\.\w+\()?([^,})]{1,40})""")
_SAMPLE = 200
_FEWEST_COUNTED = 5  # among fewer rows, an id often equals their number by chance
_SPACES = " "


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
    comments = _COMMENT.findall(text) if any(mark in text for mark in ("#", "%", "//")) else []
    text = _COMMENT.sub("", text) if comments else text
    trailing = _trailing_weights(text)
    text, trailers = _TRAILER.subn("", text) if "#" in text or "{" in text else (text, 0)
    notes = [f"Comment lines skipped: {len(comments):,}."] if comments else []
    notes += ["Remarks and attributes at the ends of lines are not columns."] * bool(trailers)

    filled = re.finditer(r"^[ \t,;|]*[^\s,;|].*", text, re.MULTILINE)
    matches = list(islice(filled, _SAMPLE))
    if not matches:
        raise InputError(f"{name} has no edges. Give two nodes on each line.")
    if matches[0][0].lstrip().startswith(("*", "graph [", "digraph", "{", "[")):
        raise InputError(
            f"{name} is not an edge list, GraphML, GEXF, GML or Pajek. Export it as one of these."
        )
    separator = _separator([match[0][:10_000] for match in matches])
    sample = [_cells(match[0][:10_000], separator) for match in matches]
    row_names = header is not False and _lacks_corner(sample, matches[0][0])
    titles = 0 if row_names else _titles(sample)
    notes += [
        f"The title {quoted(x[0].strip(' ,;|' + chr(9)))} was skipped." for x in matches[:titles]
    ]
    start = matches[titles].start()
    if row_names:
        text = f"{text[:start]}{ROW_NAME}{separator}{text[start:].lstrip()}"
    width = max(map(len, sample[titles:]))
    if not columns_given and _is_adjacency_matrix(sample[titles:]):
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
    columns, lines = _parse(text[start:], name, separator, width, text.count("\n", 0, start))

    first = [column.values[column.codes[0]] for column in columns]
    body = [_compact("", column.values, column.codes[1:]) for column in columns]
    if header is not False and width > 2 and first[0] in ("", ROW_NAME) and _names_rows(body[0]):
        first[0], header = ROW_NAME, True
    if _is_header(first, body, name) if header is None else header:
        notes.append(f"Line {lines[0]} is a header.")
        named = [column._replace(name=cell) for column, cell in zip(body, first, strict=True)]
        return Rows(named, lines[1:], notes, trailing)
    for comment in comments[:_SAMPLE]:  # as in "# FromNodeId ToNodeId"
        names = _cells(comment, separator)
        if len(names) == width and sum(bool(NODE_NAME.fullmatch(cell)) for cell in names) == 2:
            columns = [c._replace(name=cell) for c, cell in zip(columns, names, strict=True)]
    return Rows(columns, lines, notes, trailing)


def _trailing_weights(text: str) -> dict[int, str]:
    lines = enumerate(text.split("\n"), 1) if "{" in text else ()
    return {at: found[1] for at, line in lines if (found := _TRAILING_WEIGHT.search(line))}


def _lacks_corner(sample: list[list[str]], first_line: str) -> bool:
    """R's `write.table` gives its row names no header, which leaves the header one cell short."""
    head, *body = sample
    if len(head) < 2 or not body or any(len(row) != len(head) + 1 or not row[-1] for row in body):
        return False
    labels = [row[0] for row in body]
    if len(set(labels)) < len(labels) or any(map(NUMBER.fullmatch, head)):
        return False
    counted = labels == [str(number + 1) for number in range(len(labels))]
    named = sum(bool(NODE_NAME.fullmatch(cell) or re.fullmatch(r"[VX]\d", cell)) for cell in head)
    return all(map(str.isdecimal, labels)) and (
        named > 1 or first_line.startswith('"') or (counted and len(labels) >= _FEWEST_COUNTED)
    )


def _names_rows(column: Column) -> bool:
    return 0 < len(column.present) == len(column.codes)


def _separator(lines: list[str]) -> str:
    body = lines[len(lines) // 2 :]
    numbers = (len(w := line.split()) > 1 and all(map(NUMBER.fullmatch, w)) for line in body)
    if all(numbers) and not any(", " in line for line in body):
        if not all("\t" in line for line in lines[-len(body) - 1 :]):
            return _SPACES  # numbers between any mixture of tabs and spaces
        if any(" " in cell.strip() for line in body for cell in line.split("\t")):
            return _SPACES
    common = (mark for mark in "\t;,|" if sum(mark in line for line in body) > 0.9 * len(body))
    return next(common, _SPACES)


def _cells(line: str, separator: str) -> list[str]:
    if separator == _SPACES:
        line = line.replace("\t", " ").strip()
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _titles(sample: list[list[str]]) -> int:
    """How many rows stand above the header or the first edge."""
    rows = [[cell for cell in row if cell] for row in sample]
    usual = Counter(map(len, rows[len(rows) // 2 :])).most_common(1)[0][0]
    numbered = all(sum(bool(NUMBER.fullmatch(cell)) for cell in row) > 1 for row in rows[-3:])
    for number, row in enumerate(rows[:-1]):
        worded = not any(map(NUMBER.fullmatch, row[:2]))
        more_words = not any(map(NUMBER.fullmatch, rows[number + 1]))
        is_title = len(row) < 2 or (
            numbered and (len(row) not in (usual, len(sample[-1])) or more_words)
        )
        lacks_corner = not sample[number][0] and len(sample[number]) == len(row) + 1 == usual
        if number > 4 or not (worded and is_title) or lacks_corner:
            return number
    return 0


def _is_adjacency_matrix(sample: list[list[str]]) -> bool:
    """Whether the table is one as far as the sample goes, with or without its labels."""
    if sum(bool(NODE_NAME.fullmatch(cell)) for cell in sample[0]) == 2:
        return False
    for top, left in product((0, 1), repeat=2):
        rows = [[cell for cell in row[left:] if cell] for row in sample[top:]]
        size = len(rows[0]) if rows else 0
        if size < 3 or len(rows) != min(size, _SAMPLE - top) or min(map(len, rows)) < len(rows):
            continue
        if all(NUMBER.fullmatch(cell) for row in rows for cell in row[: len(rows)]):
            square = np.array([[float(c.replace(",", ".")) for c in r[: len(rows)]] for r in rows])
            flags = np.isin(square, (0, 1)).all()
            if flags or not square.diagonal().any() or (square == square.T).all():
                return True
    return False


def _parse(
    text: str, name: str, separator: str, width: int, skipped: int
) -> tuple[list[Column], Ints]:
    columns = _whole_numbers(text, separator, width) or _texts(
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
        sep=r"\s+" if separator == _SPACES else separator,
        names=range(width),
        dtype=dtype,
        na_filter=False,
        skip_blank_lines=False,
        skipinitialspace=True,
    )


def _whole_numbers(text: str, separator: str, width: int) -> list[Column] | None:
    """The columns, if all rows but the first are plain numbers. No cell then becomes an object."""
    line, _, body = text.rstrip().encode().partition(b"\n")
    first, gaps = _cells(line.decode(), separator), body.translate(None, b"0123456789")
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


def _is_header(first: list[str], body: list[Column], name: str) -> bool:
    cells = [(cell, column) for cell, column in zip(first, body, strict=True) if cell]
    if not len(body[0].codes):
        return sum(bool(NODE_NAME.fullmatch(cell)) for cell in first) == 2
    if any(NUMBER.fullmatch(cell) for cell, _ in cells):
        if _may_be_sizes(first, body):
            raise _open_header(first, name, "the numbers of nodes and edges")
        return False
    if any(all(map(NUMBER.fullmatch, c.present[:_SAMPLE])) and len(c.present) for _, c in cells):
        return True
    if any(cell in column.values for cell, _ in cells for column in body):
        return False
    if sum(bool(NODE_NAME.fullmatch(cell)) for cell in first) == 2:
        return True
    raise _open_header(first, name, "a header")


def _may_be_sizes(first: list[str], body: list[Column]) -> bool:
    """Whether the first row counts the nodes and the rows below it, as many programs write."""
    rows = len(body[0].codes)
    if rows < _FEWEST_COUNTED or first[1] != str(rows) or not first[0].isdecimal():
        return False
    return len(body[0].present.union(body[1].present)) <= float(first[0])


def _open_header(first: list[str], name: str, rival: str) -> InputError:
    return InputError(
        f"{name}: Cannot tell whether the first row, {quoted(' '.join(first))}, is {rival} or an "
        "edge. Say which with header=True or False (--graph-header yes or no)."
    )
