"""Keep machine code between runs, in `EPINASH_CACHE` or else in the user's cache folder.

Numba notices a change only in the file that defines a function. It would go on running the old
code of whatever that function calls, with the old values of the constants that it imports. So
each function is kept in a folder that is named by a hash of all that goes into its machine code.
"""

import hashlib
import logging
import os
import pickle
import sys
import tempfile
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
from platformdirs import user_cache_path

_PACKAGES = ("meanfield", "abm", "validation")
_SETTINGS = ("NUMBA_BOUNDSCHECK", "NUMBA_OPT", "NUMBA_DEBUGINFO")

_log = logging.getLogger("epinash")
_compiled_names: set[tuple[str, str]] = set()


def note_compiled(function: Callable[..., Any]) -> None:
    """Record that `function` becomes part of the machine code of whatever calls it."""
    _compiled_names.add((function.__module__, function.__name__))
    _source(function.__module__)  # now, since the file may be edited while the program runs


def cached(function: Callable[..., Any], options: dict[str, Any], callee_options: object) -> Any:
    """Numba's dispatcher for `function`, with a cache if there is a folder to keep it in."""
    root = _writable_folder(os.environ.get("EPINASH_CACHE"))
    if root is None:
        return numba.njit(**options)(function)
    checked_cache = _checked_cache()
    settings = [os.environ.get(name) for name in _SETTINGS]
    versions = [llvmlite.__version__, np.__version__]  # Numba checks its own
    key = [_fingerprint(function.__module__), options, callee_options, settings, versions]
    folder = root / _hash([*key, checked_cache is None])

    shared_setting = getattr(numba.config, "CACHE_DIR", "")
    numba.config.CACHE_DIR = str(folder)
    try:
        dispatcher = numba.njit(cache=True, **options)(function)
        # Numba turns to other folders without a word, and there the key would not be heeded.
        if Path(dispatcher.stats.cache_path).is_relative_to(folder):
            if checked_cache is not None:
                with suppress(TypeError):
                    dispatcher._cache = checked_cache(function)
            return dispatcher
    except (RuntimeError, AttributeError):
        pass
    finally:
        numba.config.CACHE_DIR = shared_setting
    _warn_once(f"Numba would not keep its code in {root}, so every run compiles it again.")
    return numba.njit(**options)(function)


def awaits_caching(function: Any) -> bool:
    """Whether a compiled function has a folder in the cache, and nothing in it yet."""
    folder = getattr(getattr(function, "stats", None), "cache_path", None)
    return folder is not None and not any(Path(folder).glob(f"*.{function.__name__}-*.nbc"))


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


@cache
def _checked_cache() -> type | None:
    """A cache that rebuilds a damaged entry, and that a full disk does not stop.

    Damaged machine code would load as if nothing were wrong, and then crash or miscount. Numba
    has no public way to check it, so without these classes its ordinary cache is used.
    """
    try:
        from numba.core.caching import CompileResultCacheImpl, FunctionCache
        from numba.core.serialize import dumps
    except ImportError:
        return None

    class Checksummed(CompileResultCacheImpl):
        def reduce(self, compiled: Any) -> bytes:
            data = dumps(super().reduce(compiled))
            return hashlib.sha256(data).digest() + data

        def rebuild(self, target_context: Any, payload: bytes) -> Any:
            checksum, data = payload[:32], payload[32:]
            if hashlib.sha256(data).digest() != checksum:
                raise ValueError("damaged")
            return super().rebuild(target_context, pickle.loads(data))

    class Checked(FunctionCache):
        _impl_class = Checksummed

        def load_overload(self, *arguments: Any, **keywords: Any) -> Any:
            try:
                compiled = super().load_overload(*arguments, **keywords)
            except Exception:  # unpickling damaged bytes can raise anything
                compiled = None
                with suppress(OSError, AttributeError):
                    self.flush()
            if compiled is None:
                _announce_compilation()
            return compiled

        def save_overload(self, *arguments: Any, **keywords: Any) -> None:
            try:
                super().save_overload(*arguments, **keywords)
            except Exception as error:  # a full disk, or a Numba whose classes have changed
                reason = getattr(error, "strerror", None) or type(error).__name__
                _warn_once(f"Compiled code could not be kept for later runs ({reason}).")

    return Checked
