"""The bytes of a file that may be compressed, up to a limit on what it unpacks to."""

import bz2
import gzip
import lzma
import os
import re
import zipfile
import zlib
from contextlib import ExitStack
from pathlib import Path, PurePosixPath
from typing import IO, Any

from meanfield.errors import InputError, quoted

MOST_BYTES = 200_000_000  # about 14 million edges among a million numbered nodes

_STREAMS: dict[bytes, Any] = {rb"\x1f\x8b": gzip, rb"BZh[1-9][1\x17]": bz2, rb"\xfd7zXZ": lzma}
_DAMAGE = (
    OSError,
    EOFError,
    RuntimeError,
    ValueError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
)


def unpacked(path: str | os.PathLike[str], most_bytes: int | None = None) -> bytes:
    """Read a plain, gzip, bzip2, xz or zip file. Its first bytes tell which, not its name.

    A workbook, which is a zip file too, is left as it is.
    """
    most_bytes = most_bytes or MOST_BYTES
    with ExitStack() as stack:
        try:
            file = stack.enter_context(Path(path).open("rb"))
            mark = file.peek(6)
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
        try:
            stream: IO[bytes] = file
            if mark.startswith((b"PK\x03\x04", b"PK\x05\x06")):
                archive = stack.enter_context(zipfile.ZipFile(file))
                if "xl/workbook.xml" in archive.namelist():
                    file.seek(0)
                else:
                    stream = _only_member(archive, path)
            for start, module in _STREAMS.items():
                if re.match(start, mark):
                    stream = module.open(file)
            data = stack.enter_context(stream).read(most_bytes + 1)
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(
                f"Cannot unpack {path}: {error}. Fetch it again, or unpack it yourself."
            ) from None
    if len(data) > most_bytes:
        raise InputError(
            f"{path} holds more than the limit of {most_bytes:,} bytes, unpacked. "
            "Drop the rows and columns that are not needed."
        )
    if data[257:262] == b"ustar":
        raise InputError(f"{path} is a tar archive. Unpack it, and name the file inside.")
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or locked workbook. Save it as .xlsx or as CSV.")
    if any(re.match(start, data) for start in _STREAMS):
        raise InputError(f"{path} is packed twice. Unpack it once, and name the file inside.")
    return data


def _only_member(archive: zipfile.ZipFile, path: object) -> IO[bytes]:
    def is_data(name: str) -> bool:
        base = PurePosixPath(name).name.lower()
        return not name.endswith("/") and not base.startswith((".", "readme", "licen"))

    names = [name for name in archive.namelist() if is_data(name)]
    if "[Content_Types].xml" in names or "mimetype" in names:
        raise InputError(f"{path} is a kind of document that is not read. Save it as .xlsx or CSV.")
    if len(names) != 1:
        raise InputError(
            f"{path} holds {len(names)} files, {quoted(names)}, and must hold one. "
            "Unpack it, and name the one to read."
        )
    return archive.open(names[0])
