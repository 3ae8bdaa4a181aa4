"""Read one sheet of an Excel workbook, through openpyxl."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from numbers import Real
from typing import Any

from meanfield.errors import InputError, quoted, unknown
from meanfield.files.numerals import numeral
from meanfield.files.unpacking import MOST_BYTES

MOST_CELLS = 2_000_000


def is_workbook(data: bytes) -> bool:
    """`unpacked` opens every other zip file."""
    return data.startswith(b"PK\x03\x04")


def sheet_rows(data: bytes, path: str, sheet: str | None) -> list[list[str]]:
    """The cells of the named sheet, or of the only one that is not empty, as text."""
    import openpyxl  # here, since it takes a fifth of a second to import

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
                raise _too_large(path, f"{MOST_BYTES:,} bytes, unpacked")
        with (
            warnings.catch_warnings(action="ignore"),  # about styles and charts
            closing(openpyxl.load_workbook(io.BytesIO(data), True, data_only=True)) as book,
        ):
            chosen = _sheet({one.title: one for one in book.worksheets}, path, sheet)
            return [[cell_text(value) for value in row] for row in _values(chosen, path)]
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


def _sheet(sheets: dict[str, Any], path: str, name: str | None) -> Any:
    if name is not None:
        for title, sheet in sheets.items():
            if title.strip().casefold() == name.casefold():
                return sheet
        raise InputError(f"{path}: {unknown('sheet', name, sheets)}")
    filled = [
        title
        for title, sheet in sheets.items()
        if any(value is not None for row in _values(sheet, path) for value in row)
    ]
    if len(filled) > 1:
        raise InputError(
            f"{path} has {len(filled)} sheets, {quoted(filled, 100)}. Name one after the file, as "
            f'in "{path}#{filled[0]}".'
        )
    return sheets[(filled or list(sheets))[0]]


def _values(sheet: Any, path: str) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # some programs declare a wrong size, and the rest would be cut off
    cells = 0
    for row in sheet.iter_rows(values_only=True):
        if (cells := cells + max(len(row), 1)) > MOST_CELLS:
            raise _too_large(path, f"{MOST_CELLS:,} cells in a sheet")
        yield row


def _too_large(path: str, limit: str) -> InputError:
    return InputError(f"{path} holds more than the limit of {limit}. Save just the table you need.")
