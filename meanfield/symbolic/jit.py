"""Compile numerical loops with Numba, once, into the user's cache folder."""

import hashlib
import logging
import os
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import serialize
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from platformdirs import user_cache_path

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGES = ("meanfield", "abm", "validation")
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
_fingerprints: dict[str, str] = {}


def jit(function: Function) -> Function:
    """Compile `function` on first use. It releases the GIL and divides as NumPy does."""
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    if not numba.config.DISABLE_JIT:
        folder = Path(os.environ.get("EPINASH_CACHE") or user_cache_path("epinash"))
        shared_setting = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(folder / fingerprint(function.__module__))
        try:
            with suppress(RuntimeError):  # no folder is writable: compile in every process
                dispatcher._cache = _ForgivingCache(function)
        finally:
            numba.config.CACHE_DIR = shared_setting
    return cast(Function, dispatcher)


def jit_in_place(function: Function) -> Function:
    """As `jit`, for a function that allocates nothing and returns no array.

    Numba otherwise counts the references to every array in a tuple at every call, atomically,
    which costs more than an event does and makes threads wait for one another.
    """
    compiled = cast(Any, jit(function))
    if hasattr(compiled, "targetoptions"):
        compiled.targetoptions["_nrt"] = False
    return cast(Function, compiled)


def inline(function: Function) -> Function:
    """Compile a small helper into each of its compiled callers. From Python it stays Python.

    The wrappers by which Python would call its machine code take a fifth of the time to compile.
    """
    fingerprint(function.__module__)
    if not numba.config.DISABLE_JIT:
        compiled = numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)
        vars(function).update(_numba_type_=numba.typeof(compiled), _compiled=compiled)
    return function


def direct(function: Function, *arguments: Any) -> Function:
    """The machine code of `function`, for arguments of exactly the types of these.

    Working out the types of nested tuples takes Numba many microseconds at each call.
    """
    compiled = cast(Any, function)
    if not hasattr(compiled, "compile"):
        return function
    return compiled.compile(tuple(map(compiled.typeof_pyval, arguments)))


def fingerprint(module_name: str) -> str:
    """Hash a module's source with that of the modules whose compiled code or tuples it imports.

    Numba notices a change only in the file that defines a function, and would go on running
    the old code of whatever that function calls.
    """
    if module_name not in _fingerprints:
        module = sys.modules[module_name]
        digest = hashlib.sha256(Path(str(module.__file__)).read_bytes())
        origins = {
            str(getattr(item, "__module__", ""))
            for item in vars(module).values()
            if getattr(item, "__module__", None) in _fingerprints
            or (isinstance(item, type) and issubclass(item, tuple))
        }
        for origin in sorted(origins - {module_name}):
            if origin.partition(".")[0] in _PACKAGES:
                digest.update(fingerprint(origin).encode())
        _fingerprints[module_name] = digest.hexdigest()[:16]
    return _fingerprints[module_name]


@cache
def _announce_compilation() -> None:
    logging.getLogger("epinash").info("Compiling kernels; later runs reuse them.")


class _Checksummed(CompileResultCacheImpl):
    """Damaged machine code would load as if nothing were wrong, and then crash or miscount."""

    def reduce(self, compiled: Any) -> bytes:
        data = serialize.dumps(super().reduce(compiled))
        return hashlib.sha256(data).digest() + data

    def rebuild(self, target_context: Any, payload: bytes) -> Any:
        checksum, data = payload[:32], payload[32:]
        if hashlib.sha256(data).digest() != checksum:
            raise ValueError("damaged")
        return super().rebuild(target_context, pickle.loads(data))


class _ForgivingCache(FunctionCache):
    """A damaged entry is rebuilt, and a full disk costs only the time to compile again."""

    _impl_class = _Checksummed

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            compiled = super().load_overload(sig, target_context)
        except Exception:  # unpickling damaged bytes can raise anything
            compiled = None
            with suppress(OSError):
                self.flush()
        if compiled is None:
            _announce_compilation()
        return compiled

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)
