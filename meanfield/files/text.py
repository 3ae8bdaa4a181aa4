"""Read text files however they were saved. Every reader of users' files starts here."""

import codecs
import os
import re
import warnings
from pathlib import Path

from meanfield.errors import InputError

# The 32-bit marks come first, because one of them starts with a 16-bit mark.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_DECLARED = re.compile(rb"""\s*<\?xml[^>]{0,80}?encoding\s*=\s*["']([\w.:-]{1,40})["']""")


def read_text(path: str | os.PathLike[str], most_bytes: int) -> str:
    """The text of a file, with "\\n" for every kind of line end."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(most_bytes + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if len(data) > most_bytes:
        raise InputError(f"{path} is larger than the limit of {most_bytes:,} bytes.")
    return as_text(data, str(path))


def as_text(data: bytes, name: str) -> str:
    """Decode the bytes of the file called `name`."""
    text = _decode(data, name)
    if "\0" in text:
        raise InputError(f"{name} is not a text file. Save it as plain text in UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def _as_declared(data: bytes, encoding: str, name: str) -> str:
    try:
        if b"<?xml".decode(encoding) == "<?xml":
            return data.decode(encoding)
    except (LookupError, ValueError):
        pass
    raise InputError(
        f"{name} declares the encoding {encoding}, but cannot be read in it. Save it as UTF-8."
    )


def _decode(data: bytes, name: str) -> str:
    # XML often declares a form of Unicode other than its own, and the bytes tell those apart.
    if (declared := _DECLARED.match(data)) and not declared[1].lower().startswith(b"utf"):
        return _as_declared(data, declared[1].decode(), name)
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    if encoding is None and data[:200].count(0) > len(data[:200]) / 4:  # UTF-16 without its mark
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
    try:
        text = data.decode(encoding or "cp1252")
    except UnicodeDecodeError:
        raise InputError(
            f"{name}, line {line}: Cannot tell the file's encoding. Save it as UTF-8."
        ) from None
    # Another code page changes how names look, but neither the numbers nor which name is which.
    warnings.warn(
        f"{name} is not UTF-8 (see line {line}), so it was read as Windows-1252. "
        "If names look wrong, save it as UTF-8.",
        stacklevel=2,
    )
    return text
