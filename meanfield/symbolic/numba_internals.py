"""All that we take from `numba.core`, most of which is not in Numba's manual.

Each part only saves time, and is None where the installed Numba lacks it. Nothing here acts on a
function that is not ours.
"""

import gc
import os
import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from numba import config


def _find(module: str, *path: str) -> Any:
    try:
        found = import_module(f"numba.core.{module}")
        for name in path:
            found = getattr(found, name)
    except (ImportError, AttributeError):
        return None
    return found


AttributeTemplate = _find("typing.templates", "AttributeTemplate")
_Compiler = _find("compiler", "Compiler")
_NullCache = _find("caching", "NullCache")
_TargetOptions = _find("cpu", "CPUTargetOptions")
_dumps = _find("serialize", "dumps")
_reduce = _find("compiler", "CompileResult", "_reduce")
_rebuild = _find("compiler", "CompileResult", "_rebuild")

_LIGHT = {"OPT": 1, "LOOP_VECTORIZE": 0}
_outer_settings: list[dict[str, Any]] = []


def if_known(**options: bool) -> dict[str, Any]:
    """Those of these undocumented options that the installed Numba has."""
    return {name: value for name, value in options.items() if hasattr(_TargetOptions, name)}


def effort(*, lightly: bool) -> dict[str, Any]:
    """The option that shortens the compilation of one function, and costs no speed afterwards.

    Python's garbage collector is paused, because compiling makes millions of objects and frees few.
    To compile `lightly` is to leave out LLVM's slower passes and its vectoriser. That suits
    samplers, whose loops run over a handful of states, and helpers, which are optimised again in
    their callers.
    """
    if not hasattr(_Compiler, "compile_extra"):
        return {}

    class Compiler(_Compiler):  # type: ignore[misc,valid-type]
        def compile_extra(self, *arguments: Any, **keywords: Any) -> Any:
            with _while_compiling(lightly):
                return super().compile_extra(*arguments, **keywords)

    return {"pipeline_class": Compiler}


@contextmanager
def _while_compiling(lightly: bool) -> Iterator[None]:
    """Numba holds its one lock meanwhile, so only what our function calls sees these settings."""
    ours = [name for name in _LIGHT if hasattr(config, name) and f"NUMBA_{name}" not in os.environ]
    _outer_settings.append({name: getattr(config, name) for name in ours})
    collecting = gc.isenabled()
    try:
        gc.disable()
        for name, usual in _outer_settings[0].items():
            setattr(config, name, type(usual)(_LIGHT[name]) if lightly else usual)
        yield
    finally:
        for name, value in _outer_settings.pop().items():
            setattr(config, name, value)
        if collecting:
            gc.enable()


def replace_cache(dispatcher: Any, store: Any) -> bool:
    """Have `dispatcher` keep its machine code in `store`, and say whether Numba allows that.

    The store has a `folder`, and can `load(key, from_bytes)` and `save(key, to_bytes)`. A key holds
    the types of the arguments and the processor that the code is for.
    """
    parts = _NullCache, _dumps, _reduce, _rebuild
    if not all(parts) or not isinstance(getattr(dispatcher, "_cache", None), _NullCache):
        return False
    dispatcher._cache = _Cache(store)
    return True


class _Cache(_NullCache or object):  # type: ignore[misc]
    def __init__(self, store: Any) -> None:
        self._store = store

    @property
    def cache_path(self) -> str:
        return str(self._store.folder)

    def load_overload(self, signature: Any, context: Any) -> Any:
        def rebuilt(data: bytes) -> Any:
            saved_for, payload = pickle.loads(data)
            # Two classes of one name give the same key.
            return _rebuild(context, *payload) if saved_for == signature else None

        context.refresh()
        return self._store.load(_key(signature, context), rebuilt)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        def reduced() -> bytes:
            if compiled.library.has_dynamic_globals:
                raise ValueError("It holds addresses that are valid in this process only.")
            return _dumps((signature, _reduce(compiled)))

        self._store.save(_key(signature, compiled.target_context), reduced)


def _key(signature: Any, context: Any) -> str:
    return repr((signature, context.codegen().magic_tuple()))
