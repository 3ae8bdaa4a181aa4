"""Read one sheet of an Excel workbook, through openpyxl."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from numbers import Real
from typing import Any

from meanfield.errors import InputError, quoted, unknown
from meanfield.files.numerals import numeral
from meanfield.files.unpacking import MOST_BYTES

MOST_CELLS = 2_000_000

_STALE = b'fullCalcOnLoad="1"'  # asks a spreadsheet program to calculate everything anew
_MARKS = re.compile(rb"<(?:\w{1,9}:)?f[ >/]|" + _STALE)  # or a formula's tag


def is_workbook(data: bytes) -> bool:
    """`unpacked` opens every other zip file."""
    return data.startswith(b"PK\x03\x04")


def sheet_rows(data: bytes, path: str, sheet: str | None) -> list[list[str]]:
    """The cells of the named sheet, or of the only one that is not empty, as text."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
                raise _too_large(path, f"{MOST_BYTES:,} bytes, unpacked")
            parts = [name for name in archive.namelist() if name.endswith(".xml")]
            marks = {mark for name in parts for mark in _MARKS.findall(archive.read(name))}
        with _opened(data, formulas=False) as book:
            chosen = _sheet({one.title: one for one in book.worksheets}, path, sheet)
            if marks - {_STALE}:
                with _opened(data, formulas=True) as source:
                    _check_formulas(source[chosen.title], chosen, path, _STALE in marks)
            return [[cell_text(cell.value) for cell in row] for row in _rows(chosen, path)]
    except InputError:
        raise
    except Exception as error:  # damage shows in the zip, XML and cell readers, each its own way
        raise InputError(
            f"Cannot read the workbook {path}: {quoted(str(error))}. Save it again, or as CSV."
        ) from None


def cell_text(value: object) -> str:
    if isinstance(value, Real) and not isinstance(value, bool):
        return numeral(float(value))
    return "" if value is None else str(value)


@contextmanager
def _opened(data: bytes, formulas: bool) -> Iterator[Any]:
    import openpyxl  # here, since it takes a fifth of a second to import

    with (
        warnings.catch_warnings(action="ignore"),  # about styles and charts
        closing(openpyxl.load_workbook(io.BytesIO(data), True, data_only=not formulas)) as book,
    ):
        yield book


def _check_formulas(formulas: Any, values: Any, path: str, is_stale: bool) -> None:
    """A program that cannot calculate saves each formula with no value, or with 0."""
    results = [
        (formula.coordinate, cell)
        for rows in zip(_rows(formulas, path), _rows(values, path), strict=True)
        for formula, cell in zip(*rows, strict=True)
        if formula.data_type == "f"
    ]
    all_zero = is_stale and all(cell.value == 0 for _, cell in results)
    for place, cell in results:
        if all_zero or (cell.value is None and cell.data_type == "n"):
            raise InputError(
                f"{path}, cell {place}: This formula was saved without its value. Open the "
                "workbook in a spreadsheet program, recalculate it and save it, or write values."
            )


def _sheet(sheets: dict[str, Any], path: str, name: str | None) -> Any:
    if name is not None:
        for title, sheet in sheets.items():
            if title.strip().casefold() == name.casefold():
                return sheet
        raise InputError(f"{path}: {unknown('sheet', name, sheets)}")
    filled = [
        title
        for title, sheet in sheets.items()
        if any(cell.value is not None for row in _rows(sheet, path) for cell in row)
    ]
    if len(filled) > 1:
        raise InputError(
            f"{path} has {len(filled)} sheets, {quoted(filled, 100)}. Name one after the file, as "
            f'in "{path}#{filled[0]}".'
        )
    return sheets[(filled or list(sheets))[0]]


def _rows(sheet: Any, path: str) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # some programs declare a wrong size, and the rest would be cut off
    cells = 0
    for row in sheet.iter_rows():
        if (cells := cells + max(len(row), 1)) > MOST_CELLS:
            raise _too_large(path, f"{MOST_CELLS:,} cells in a sheet")
        yield row


def _too_large(path: str, limit: str) -> InputError:
    return InputError(f"{path} holds more than the limit of {limit}. Save just the table you need.")
