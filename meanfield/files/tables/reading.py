"""Find the table in a file or a DataFrame, and apply what the user chose of it."""

import os
from dataclasses import replace

import pandas as pd

from meanfield.errors import InputError, unknown
from meanfield.files.ages import is_band
from meanfield.files.choices import Choices, choices_in
from meanfield.files.numerals import is_number
from meanfield.files.tables.cells import Cells, cells_of
from meanfield.files.tables.margins import left_out, skipped_note, without_notes, without_titles
from meanfield.files.tables.table import Table
from meanfield.files.unpacking import unpacked
from meanfield.files.workbooks import cell_text

MOST_BYTES = 20_000_000
MOST_CELLS = 10_000_000


def read_table(source: str | os.PathLike[str]) -> Table:
    """Whatever cannot be read without guessing is refused."""
    choices = choices_in(source)
    cells = cells_of(unpacked(choices.path, MOST_BYTES), choices)
    return _chosen(_table(cells, choices.path), choices)


def frame_table(frame: pd.DataFrame) -> Table:
    """A DataFrame as if it had been saved, so that it is read by the same rules as a file."""
    if frame.empty:
        raise InputError("The DataFrame is empty. Fill it in.")
    if list(frame.index) != list(range(len(frame))) or any(frame.index.names):
        names = [name or "" for name in frame.index.names]
        frame = frame.rename_axis(names).reset_index(allow_duplicates=True)
        header = (*map(str, names), *map(cell_text, frame.columns[len(names) :]))
    else:
        header = tuple(map(cell_text, frame.columns))
    rows = tuple(tuple(map(cell_text, row)) for row in frame.itertuples(index=False))
    counting = header == tuple(map(str, range(len(header))))
    return Table(
        "The DataFrame", None if counting else header, rows, tuple(range(1, len(rows) + 1))
    )


def _table(cells: Cells, path: str) -> Table:
    if not cells.lines:
        raise InputError(f"{path} holds no table. Check that it was saved as CSV.")
    lines = without_titles(without_notes(cells.lines), cells.separator)
    width = max(i for i, cell in enumerate(lines[0].cells) if cell) + 1
    beyond = [cell for line in lines[1:] for cell in line.cells[width : width + 1]]
    if 2 * sum(map(is_band, filter(None, beyond))) > len(lines) - 1:
        width += 1  # a matrix's empty corner, above labels that come last
    for line in lines:
        if any(line.cells[width:]):
            raise InputError(
                f"{path}, line {line.number}: This row has more cells than the first, on line "
                f"{lines[0].number}. Name every column, and put quotes around decimal commas."
            )
    used = sorted({i for line in lines for i, cell in enumerate(line.cells) if cell})
    if len(used) * len(lines) > MOST_CELLS:
        raise InputError(f"{path} has over {MOST_CELLS:,} cells. Save just the table you need.")
    rows = [tuple(line.cells[i] if i < len(line.cells) else "" for i in used) for line in lines]
    header = None if all(map(is_number, rows[0])) else rows[0]
    repeated = header if header and not any(map(is_number, header)) else None  # on every page
    kept = [i for i in range(header is not None, len(rows)) if rows[i] != repeated]
    if not kept:
        raise InputError(f"{path} has a header but no rows. Add them below it.")
    numbers = tuple(line.number for line in lines)
    notes = skipped_note(left_out(cells.lines, lines))
    return Table(path, header, tuple(rows), numbers, cells.separator, notes=notes).only(kept)


def _chosen(table: Table, choices: Choices) -> Table:
    for key, value in choices.rows:
        cells = table.cells(table.position(key))
        rows = [row for row, cell in enumerate(cells) if cell.casefold() == value.casefold()]
        if not rows:
            raise InputError(
                f"{table.path}: {unknown(key, value, list(dict.fromkeys(cells))[:999])}"
            )
        table = table.only(rows)
    chosen = tuple(map(table.position, choices.columns))
    if len(set(chosen)) < len(chosen):
        raise InputError(f"{table.path}: #columns names a column twice. Name each once.")
    return replace(table, stated_mark=choices.decimal_mark, chosen=chosen)
