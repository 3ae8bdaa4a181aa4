"""How work on the disk is kept safe: files appear whole, and only a refusal takes work away."""

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO

from meanfield.errors import ConvergenceError, InputError


class CutShortError(InputError):
    """A disk, a worker or a cluster has failed a study whose input was fine, so it can resume."""


def is_refusal(error: BaseException) -> bool:
    """Whether the same study would end in `error` again, so that nothing of it is worth keeping."""
    return isinstance(error, InputError | ConvergenceError) and not isinstance(error, CutShortError)


def unwritable(folder: Path, error: OSError, *, kept: bool) -> CutShortError:
    remedy = (
        "Finished work is kept there, and the same study resumes it."
        if kept
        else "Choose a folder that you can write to, and that has room."
    )
    return CutShortError(f"Cannot write to {folder}: {error.strerror or error}. {remedy}")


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
