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
_DAMAGE = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


def unpacked(path: str | os.PathLike[str]) -> bytes:
    """Read a plain, gzip, bzip2, xz or zip file. Its first bytes tell which, not its name."""
    with ExitStack() as stack:
        try:
            file = stack.enter_context(Path(path).open("rb"))
            mark = file.peek(6)
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
        try:
            stream: IO[bytes] = file
            if mark.startswith((b"PK\x03\x04", b"PK\x05\x06")):
                stream = _only_member(stack.enter_context(zipfile.ZipFile(file)), path)
            for start, module in _STREAMS.items():
                if re.match(start, mark):
                    stream = module.open(file)
            data = stack.enter_context(stream).read(MOST_BYTES + 1)
        except _DAMAGE as error:
            raise InputError(
                f"Cannot unpack {path}: {error}. Fetch it again, or unpack it yourself."
            ) from None
    if len(data) > MOST_BYTES:
        raise InputError(
            f"{path} holds more than the limit of {MOST_BYTES:,} bytes, unpacked. "
            "Merge its repeated pairs, or drop the columns that are not nodes."
        )
    if data[257:262] == b"ustar":
        raise InputError(f"{path} is a tar archive. Unpack it, and name the edge list inside.")
    if any(re.match(start, data) for start in _STREAMS):
        raise InputError(f"{path} is packed twice. Unpack it once, and name the file inside.")
    return data


def _only_member(archive: zipfile.ZipFile, path: object) -> IO[bytes]:
    def is_data(name: str) -> bool:
        base = PurePosixPath(name).name.lower()
        return not name.endswith("/") and not base.startswith((".", "readme", "licen"))

    names = [name for name in archive.namelist() if is_data(name)]
    if "[Content_Types].xml" in names:
        raise InputError(f"{path} is a spreadsheet or a document. Save it as CSV.")
    if len(names) != 1:
        raise InputError(
            f"{path} holds {len(names)} files, {quoted(names)}, and must hold one. "
            "Unpack it, and name the edge list."
        )
    return archive.open(names[0])
