"""Keep machine code between runs, in `EPINASH_CACHE` or else in the user's cache folder.

Numba notices a change only in the file that defines a function. It would go on running the old
code of whatever that function calls, with the old values of the constants that it imports. So
each function is kept in a folder that is named by a hash of all that goes into its machine code.
"""

import hashlib
import logging
import os
import sys
import tempfile
import uuid
from collections.abc import Callable
from contextlib import suppress
from enum import Enum
from functools import cache
from numbers import Number
from pathlib import Path
from types import ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from llvmlite import binding
from platformdirs import user_cache_path

from meanfield.symbolic.numba_internals import replace_cache

_PACKAGES = ("meanfield", "abm", "validation")
_SETTINGS = ("NUMBA_BOUNDSCHECK", "NUMBA_OPT", "NUMBA_DEBUGINFO")

_log = logging.getLogger("epinash")
_compiled_names: set[tuple[str, str]] = set()


def note_compiled(function: Callable[..., Any]) -> None:
    """Record that `function` becomes part of the machine code of whatever calls it."""
    _compiled_names.add((function.__module__, function.__name__))
    _source(function.__module__)  # now, since the file may be edited while the program runs


def cached(function: Callable[..., Any], njit: Callable[..., Any], options: object) -> Any:
    """`njit(function)`, with a cache if there is a folder to keep it in."""
    dispatcher = njit(function)
    root = _writable_folder(os.environ.get("EPINASH_CACHE"))
    if root is None or function.__closure__:  # the key does not cover a closure's values
        return dispatcher
    folder = root / _hash([_fingerprint(function.__module__), options, _machine()])
    if replace_cache(dispatcher, _Store(folder, function)):
        return dispatcher

    shared_setting = getattr(numba.config, "CACHE_DIR", "")
    numba.config.CACHE_DIR = str(folder)
    try:
        ordinary = njit(function, cache=True)
        # Numba turns to other folders without a word, and there the key would not be heeded.
        if Path(ordinary.stats.cache_path).is_relative_to(folder):
            return ordinary
    except (RuntimeError, AttributeError):
        pass
    finally:
        numba.config.CACHE_DIR = shared_setting
    _warn_once(f"Numba would not keep its code in {root}, so every run compiles it again.")
    return dispatcher


def awaits_caching(function: Any) -> bool:
    """Whether a compiled function has a folder in the cache, and nothing in it yet."""
    folder = getattr(getattr(function, "stats", None), "cache_path", None)
    return folder is not None and not any(Path(folder).glob(f"*{function.__name__}-*.nbc"))


class _Store:
    """One function's machine code, in a file for each signature and processor.

    Numba's own cache numbers its files through an index, without a lock, so that two processes can
    give one name to different code. Here the name follows from what the code is for, and so does
    the checksum: damaged or misplaced code would load as if nothing were wrong, and then miscount.
    """

    def __init__(self, folder: Path, function: Callable[..., Any]) -> None:
        self.folder, self._name = folder, function.__name__
        self._function = [folder.name, function.__qualname__, function.__code__.co_firstlineno]

    def load(self, key: str, from_bytes: Callable[[bytes], Any]) -> Any:
        compiled = None
        with suppress(Exception):  # no such file, or a Numba whose classes have changed
            checksum, _, data = self._path(key).read_bytes().partition(b"\n")
            if checksum == self._checksum(key, data):
                compiled = from_bytes(data)
        if compiled is None:
            _announce_compilation()
        return compiled

    def save(self, key: str, to_bytes: Callable[[], bytes]) -> None:
        partial = self.folder / f"{uuid.uuid4().hex}.partial"
        try:
            data = to_bytes()
            self.folder.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(self._checksum(key, data) + b"\n" + data)
            partial.replace(self._path(key))
        except Exception as error:  # a full disk, or a Numba whose classes have changed
            with suppress(OSError):
                partial.unlink()
            # Windows does not replace a file that another process has saved and is reading.
            if not (isinstance(error, PermissionError) and os.path.exists(self._path(key))):
                reason = getattr(error, "strerror", None) or type(error).__name__
                _warn_once(f"Compiled code could not be kept for later runs ({reason}).")

    def _path(self, key: str) -> Path:
        return self.folder / f"{self._name}-{_hash([self._function, key])}.nbc"

    def _checksum(self, key: str, data: bytes) -> bytes:
        return hashlib.sha256(repr([self._function, key]).encode() + data).hexdigest().encode()


@cache
def _machine() -> list[object]:
    """What decides the machine code besides our source. Two kinds of node may share a folder."""
    processor = [binding.get_process_triple(), binding.get_host_cpu_name()]
    with suppress(RuntimeError):  # LLVM cannot tell on every system
        processor.append(binding.get_host_cpu_features().flatten())
    versions = [library.__version__ for library in (numba, llvmlite, np)]
    python = [sys.implementation.cache_tag, getattr(sys, "abiflags", "")]
    return [processor, versions, python, [os.environ.get(name) for name in _SETTINGS]]


@cache
def _writable_folder(chosen: str | None) -> Path | None:
    usual = user_cache_path("epinash")
    for folder in [Path(chosen).expanduser().absolute(), usual] if chosen else [usual]:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError as error:
            result = "every run compiles it again" if folder is usual else f"{usual} is used"
            _warn_once(
                f"Compiled code cannot be kept in {folder} ({error.strerror}), so {result}. "
                "Set EPINASH_CACHE to a folder that you can write to."
            )
        else:
            return folder
    return None


@cache
def _warn_once(message: str) -> None:
    _log.warning(message)


def _fingerprint(module_name: str) -> str:
    """Hash a module's source, its constants, and the modules that its compiled code draws on."""
    constants, origins = [], set()
    for name, item in vars(sys.modules[module_name]).items():
        if (value := _constant(item)) is not None and not name.startswith("__"):
            constants.append((name, value))
        elif (origin := _origin(item)).partition(".")[0] in _PACKAGES:
            origins.add(origin)
    imported = [_imported_fingerprint(origin) for origin in sorted(origins - {module_name})]
    return _hash([_source(module_name), constants, imported])


# A module that another has imported is complete, so its fingerprint no longer changes.
_imported_fingerprint = cache(_fingerprint)


def _constant(item: object) -> object:
    """The value that Numba would freeze into machine code, or None if `item` has none."""
    if isinstance(item, Number | str | bytes | np.generic | np.dtype | Enum):
        return repr(item)
    if isinstance(item, np.ndarray):
        return repr(item.dtype), item.tolist()
    if isinstance(item, tuple):
        return [_constant(part) for part in item]
    return None


def _origin(item: object) -> str:
    """The module that defines `item`, if compiled code can use it."""
    if isinstance(item, ModuleType):
        return "" if hasattr(item, "__path__") else item.__name__
    module, name = str(getattr(item, "__module__", "")), str(getattr(item, "__name__", ""))
    is_record = isinstance(item, type) and issubclass(item, tuple | Enum)
    return module if is_record or (module, name) in _compiled_names else ""


@cache
def _source(module_name: str) -> str:
    file = getattr(sys.modules.get(module_name), "__file__", None)
    return _hash(Path(file).read_bytes() if file else module_name)


def _hash(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]


@cache
def _announce_compilation() -> None:
    _log.info("Compiling kernels; later runs reuse them.")
