"""How a folder of results is kept safe: one process holds it, and its files appear whole."""

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO

from filelock import BaseFileLock, FileLock


def lock_on(path: Path) -> BaseFileLock:
    """A lock that does not wait, and that the system frees if the process dies."""
    return FileLock(path, timeout=0, thread_local=False)


def write_whole(path: Path, fill: Callable[[IO[bytes]], object], *, durable: bool = True) -> None:
    """Give the file its name only once it is complete and, if `durable`, on the disk."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            fill(file)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        partial.replace(path)
    finally:
        with suppress(OSError):
            partial.unlink()
